"""A model over one or two ranges of parameters, and what has been found on it."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fastpop.dynamics.protocol import Continuable
from fastpop.kernels.system import Flags, Floats
from fastpop.model.space import StateSpace
from fastpop.running.pool import Crew

WIDE = 100.0
"""A positive range whose ends are further apart than this factor is followed in its logarithm."""
PROBES, LEAST_POWER = (-1e-20, 1e-40, 1e-80), 0.04
"""Shares of a range at which a power is measured. With a smaller one, a double cannot get near zero."""
MARGIN = 1e-9
"""The ends of a range give this much, so that a special point on one is still found."""
SAME_POINT = 2e-4
"""Two special points of one kind, found on different meshes, agree within this share."""
CYCLE_ERROR = 2e-6
"""Collocation finds a cycle's parameter to this share of its value, or of a tenth of its range."""


@dataclass(frozen=True)
class Family:
    """Each parameter is measured by its *share* of the way along its range."""

    dynamics: Continuable
    ranges: Mapping[str, tuple[float, float]]
    formulas: int = 0
    """How many auxiliary ones the model has."""
    held: Mapping[str, float] = field(default_factory=dict)
    """The other parameter, on a line across two."""
    window: tuple[float, float] = (0.0, 1.0)
    """The shares between which curves are followed."""

    @property
    def space(self) -> StateSpace:
        return self.dynamics.space

    def values(self, shares: Floats) -> dict[str, Floats]:
        """The parameters for shares, (points, parameters)."""
        return {
            name: low * (high / low) ** share
            if 0 < WIDE * low < high
            else low + (high - low) * share
            for (name, (low, high)), share in zip(self.ranges.items(), shares.T)
        } | {name: np.full(len(shares), value) for name, value in self.held.items()}

    def line(self, axis: int, through: Floats, window: tuple[float, float] = (0, 1)) -> "Family":
        """Along one of two parameters."""
        name, held = list(self.ranges)[axis], self.named(through)
        del held[name]
        return replace(self, ranges={name: self.ranges[name]}, held=held, window=window)

    def bounds(self, shares: Floats) -> dict[str, float]:
        """Tests that turn negative beyond the window."""
        low, high = self.window
        return {f"range {k}": min(x - low, high - x) + MARGIN for k, x in enumerate(shares)}

    def named(self, shares: Floats) -> dict[str, float]:
        """The parameters at one point."""
        return {
            name: float(value[0])
            for name, value in self.values(np.clip(shares, 0, 1)[None]).items()
        }

    def resolution(self, share: float, axis: int = 0) -> float:
        """The least change in a parameter's share that a branch of cycles can show."""
        low, high = list(self.ranges.values())[axis]
        if 0 < WIDE * low < high:
            return CYCLE_ERROR * max(1 / np.log(high / low), 0.1)
        return CYCLE_ERROR * max(abs(low / (high - low) + share), 0.1)

    def evaluate(self, states: Floats, shares: Floats) -> tuple[Floats, Floats]:
        """Growth and its derivatives, with an equal run of `states` for each row of `shares`."""
        point = np.arange(len(shares)).repeat(len(states) // len(shares))
        return self.dynamics.at(self.values(shares)).residual(states, point)

    def fractional_powers(self, free: Flags) -> tuple[Flags, Floats]:
        """On a face, the species below whose zero growth is undefined, and their powers, up to 1."""
        space, species = self.space, np.flatnonzero(free & self.space.logarithmic)
        sharp, power = np.zeros(space.n, np.bool_), np.ones(space.n)
        if len(species):
            x = np.tile((space.middle + 0.0123 * space.scale) * free, (3, len(species), 1))
            x[:, np.arange(len(species)), species] = np.outer(PROBES, space.scale[species])
            shares = np.full((1, len(self.ranges)), 0.5123)
            growth, slopes = self.evaluate(x.reshape(-1, space.n), shares)
            below, above, _ = np.isfinite(growth[:, free]).all(axis=1).reshape(3, -1)
            own = slopes[np.arange(len(slopes)), :, np.tile(species, 3)][:, free]
            _, near, nearer = np.abs(own).max(axis=1).reshape(3, -1)
            found = 1 + np.log(near / nearer) / np.log(PROBES[1] / PROBES[2])
            sharp[species] = above & ~below
            power[species] = np.where(sharp[species] & (found > LEAST_POWER), np.fmin(found, 1), 1)
        return sharp, power

    def stability(
        self, state: Floats, shares: Floats, growth: Floats, slopes: Floats
    ) -> tuple[Any, bool]:
        """Of one root: its `Dynamics.margins`, and whether it lies on a threshold."""
        dynamics, point = self.dynamics, np.zeros(1, np.int64)
        if dynamics.broken:  # Or else the parameters play no part, and are not worth their cost.
            dynamics = dynamics.at(self.values(shares[None]))
        [spectrum] = dynamics.margins(state[None], point, (growth[None], slopes[None]))
        return spectrum, bool(dynamics.on_threshold(state[None], point)[0])

    def auxiliary(self, states: Floats, shares: Floats) -> Floats:
        """The formulas, with an equal run of `states` for each row of `shares`."""
        point = np.arange(len(shares)).repeat(len(states) // len(shares))
        return self.dynamics.at(self.values(shares)).motion.auxiliary_at_rest(states, point)

    def straddle(self, states: Floats, shares: Floats) -> bool:
        """Whether some rows would rest on a threshold, and others beside it."""
        if not self.dynamics.broken:
            return False
        held = self.dynamics.at(self.values(shares)).on_threshold(states, np.arange(len(states)))
        return bool(held.any() and not held.all())

    def margin(self, states: Floats, shares: Floats) -> float:
        """The least by which some states at one point meet the constraints."""
        dynamics = self.dynamics.at(self.values(shares[None]))
        return float(dynamics.limits(states, np.zeros(len(states), np.int64)).min())

    @functools.cached_property
    def has_constraints(self) -> bool:
        return bool(self.dynamics.limits(self.space.middle[None], np.zeros(1, np.int64)).size)

    def sides(self, states: Floats, shares: Floats) -> Floats:
        """`Continuable.sides`, with a row for each row of the arguments."""
        return self.dynamics.sides(states, self.values(shares))

    @functools.cached_property
    def has_jumps(self) -> bool:
        """Whether a state or a varied parameter can make the rates jump."""
        return bool(self.sides(self.space.middle[None], np.zeros((1, len(self.ranges)))).size)


@dataclass
class Branch:
    """A curve that has been followed, as rows of facts."""

    kind: str
    rows: list[dict[str, Any]]
    ends: tuple[str, str]
    invader: int = -1
    remarks: Mapping[str, Any] = field(default_factory=dict)

    @property
    def endings(self) -> list[tuple[dict[str, Any], str]]:
        """The first row and the last, each with why the curve ends there."""
        return list(zip((self.rows[0], self.rows[-1]), self.ends))


@dataclass
class Findings:
    """Branches, and the special points on them."""

    family: Family
    crew: Crew = field(default_factory=Crew)
    branches: list[Branch] = field(default_factory=list)
    points: list[dict[str, Any]] = field(default_factory=list)
    has_lines: bool = False
    """Whether some equilibria were passed over because they are not isolated."""
    partial: bool = False
    """Whether equilibria are followed only while no absent species can invade."""
    unexplained: list[dict[str, Any]] = field(default_factory=list)
    """Changes in the map of two parameters that lie on no curve."""

    def add_point(self, kind: str, facts: Mapping[str, Any], **more: Any) -> dict[str, Any] | None:
        """Record a special point, unless it is known already."""
        point = {"type": kind, "branch": len(self.branches), **facts, **more}
        if any(self._same(point, other) for other in self.points):
            return None
        self.points.append(point)
        return point

    def _same(self, a: Mapping[str, Any], b: Mapping[str, Any]) -> bool:
        if a["type"] != b["type"] or ("period" in a) != ("period" in b):
            return False
        if not self._on_one_face(a, b):
            return False
        space = self.family.space
        size = np.abs(a["maximum"]) + 0.1 * space.scale
        gaps = [
            np.abs(space.difference(a[key], b[key]) / size).max() for key in ("minimum", "maximum")
        ]
        close = np.abs(a["shares"] - b["shares"]).max() < SAME_POINT and max(gaps) < 25 * SAME_POINT
        return bool(close and abs(a.get("period", 1) / b.get("period", 1) - 1) < 1e-2)

    def _on_one_face(self, a: Mapping[str, Any], b: Mapping[str, Any]) -> bool:
        """Whether they have the same survivors. A point of invasion is also on the invader's face."""
        states = np.array(self.family.space.names)
        invaders = {point["species"] for point in (a, b) if "species" in point}
        differing = set(states[a["free"] != b["free"]])
        if "species" in a and "species" in b:
            fed = set(states[self.family.space.clamped])  # These may come with the invader.
            return len(invaders) == 1 and differing <= invaders | fed
        # Stages that invade together are named only from the face that lacks them.
        return not differing or bool(differing & invaders)
