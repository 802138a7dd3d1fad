"""A curve of cycles: its special points, the upkeep of its mesh, and its ends."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastpop.continuation import collocation
from fastpop.continuation.arclength import GREATEST_TURN, Node, trace
from fastpop.continuation.connections import DEEP, HYPERBOLIC, SLOW, pauses_of, saddles_of
from fastpop.continuation.family import Findings
from fastpop.continuation.orbit import Orbit
from fastpop.continuation.spectra import signed_least
from fastpop.kernels.system import Flags, Floats

LONGEST_STEP = 0.04
SCOUTING = 0.12, 2e-5, 60.0, 150
"""The step, tolerance, period and steps for a line across two parameters, which only seeds curves."""
BOLD_TURN = 0.35
"""Where no two special points need telling apart."""
TURN_IN_EXPLOSION = 0.7
"""Along canards, the tangent turns only because a sharp front moves, and steps can be bolder."""
LONGEST_PERIOD = 1000.0
"""Times the least on the branch."""
ON_CIRCLE = 1e-2
"""A multiplier that is not this near the unit circle, once located, has jumped by error."""
LEEWAY = 1e-5
"""A constraint gives this much, so that a cycle can run along it."""
SHALLOW = 1e-6
"""Of its peak. A population that has no logarithm is not resolved in a deeper trough."""
LOST, ESCAPED, SHRUNK = 1e-8, 1e6, 1e-3


class CycleCurve(Orbit):
    """Its mesh, and so the meaning of its variables, changes in `visit`."""

    longest_step = widest_step = LONGEST_STEP
    greatest_turn = GREATEST_TURN
    most_steps, longest_period = 2000, LONGEST_PERIOD
    carried: tuple[str, ...] = ()
    """The facts that are variables too, and go with a node onto a new mesh."""

    def __init__(self, findings: Findings, free: Flags, mesh: Floats, winding: Floats) -> None:
        super().__init__(findings.family, free, mesh, winding)
        self.findings = findings
        if findings.family.held:
            self.widest_step, self.tolerance, self.longest_period, self.most_steps = SCOUTING
            self.converged = self.tolerance**2 * 100
        self.rows: list[dict[str, Any]] = []

    def round_corner(self, node: Node) -> Node | None:
        """Corners in the rates are averaged over a cycle, and leave none in its branch."""
        return None

    def _bounds(self, node: Node) -> dict[str, float]:
        shares = self.shares(node.u)
        tests = self.family.bounds(shares)
        if self.family.has_constraints:
            tests["constraint"] = self.family.margin(node.facts["stages"], shares) + LEEWAY
        return tests

    def tests(self, node: Node, previous: Node) -> Mapping[str, float]:
        inside, tests = node.facts["inside"], self._bounds(node)
        tests["turn"] = np.nan if self._is_upright(previous) else node.tangent[-1]
        trust = 1.0 if node.facts["trusted"] and "newborn" not in previous.facts else np.nan
        products = np.array([a * b for a, b in itertools.combinations(inside, 2)])
        tests["minus_one"] = trust * signed_least(inside + 1)
        tests["plus_one"] = trust * signed_least(inside - 1)
        tests["pair"] = trust * signed_least(products - 1)
        return tests | {
            f"invader {i}": node.facts["invasion"][i] for i in np.flatnonzero(~self.free)
        }

    def _is_upright(self, node: Node) -> bool:
        """Whether even the longest step would move the parameter by less than its error."""
        return bool(abs(node.tangent[-1]) * LONGEST_STEP < self.family.resolution(node.u[-1]))

    def happened(self, name: str, node: Node, before: Node, after: Node) -> str | None:
        what, _, number = name.partition(" ")
        if what in ("range", "constraint"):
            self.rows.append(node.facts)
            return what
        if what == "turn" and self._retraces(before, after):
            return "hopf" if self.inner(self._wobble(before), self._wobble(after)) < 0 else "joins"
        species = {"species": self.space.names[int(number)]} if number else {}
        if kind := self._special_point(what, node, before, after):
            self.findings.add_point(kind, node.facts, **species)
            stable = before.facts["stable"] and after.facts["stable"]
            self.rows.append(node.facts | {"special": True, "stable": stable})
        return None

    def _special_point(self, test: str, node: Node, before: Node, after: Node) -> str | None:
        """What the zero of a test is, if anything.

        A fold is known by its multiplier, since in a canard explosion the parameter is constant to
        within its error, and turns at random. A turn counts only where no multiplier can speak.
        """
        inside = node.facts["inside"]
        crossed = before.facts["orientation"] != after.facts["orientation"]
        if test == "turn":
            early, late = (self.tests(end, before)["plus_one"] for end in (before, after))
            if early * late < 0:
                return None
            if crossed:  # The tip of a pitchfork, where a multiplier only touches 1.
                return "branch_point"
            depth = max(abs(end.u[-1] - node.u[-1]) for end in (before, after))
            trusted = before.facts["trusted"] and after.facts["trusted"]
            return None if trusted or depth < self.family.resolution(node.u[-1]) else "cycle_fold"
        if test == "invader":
            return "branch_point"
        if test == "pair":  # Two real multipliers whose product is 1 mean nothing.
            on_circle = np.abs(np.abs(inside) - 1) < ON_CIRCLE
            return "torus" if np.any(on_circle & (inside.imag != 0)) else None
        if not abs(self.tests(node, before)[test]) < ON_CIRCLE:
            return None
        if test == "minus_one":
            return "period_doubling"
        return "branch_point" if crossed else "cycle_fold"

    def _retraces(self, before: Node, after: Node) -> bool:
        """Whether the curve has passed through a cycle of half the period, and is coming back."""
        return not self.winding.any() and self.inner(self._halves(before), self._halves(after)) < 0

    def _halves(self, node: Node) -> Floats:
        """The orbit less itself half a period later."""
        y, later = self.stages(node.u), (collocation.times(self.mesh) + 0.5) % 1
        return self.padded(y - collocation.interpolate(self.mesh, y, 0.0, later)) / 2

    def visit(self, node: Node) -> tuple[Node, str | None]:
        self.rows.append(node.facts)
        usual = BOLD_TURN if self.family.held else GREATEST_TURN
        self.greatest_turn = TURN_IN_EXPLOSION if self._is_upright(node) else usual
        self.longest_step = self.widest_step
        reason = self._has_left_range() or self._has_diverged() or self._has_closed()
        if self._is_vanishing(self._wobble(node), node, SHRUNK, 0.9):
            reason = "hopf"
        elif not self.winding.any() and self._is_vanishing(self._halves(node), node, SHRUNK, 0.9):
            reason = "joins"
        return (node, reason) if reason else self._remesh(node)

    def _remesh(self, node: Node) -> tuple[Node, str | None]:
        y, base = self.stages(node.u), self.space.units[self.free]
        swing = np.ptp(y, axis=(0, 1))
        need = collocation.needs(
            y, self.winding, np.clip(swing, 0.01 * max(swing / base) * base, 3 * base)
        )
        # Long intervals would also miss the growth of a perturbation near a saddle.
        growing = np.linalg.eigvals(node.facts["jacobian"]).real.max(axis=1)
        need = np.maximum(need, 0.5 * node.facts["period"] * np.diff(self.mesh) * growing)
        if need.sum() > 2 * collocation.MOST_INTERVALS:
            return node, "period_diverges" if self._is_pausing() else "too_stiff"
        units = np.maximum(base, swing / 2)
        if need.max() < 1.2 and need.mean() > 0.3 and np.abs(units / self.units - 1).max() < 0.2:
            return node, None
        mesh = collocation.redistribute(self.mesh, need)
        times = collocation.times(mesh)

        def moved(v: Floats, winding: Floats | float = 0.0) -> Floats:
            stages = collocation.interpolate(self.mesh, self.stages(v), winding, times)
            return np.append(stages, v[-self.extras :])

        u, tangent = moved(node.u, self.winding), moved(node.tangent)
        others = {name: moved(node.facts[name]) for name in self.carried}
        self.mesh, self.units = mesh, units
        self._refit(u, others)
        if again := self.correct(u, tangent / self.norm(tangent)):
            again.facts |= {"newborn": True} if "newborn" in node.facts else {}
        return (again, None) if again else (node, "not_converged")

    def _refit(self, u: Floats, moved: Mapping[str, Floats]) -> None:
        """Take note of a new mesh, and of the `carried` facts on it."""

    def _is_pausing(self) -> bool:
        """Whether the period has grown, with the cycle all but stopping somewhere."""
        last, shortest = self.rows[-1], min(row["period"] for row in self.rows)
        return last["period"] > 2 * shortest and last["speeds"].min() < SLOW

    def _has_left_range(self) -> str | None:
        last, space = self.rows[-1], self.space
        if np.any((last["maximum"] < LOST * space.scale)[self.free & space.population]):
            return "boundary"
        if np.any(last["maximum"] - last["minimum"] > ESCAPED * space.scale):
            return "unbounded"
        before, now = (
            np.min(row["minimum"] / row["maximum"], where=self.free & space.clamped, initial=1.0)
            for row in (self.rows[-2:][0], last)
        )
        if now < SHALLOW and (now < before or now < 0.01 * SHALLOW):
            return "too_deep"
        return None

    def _has_diverged(self) -> str | None:
        if not self._is_pausing():
            return None
        last = self.rows[-1]
        recent = itertools.takewhile(
            lambda row: 1.5 * row["period"] > last["period"], self.rows[::-1]
        )
        shares = [row["shares"][0] for row in recent]
        settled = np.ptp(shares) < self.family.resolution(shares[0])
        endless = last["period"] > self.longest_period * min(row["period"] for row in self.rows)
        # In a canard explosion the parameter settles too, but the branch goes on.
        depth = HYPERBOLIC if settled and len(shares) > 2 else DEEP * len(pauses_of(last["speeds"]))
        return "period_diverges" if endless or saddles_of(self.findings, last, depth) else None

    def _wobble(self, node: Node) -> Floats:
        """The orbit less its mean."""
        return self.padded(self.stages(node.u) - self.average(self.stages(node.u)))

    def _is_vanishing(self, part: Floats, node: Node, least: float, pace: float) -> bool:
        """While a part of a cycle shrinks, steps are kept too short to pass through its zero."""
        size = self.norm(part)
        shrinking = -self.inner(part, node.tangent) / size
        self.longest_step = min(self.longest_step, 0.6 * size if shrinking > 0.1 else np.inf)
        return shrinking > pace and size < least

    def _has_closed(self) -> str | None:
        if len(self.rows) < 10:
            return None
        first, last = self.rows[0], self.rows[-1]
        heading, before, now = (self.rows[k]["shares"][0] - first["shares"][0] for k in (1, -2, -1))
        gaps = [
            last["period"] / first["period"] - 1,
            *(last["maximum"] - first["maximum"]) / self.space.scale,
        ]
        passes_start = before * heading < 0 <= now * heading
        return "closed" if passes_start and np.abs(gaps).max() < 0.05 else None


def trace_halves(
    curves: Sequence[CycleCurve], u: Floats, way: Floats, first_step: float
) -> tuple[list[dict[str, Any]], tuple[str, str]] | None:
    """The rows in order through u, and why they end. Each way has a curve, as its mesh changes."""
    ends: list[str] = []
    for curve, direction in zip(curves, (way, -way)):
        if (start := curve.correct(u, direction)) is None:
            return None
        ends.append("closed" if "closed" in ends else trace(curve, start, first_step))
    onward, back = curves
    return [*back.rows[:0:-1], *onward.rows], (ends[1], ends[0])
