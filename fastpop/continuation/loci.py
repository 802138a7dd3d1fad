"""Curves in two parameters on which a flow's cycle bifurcates, or has become a connection of saddles.

Over two parameters the cycles form a surface, and a curve is where one condition holds on it. So the
condition is differenced only along that surface's two tangents. A connection is followed as the
cycles whose period is a fixed, large multiple of the time that its saddles take to act.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastpop.continuation.arclength import Node
from fastpop.continuation.connections import DEEP, pauses_of, saddles_of
from fastpop.continuation.family import Branch, Findings
from fastpop.continuation.periodic import BOLD_TURN, CycleCurve, trace_halves
from fastpop.continuation.spectra import signed_least, turning_pair
from fastpop.kernels.system import Floats, Integers

KINDS = {
    "cycle_fold": "cycle_fold",
    "period_doubling": "period_doubling",
    "torus": "torus",
    "branch_point": "invasion",
    "homoclinic": "homoclinic",
    "heteroclinic": "homoclinic",
}
"""Of curve, for each type of point."""
NUDGE, CONVERGED, MOST_ITERATIONS = 1e-6, 5e-5, 6
FIRST_STEP, LONGEST_STEP = 1e-2, 0.12
SMALL = 0.01
"""A shrinking cycle of this size has all but reached the point where its curve is born."""
SETTLED = 10.0
"""In resolutions. A connection is followed from the shortest cycle that is this near to it."""
ENDLESS, STOPPED = 8.0, 5e-3
"""Times the least period on the curve; and a share of the ranges."""


class CycleLocus(CycleCurve):
    """Its nodes have a fact `across`: the other tangent of the surface."""

    longest_step = widest_step = LONGEST_STEP
    most_steps, converged, greatest_turn = 600, 1e-8, BOLD_TURN
    carried = ("across",)

    def __init__(
        self, findings: Findings, point: Mapping[str, Any], seed: Mapping[str, Any]
    ) -> None:
        _, mesh, winding, _ = seed["orbit"]
        super().__init__(findings, seed["free"], mesh, winding)
        self.kind, self.units = KINDS[point["type"]], seed["units"]
        self.invader = self.space.names.index(point["species"]) if "species" in point else -1
        self._lone = point["type"] == "homoclinic"
        self.across: Floats
        self._pauses, self._level = self._saddles_in(seed["speeds"]), 0.0

    def _saddles_in(self, speeds: Floats) -> Integers:
        """The stages nearest to them. A loop from a lone saddle may pause on its way too."""
        slowest = speeds.argmin(axis=0, keepdims=True)
        return slowest if self._lone else np.union1d(pauses_of(speeds), slowest)

    def _condition(self, u: Floats) -> float:
        flow, period = self._flow(u, drift=False), self.period(u)
        if not np.isfinite(flow.jacobian).all():
            return np.nan
        if self.kind == "invasion":
            return float(self._invasion(flow, period)[self.invader])
        if self.kind == "homoclinic":
            matrices = flow.jacobian.reshape(-1, *flow.jacobian.shape[2:])[self._pauses]
            own = (flow.growth * self.space.logarithmic)[..., self.free].reshape(
                -1, len(self.units)
            )
            rates = np.linalg.eigvals(matrices + own[self._pauses, None] * np.eye(len(self.units)))
            return float(np.log(period / np.sum(1 / np.abs(rates.real)))) - self._level
        if len(self.units) == 2:
            return self._volume(u, flow)
        inside = self._multipliers(u, flow, self._transfer(u, flow))[0]
        if self.kind == "torus":
            return turning_pair(inside)[0]
        return signed_least(inside - (1 if self.kind == "cycle_fold" else -1))

    def _multipliers(self, u: Floats, flow: Any, transfer: Floats) -> tuple[Any, bool]:
        if self.kind == "homoclinic":
            return np.full(len(self.units) - 1, np.nan, np.complex128), False
        return super()._multipliers(u, flow, transfer)

    def begin_at(self, u: Floats, across: Floats) -> None:
        """Take the condition's level from a cycle, if it has one to choose."""
        self.across = across
        if self.kind == "homoclinic":
            self._level += self._condition(u)

    def _correct(self, guess: Floats, direction: Floats) -> Node | None:
        u, flow = guess.copy(), self._flow(guess)
        borders = self._borders(flow, self.across, direction)
        for _ in range(MOST_ITERATIONS):
            step = self._solve(u, flow, borders, borders @ (guess - u) * [1, 0, 1])
            across, onward = (t / self.norm(t) for t in step.tangents)
            u += step.change
            value = self._condition(u)
            slope = (self._condition(u + NUDGE * across) - value) / NUDGE
            if not (length := self.norm(step.change) + abs(value / np.float64(slope))) < 1:
                break
            if length < CONVERGED:
                onward -= (self._condition(u + NUDGE * onward) - value) / (NUDGE * slope) * across
                onward /= self.norm(onward)
                u -= value / slope * across
                across -= self.inner(across, onward) * onward
                tangents = {"across": across, "tangent": onward}
                return Node(u, onward, self._facts(u, flow, step.transfer) | tangents)
            u -= value / slope * across
            flow = self._flow(u)
        return None

    def _refit(self, u: Floats, moved: Mapping[str, Floats]) -> None:
        self._pauses = self._saddles_in(self._speeds(u, self._flow(u, drift=False)))
        self.begin_at(u, moved["across"])

    def tests(self, node: Node, previous: Node) -> Mapping[str, float]:
        tests = self._bounds(node)
        if self.kind == "torus":
            tests["resonance"] = 1 - turning_pair(node.facts["inside"])[1] ** 2
        if len(self.rows) > 8:
            gap, way = (
                self.rows[0]["shares"] - other["shares"] for other in (node.facts, self.rows[1])
            )
            stride = np.linalg.norm(previous.facts["shares"] - self.rows[-2]["shares"])
            near = np.linalg.norm(previous.facts["shares"] - self.rows[0]["shares"]) < 3 * stride
            tests["closed"] = gap @ way / np.linalg.norm(way) if near else np.nan
        return tests

    def happened(self, name: str, node: Node, before: Node, after: Node) -> str | None:
        if name == "closed":
            first, second = (row["shares"] for row in self.rows[:2])
            onward = (after.facts["shares"] - before.facts["shares"]) @ (second - first) > 0
            if not onward or np.abs(node.facts["shares"] - first).max() > 1e-4:
                return None
        self.rows.append(node.facts)
        return name.partition(" ")[0]

    def _is_endless(self) -> bool:
        """Whether the period has grown far, and the parameters have all but stopped as it doubled."""
        last = self.rows[-1]
        growth = last["period"] / min(row["period"] for row in self.rows)
        halved = (row for row in self.rows[::-1] if 2 * row["period"] < last["period"])
        stopped = np.abs(next(halved, last)["shares"] - last["shares"]).max() < STOPPED
        return bool(growth > ENDLESS and (stopped or growth > self.longest_period))

    def visit(self, node: Node) -> tuple[Node, str | None]:
        self.rows.append(node.facts)
        self.across, self.longest_step = node.facts["across"], self.widest_step
        if self.kind != "homoclinic" and self._is_vanishing(self._wobble(node), node, SMALL, 0.1):
            return node, "generalized_hopf" if self.kind == "cycle_fold" else "hopf"
        if self._is_endless():
            swings = np.array([row["maximum"] - row["minimum"] for row in self.rows])
            born = self._lone and np.all(swings[-1] <= 0.2 * swings.max(axis=0))
            return node, "bogdanov_takens" if born else "period_diverges"
        return (node, reason) if (reason := self._has_left_range()) else self._remesh(node)


def trace_locus(findings: Findings, point: Mapping[str, Any], axis: int, shares: Floats) -> bool:
    """From a special point of a branch of cycles along one axis. False if it gets nowhere."""
    near_end = KINDS[point["type"]] == "homoclinic"
    seed = _shortest_near_end(findings, point, axis) if near_end else point

    def widened(vector: Floats, other: float) -> Floats:
        return np.insert(vector, len(vector) - axis, other)

    u, across = widened(seed["orbit"][0], shares[1 - axis]), widened(seed["tangent"], 0.0)
    return _trace_both_ways(findings, point, seed, u, across, widened(0 * seed["tangent"], 1.0))


def connection_at(findings: Findings, rows: Sequence[Mapping[str, Any]]) -> dict[str, Any] | None:
    """The one that a curve of cycles runs into as their period diverges, given its rows from that end."""
    found = None
    for row in rows:
        if not (saddles := saddles_of(findings, row, DEEP)):
            break
        kind = "homoclinic" if len(saddles) == 1 else "heteroclinic"
        found = {"type": kind, "end": row} | {k: row[k] for k in ("free", "minimum", "maximum")}
    return found


def trace_connection(findings: Findings, point: Mapping[str, Any]) -> bool:
    """From what `connection_at` gives."""
    end = point["end"]
    return _trace_both_ways(findings, point, end, end["orbit"][0], end["tangent"], end["across"])


def _trace_both_ways(
    findings: Findings,
    point: Mapping[str, Any],
    seed: Mapping[str, Any],
    u: Floats,
    across: Floats,
    way: Floats,
) -> bool:
    curves = [CycleLocus(findings, point, seed) for _ in range(2)]
    for curve in curves:
        curve.begin_at(u, across)
    traced = trace_halves(curves, u, way / curve.norm(way), FIRST_STEP)
    if traced is None or len(traced[0]) < 3:
        return False
    connection = {"connection": point["type"]} if curve.kind == "homoclinic" else {}
    findings.branches.append(Branch(curve.kind, *traced, curve.invader, connection))
    return True


def _shortest_near_end(
    findings: Findings, point: Mapping[str, Any], axis: int
) -> Mapping[str, Any]:
    end, rows = point["end"], point["cycles"]
    reach = SETTLED * findings.family.resolution(end["shares"][0], axis)
    for row in rows if end is rows[0] else rows[::-1]:
        same_pauses = len(pauses_of(row["speeds"])) == len(pauses_of(end["speeds"]))
        if abs(row["shares"][0] - point["shares"][0]) > reach or not same_pauses:
            break
        end = row
    return end
