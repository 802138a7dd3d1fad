"""Try settings of the parameters: where starts end, what that yields, and whether it is allowed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastpop.attractors.mapping.sweep import own_attractors, restarts
from fastpop.attractors.measures.auxiliary import summarise_auxiliary
from fastpop.attractors.records import Attractors
from fastpop.attractors.search import Search
from fastpop.kernels.status import Status
from fastpop.kernels.system import Flags, Floats, Integers
from fastpop.running.axes import Table
from fastpop.running.grid import Grid


class Aim(NamedTuple):
    """Names of the model's."""

    maximise: str
    ranges: Mapping[str, tuple[float, float]]
    survive: Sequence[str]
    above: Mapping[str, float]


@dataclass(frozen=True)
class Trials:
    """Each row is a setting, and the attractor that one start reached there. Indexing picks rows."""

    shares: Floats
    """Of each varied parameter's range."""
    varied: Mapping[str, Floats]
    """Their values, and those of any parameters that a start sets."""
    found: Attractors
    auxiliary: Floats
    """The mean, the least and the greatest value of each formula, (rows, 3, formulas)."""
    value: Floats
    shortfall: Floats
    """Zero just if it meets all the requirements, and infinite if it has no value."""
    inside: Flags
    """Whether the model allows the start."""

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, rows: Integers) -> "Trials":
        arrays = {name: part[rows] for name, part in vars(self).items() if name != "varied"}
        return Trials(varied={k: v[rows] for k, v in self.varied.items()}, **arrays)

    def __add__(self, other: "Trials") -> "Trials":
        names = vars(self).keys() - {"varied", "found"}
        return Trials(
            varied={k: np.append(v, other.varied[k]) for k, v in self.varied.items()},
            found=Attractors.joined([self.found, other.found]),
            **{name: np.concatenate([vars(self)[name], vars(other)[name]]) for name in names},
        )

    def ranks(self) -> Integers:
        """From 0 for the best. Any that meets the requirements is ahead of all that do not."""
        return np.argsort(np.lexsort([-self.value, self.shortfall]))

    def best_of_each(self, groups: int) -> "Trials":
        """Of so many equal runs of rows."""
        ranks = self.ranks().reshape(groups, -1)
        return self[ranks.argmin(axis=1) + ranks.shape[1] * np.arange(groups)]


@dataclass(frozen=True)
class Tester:
    """The grid's first axis stands for the settings. Any other is of sampled starts."""

    grid: Grid
    search: Search
    aim: Aim

    def values(self, shares: Floats) -> dict[str, Floats]:
        """The parameters at some shares of their ranges."""
        return {
            name: low * (1 - share) + high * share
            for (name, (low, high)), share in zip(self.aim.ranges.items(), shares.T)
        }

    def from_own_start(self, shares: Floats) -> Trials:
        """From the model's initial state, at each setting."""
        return self._from_grid(shares, self.grid.with_axes([Table(self.values(shares))]), 1)

    def from_samples(self, shares: Floats, count: int) -> Trials:
        """From the first so many sampled starts, at each setting in turn."""
        if len(self.grid.axes) == 1:
            return self.from_own_start(shares)
        grid = self.grid.with_axes([Table(self.values(shares)), *self.grid.axes[1:]])
        return self._from_grid(shares, grid, min(count, grid.axes[1].size))

    def from_attractors(self, shares: Floats, origins: Trials) -> Trials:
        """At each setting, from beside the attractor in that row of `origins`."""
        varied = {**origins.varied, **self.values(shares)}
        y = restarts(self.search.space, origins.found, origins.found.anchor)
        return self._try(shares, varied, y)

    def _from_grid(self, shares: Floats, grid: Grid, count: int) -> Trials:
        settings, starts = np.arange(len(shares)), np.arange(count)
        if grid.spread > 1:  # Each start sets a parameter, and so is a point of its own.
            points = (settings[:, None] * grid.spread + starts).ravel()
            states = grid.states_at(points, starts[:1])
        else:
            points, states = settings.repeat(count), grid.states_at(settings, starts)
        varied = grid.parameters_at(points)
        y = self.search.at(varied).depart(states, np.arange(len(points)))[0]
        return self._try(shares.repeat(count, axis=0), varied, y)

    def _try(self, shares: Floats, varied: Mapping[str, Floats], y: Floats) -> Trials:
        model, search = self.grid.model, self.search.at(varied)
        formulas = list(model.auxiliary)
        status, found = own_attractors(search, y, np.arange(len(y)))
        auxiliary = np.stack(summarise_auxiliary(search, found, len(formulas)), axis=1)
        value = auxiliary[:, 0, formulas.index(self.aim.maximise)]
        least = dict(zip(model.states, found.low.T)) | dict(zip(formulas, auxiliary[:, 1].T))
        shortfall = np.zeros(len(y))
        for name in self.aim.survive:
            shortfall += ~found.survivors[:, model.states.index(name)]
        for name, level in self.aim.above.items():
            shortfall += np.maximum(level - least[name], 0) / (abs(level) or 1)
        shortfall[~np.isfinite(value + shortfall)] = np.inf
        return Trials(shares, varied, found, auxiliary, value, shortfall, status != Status.OUTSIDE)
