"""A bifurcation map, read from its file."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from fastpop.results import text
from fastpop.results.mapfile import Map, counts_as_json, headline, read_map, undecided_lines
from fastpop.storage.header import Source

MOST_TEXT_ROWS, MOST_NAMED = 40, 3
_PARTIAL = (
    "This map is partial. The model is too large for all its equilibria, so a cell has those that "
    "trajectories led to and no absent species can invade. One that few starts reach may be missing."
)
_TYPES = {
    "fold": "a fold",
    "hopf": "a Hopf bifurcation",
    "period_doubling": "a period doubling",
    "torus": "a Neimark-Sacker bifurcation",
    "invasion": "an invasion",
    "branch_point": "a pitchfork or crossing",
    "infinity": "an escape to infinity",
    "several": "several changes within a cell",
}


@dataclass(frozen=True, repr=False)
class RegimeMap(Map):
    """The equilibria in each cell, and which communities are stable there."""

    regimes: tuple[Mapping[str, Any], ...]
    """The legend: `id`, `description`, `fraction`, and the survivors of each `stable` state."""
    boundaries: tuple[Mapping[str, Any], ...]
    """The two `regimes`, the `type` of change, and the `parameters` of one place on it."""
    partial: bool = False
    """Whether the model is so large that only equilibria that cannot be invaded were sought."""

    @property
    def regime(self) -> NDArray[np.int32]:
        """Each cell's `id` in the legend, or -1 where `status` says why there is none."""
        return self.read("regime")

    @property
    def stable_count(self) -> NDArray[np.int16]:
        """The number of stable feasible equilibria."""
        return self.read("stable_count")

    def to_dict(self) -> dict[str, Any]:
        """The summary, as JSON."""
        return counts_as_json(self) | {
            "regimes": list(self.regimes),
            "boundaries": list(self.boundaries),
            "partial": self.partial,
        }

    def __str__(self) -> str:
        lines = [
            f"{headline(self, 'Bifurcations')}, {text.counted(len(self.regimes), 'regime')}.",
            *undecided_lines(self),
            *[_PARTIAL] * self.partial,
        ]
        regimes = [[r["id"], text.percent(r["fraction"]), r["description"]] for r in self.regimes]
        changes = [
            [
                "{} and {}".format(*b["regimes"]),
                _TYPES[b["type"]],
                text.assignments(b["parameters"]),
            ]
            for b in self.boundaries
        ]
        place = "for example at" if len(self._axes) > 1 else "at"
        for header, rows in (
            (["regime", "share", "stable"], regimes),
            (["between", "lies", place], changes),
        ):
            lines += ["", text.table(header, rows[:MOST_TEXT_ROWS])] * bool(rows)
            lines += ["... and more; --json lists them."] * (len(rows) > MOST_TEXT_ROWS)
        return "\n".join(lines)


def read_regime_map(source: Source, file: h5py.File) -> RegimeMap:
    """The map in an open file."""
    regimes, boundaries = (tuple(json.loads(file[name][()])) for name in ("legend", "boundaries"))
    partial = bool(file.attrs.get("partial"))
    return RegimeMap(
        **read_map(source, file), regimes=regimes, boundaries=boundaries, partial=partial
    )


def regime_in_words(
    stable: Sequence[Sequence[str]], states: Sequence[str], populations: Sequence[str]
) -> str:
    """Such as "coexistence or collapse", given the survivors of each stable equilibrium."""

    def community(survivors: Sequence[str]) -> str:
        alive = [name for name in populations if name in survivors]
        if len(alive) == len(populations) != 1:
            return "coexistence" if alive else "stable equilibrium"
        return text.community(survivors, states, populations) if alive else "collapse"

    counts = Counter(map(community, stable))
    if len(populations) > text.FEW and len(counts) > MOST_NAMED:
        richness = [len(set(survivors) & set(populations)) for survivors in stable]
        span = " to ".join(map(str, sorted({min(richness), max(richness)})))
        return f"{len(stable)} states, each with {span} species"
    parts = [words + f" ({count} states)" * (count > 1) for words, count in counts.items()]
    return " or ".join(parts) or "no stable equilibrium"
