"""A curve of cycles: its special points, the upkeep of its mesh, and its ends."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastpop.continuation import collocation
from fastpop.continuation.arclength import Node
from fastpop.continuation.family import Findings
from fastpop.continuation.orbit import Orbit
from fastpop.kernels.system import Flags, Floats

LONGEST_STEP = 0.04
LONGEST_PERIOD = 1000.0
"""Times the least on the branch."""
SETTLED = 2e-6
"""The period is diverging if the parameter moves less than this while the period grows by half."""
LOST, ESCAPED, SHRUNK = 1e-8, 1e6, 1e-3


class CycleCurve(Orbit):
    """Its mesh, and so the meaning of its variables, changes in `visit`."""

    longest_step = LONGEST_STEP
    most_steps = 600

    def __init__(self, findings: Findings, free: Flags, mesh: Floats, winding: Floats) -> None:
        super().__init__(findings.family, free, mesh, winding)
        self.findings = findings
        self.rows: list[dict[str, Any]] = []

    def tests(self, node: Node, previous: Node) -> Mapping[str, float]:
        inside, share = node.facts["inside"], node.u[-1]
        tests = {"range": min(share, 1 - share) + 1e-9, "turn": node.tangent[-1]}
        trust = 1.0 if node.facts["trusted"] and "newborn" not in previous.facts else np.nan
        products = np.array([a * b for a, b in itertools.combinations(inside, 2)])
        tests["period_doubling"] = trust * _signed_least(inside + 1)
        tests["branch_point"] = trust * _signed_least(inside - 1)
        tests["torus"] = trust * _signed_least(products - 1)
        return tests | {
            f"invader {i}": node.facts["invasion"][i] for i in np.flatnonzero(~self.free)
        }

    def happened(self, name: str, node: Node, before: Node, after: Node) -> str | None:
        what, _, number = name.partition(" ")
        inside = node.facts["inside"]
        early = self.tests(before, before)
        late = self.tests(after, before)
        turns, crosses = (early[key] * late[key] < 0 for key in ("turn", "branch_point"))
        at_one = np.abs(inside - 1).min(initial=1) < 1e-2
        if what == "turn" and self._retraces(before, after):
            return "hopf" if self.inner(self._wobble(before), self._wobble(after)) < 0 else "joins"
        # A turn at which no multiplier crosses 1 is the tip of a pitchfork, and not a fold.
        confirmed = {
            "turn": crosses and at_one,
            "branch_point": at_one and not turns and abs(node.tangent[-1]) > 1e-4,
            "period_doubling": np.abs(inside + 1).min(initial=1) < 1e-3,
            "torus": np.any((np.abs(np.abs(inside) - 1) < 1e-3) & (inside.imag != 0)),
        }
        if what == "invader":
            species = self.compiled.model.states[int(number)]
            self.findings.add_point("branch_point", node.facts, species=species)
        elif confirmed.get(what):
            self.findings.add_point("cycle_fold" if what == "turn" else what, node.facts)
        elif what != "range":
            return None
        self.rows.append(node.facts)
        return "range" if what == "range" else None

    def _retraces(self, before: Node, after: Node) -> bool:
        """Whether the curve has passed through a cycle of half the period, and is coming back."""
        later = (collocation.times(self.mesh) + 0.5) % 1
        a, b = (
            self.stages(node.u)
            - collocation.interpolate(self.mesh, self.stages(node.u), 0.0, later)
            for node in (before, after)
        )
        return not self.winding.any() and float(np.sum(a * b / self.units**2)) < 0

    def visit(self, node: Node) -> tuple[Node, str | None]:
        self.rows.append(node.facts)
        reason = self._has_left() or self._has_shrunk(node) or self._has_closed()
        return (node, reason) if reason else self._remesh(node)

    def _remesh(self, node: Node) -> tuple[Node, str | None]:
        y, base = self.stages(node.u), self.compiled.units[self.free]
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
        u, tangent = (
            np.append(collocation.interpolate(self.mesh, self.stages(v), winding, times), v[-2:])
            for v, winding in ((node.u, self.winding), (node.tangent, 0.0))
        )
        self.mesh, self.units = mesh, units
        if again := self.correct(u, tangent / self.inner(tangent, tangent) ** 0.5):
            again.facts |= {"newborn": True} if "newborn" in node.facts else {}
        return (again, None) if again else (node, "not_converged")

    def _is_pausing(self) -> bool:
        """Whether the period has grown, with the cycle all but stopping somewhere."""
        last, shortest = self.rows[-1], min(row["period"] for row in self.rows)
        return last["period"] > 2 * shortest and last["least_speed"] < 0.1

    def _has_left(self) -> str | None:
        last, system = self.rows[-1], self.compiled.system
        if np.any((last["maximum"] < LOST * system.scale)[self.free & system.population]):
            return "boundary"
        if np.any(last["maximum"] - last["minimum"] > ESCAPED * system.scale):
            return "unbounded"
        if not self._is_pausing():
            return None
        recent = itertools.takewhile(
            lambda row: 1.5 * row["period"] > last["period"], self.rows[::-1]
        )
        [(name, values)] = self.family.values(np.array([row["shares"] for row in recent])).items()
        settled = np.ptp(values) < SETTLED * max(
            abs(values[0]), 0.1 * np.ptp(self.family.ranges[name])
        )
        endless = last["period"] > LONGEST_PERIOD * min(row["period"] for row in self.rows)
        return "period_diverges" if endless or (settled and len(values) > 2) else None

    def _wobble(self, node: Node) -> Floats:
        """The orbit less its mean."""
        return np.append(self.stages(node.u) - self.average(self.stages(node.u)), [0, 0])

    def _has_shrunk(self, node: Node) -> str | None:
        """A cycle that is shrinking onto a Hopf point takes steps that cannot pass through it."""
        wobble = self._wobble(node)
        size = self.inner(wobble, wobble) ** 0.5
        shrinking = -self.inner(wobble, node.tangent) / size
        self.longest_step = min(LONGEST_STEP, 0.6 * size) if shrinking > 0.1 else LONGEST_STEP
        return "hopf" if shrinking > 0.9 and size < SHRUNK else None

    def _has_closed(self) -> str | None:
        if len(self.rows) < 10:
            return None
        first, last = self.rows[0], self.rows[-1]
        heading, before, now = (self.rows[k]["shares"][0] - first["shares"][0] for k in (1, -2, -1))
        gaps = [
            last["period"] / first["period"] - 1,
            *(last["maximum"] - first["maximum"]) / self.compiled.system.scale,
        ]
        return (
            "closed"
            if before * heading < 0 <= now * heading and np.abs(gaps).max() < 0.05
            else None
        )


def _signed_least(factors: Any) -> float:
    """The least size, with the sign of the product: a test that one real factor passes zero."""
    real = factors[factors.imag == 0].real
    return float(np.prod(np.where(real < 0, -1, 1)) * np.abs(factors).min(initial=1.0))
