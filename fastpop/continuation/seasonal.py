"""The periodic states of a forced model, followed as fixed points of its period's map.

At any one phase a population may be in a very deep trough, so the variables are of its logarithm.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastpop.attractors.measures.auxiliary import summarise_auxiliary
from fastpop.attractors.records import Attractors
from fastpop.attractors.search import Search
from fastpop.continuation.arclength import Node
from fastpop.continuation.family import Family, Findings
from fastpop.continuation.fixed import FixedCurve
from fastpop.continuation.spectra import singularity
from fastpop.kernels.drivers.sections import STROBE, sections_of
from fastpop.kernels.system import Flags, Floats
from fastpop.results.attractor import Kind

STRETCH = 0.15
LOST = 1e-6
"""A population that stays below this share of its range all the year is dying out."""
STILL = 1e-8
"""A state whose swing is below this share of its range is at rest."""
STEPS = 500_000


class SeasonalCurve(FixedCurve):
    """Its Jacobian is that of those logarithms. An integration is less exact than a formula."""

    nudge, converged, longest_step = 1e-5, 1e-7, 0.04

    def __init__(
        self, findings: Findings, free: Flags, kind: str, invader: int = -1, period: int = 1
    ) -> None:
        space = findings.family.space
        self._deep = (space.logarithmic | space.stage) & free
        super().__init__(findings, free, kind, invader, period)

    def _powers(self) -> tuple[Flags, Floats]:
        return np.zeros(self.space.n, np.bool_), np.ones(self.space.n)

    def variables(self, x: Floats, shares: Floats) -> Floats:
        logarithms = np.append(
            STRETCH * np.arcsinh(np.log(x / self.space.scale))[self.free], shares
        )
        deep = np.append(self._deep[self.free], np.zeros(len(shares), np.bool_))
        return np.where(deep, logarithms, super().variables(x, shares))

    def _states(self, own: Floats) -> Floats:
        return np.where(
            self._deep, np.exp(np.sinh(own / STRETCH)) * self.space.scale, super()._states(own)
        )

    def _frame(self, x: Floats) -> Floats:
        """The change in each free state that counts as one."""
        return np.where(self._deep, x, self.space.scale)[..., self.free]

    def _measure(self, u: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        x, growth, slopes, jacobian = super()._measure(u)
        frame, stages = self._frame(x), self._deep & self.space.stage
        relative = np.where(stages, np.log1p(growth / x), growth)
        return x, relative, slopes, jacobian * frame[:, None] / frame[:, :, None]

    def _linearise(self, u: Floats) -> tuple[Floats, Floats]:
        """A plain branch needs differences only by its parameter, and each costs an integration."""
        if self.kind != "equilibrium":
            return super()._linearise(u)
        x, growth, _, jacobian = self._measure(
            u + self.nudge * np.outer([0, 1, -1], np.eye(len(u))[-1])
        )
        own = np.zeros((2, self.space.n))
        own[:, self.free] = u[:-1] + self.nudge * np.array([[1], [-1]])
        stretch = np.subtract(*self._states(own))[self.free] / (2 * self.nudge * self._frame(x[0]))
        units = np.where(self._deep, 1.0, self.space.scale)[self.free, None]
        here, above, below = growth[:, self.free]
        return here, np.column_stack(
            [units * jacobian[0] * stretch, (above - below) / (2 * self.nudge)]
        )

    def _facts(self, u: Floats) -> dict[str, Any]:
        facts = super()._facts(u)
        return facts | {"frame": self._frame(facts["state"])}

    def _flip(self, jacobian: Floats) -> Floats:
        return singularity(jacobian + 2 * np.eye(self.count))

    def _condition(self, growth: Floats, slopes: Floats, jacobian: Floats) -> Floats:
        if self.kind == "fold":
            return singularity(jacobian)
        return super()._condition(growth, slopes, jacobian)

    def tests(self, node: Node, previous: Node) -> Mapping[str, float]:
        never = {f"extinct {i}" for i in np.flatnonzero(self._deep)}
        return {name: v for name, v in super().tests(node, previous).items() if name not in never}

    def visit(self, node: Node) -> tuple[Node, str | None]:
        node, reason = super().visit(node)
        least = LOST * self.space.scale * self._deep
        if np.any(self._deep & (node.facts["state"] < least)):
            highest = _run(self.family, [node.facts])[1].high[0]
            reason = reason or ("boundary" if np.any(self._deep & (highest < least)) else None)
        return node, reason


def _run(family: Family, rows: list[dict[str, Any]]) -> tuple[Search, Attractors]:
    """Each row's whole orbit."""
    states, shares = (np.array([row[key] for row in rows]) for key in ("state", "shares"))
    search = Search(family.dynamics.at(family.values(np.clip(shares, 0, 1))).motion, STEPS)
    found = Attractors.blank(*states.shape)
    found.kind, found.point, found.section = (
        Kind.CYCLE,
        np.arange(len(rows)),
        sections_of(STROBE, 1),
    )
    found.state, found.anchor = states, family.space.coordinates(states)
    found.returns = [row.get("period", 1) for row in rows]
    log = search.observe(search.start_on(found), STEPS, found.section, found.returns, measure=True)
    found.low, found.high = family.space.states(log.low), family.space.states(log.high)
    found.period, found.mean = log.time[:, -1], log.integral / log.time[:, -1:]
    return search, found


def in_time(findings: Findings) -> None:
    """Give each row and point the extremes of its whole orbit, and a `duration` if it moves."""
    family = findings.family
    rows = [*(row for branch in findings.branches for row in branch.rows), *findings.points]
    if not rows:
        return
    search, found = _run(family, rows)
    moves = np.any(found.high - found.low > STILL * family.space.scale, axis=1)
    auxiliary = summarise_auxiliary(search, found, family.formulas) if family.formulas else ()
    for k, row in enumerate(rows):
        row.update(
            minimum=found.low[k], maximum=found.high[k], duration=found.period[k], moves=moves[k]
        )
        row["auxiliary"] = np.array([part[k] for part in auxiliary])
    for branch in findings.branches:
        moving = any(row["moves"] for row in branch.rows)
        branch.kind = "cycle" if moving and branch.kind == "equilibrium" else branch.kind
        for row in branch.rows:
            row["moves"] = moving
    for point in (point for point in findings.points if "frequency" in point):
        point["frequency"] *= point.get("period", 1) / point["duration"]
