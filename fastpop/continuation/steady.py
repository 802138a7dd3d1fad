"""Curves of equilibria on one boundary face: plain ones, and those of folds, Hopfs and invasions.

The variables are the free states and the parameters' shares. States are stretched by asinh, so
that a population can pass through zero and can also grow through many decades. One that has a
fractional power cannot pass zero. It is first raised to that power, and its curve ends just short.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastpop.continuation.arclength import FAILURES, GREATEST_TURN, Node
from fastpop.continuation.family import Family, Findings
from fastpop.continuation.normalform import lyapunov_coefficient
from fastpop.continuation.spectra import critical_pair, signed_least, singularity, tracked_pair
from fastpop.kernels.system import Flags, Floats

KNEE, STRETCH = 0.02, 0.2
NUDGE, CONVERGED, MOST_ITERATIONS = 1e-6, 1e-10, 10
CORNER = 100 * NUDGE
"""This far from a corner, differences no longer reach across it."""
JUST_SHORT = 100 * NUDGE
AT_ZERO = 1e-3
"""A test function that is still larger than this, once located, has jumped and not passed zero."""
ESCAPED = 1e6
LEEWAY = 1e-7
"""A constraint gives this much, so that a branch can run along it."""
ENDS = ("range", "closed", "constraint", "joins", "resonance")
"""The tests whose zero ends a curve, and is no special point of it."""


class SteadyCurve:
    """`kind` is "equilibrium", "fold", "hopf", or "invasion" by the species `invader`."""

    longest_step = 0.025
    greatest_turn = GREATEST_TURN
    most_steps = 4000
    nudge, converged = NUDGE, CONVERGED

    def __init__(self, findings: Findings, free: Flags, kind: str, invader: int = -1) -> None:
        self.findings, self.free = findings, free
        self.kind, self.invader = kind, invader
        self.family: Family = findings.family
        self.space = self.family.space
        self.count = int(free.sum())
        self._sharp, self._power = self._powers()
        self.nodes: list[Node] = []
        self.met_jump = False
        """Whether the last point that was tried lay beyond a jump in the rates."""
        self._side: Floats | None = None
        self.square = 0.0
        """On a curve of Hopf points, of the frequency where it last was. It tells pairs apart."""

    def _powers(self) -> tuple[Flags, Floats]:
        return self.family.fractional_powers(self.free)

    def variables(self, x: Floats, shares: Floats) -> Floats:
        """The curve's variables for a state."""
        bent = np.arcsinh((x / (KNEE * self.space.scale)) ** self._power)
        return np.append((STRETCH * bent / self._power)[self.free], shares)

    def _states(self, own: Floats) -> Floats:
        return np.asarray(
            np.sinh(own * self._power / STRETCH) ** (1 / self._power) * KNEE * self.space.scale
        )

    def _measure(self, u: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """For rows of variables: states, growth, its derivatives, and the residents' Jacobian."""
        x = np.zeros((len(u), len(self.free)))
        x[:, self.free] = u[:, : self.count]
        x = self._states(x)
        growth, slopes = self._growth(x, u[:, self.count :])
        jacobian = np.where(self.space.logarithmic, x, 1.0)[:, :, None] * slopes
        return x, growth, slopes, jacobian[:, self.free][:, :, self.free]

    def _growth(self, x: Floats, shares: Floats) -> tuple[Floats, Floats]:
        return self.family.evaluate(x, shares)

    def _sides(self, x: Floats, shares: Floats) -> Floats:
        return self.family.sides(x, shares)

    def _residuals(self, u: Floats) -> Floats:
        x, growth, slopes, jacobian = self._measure(u)
        if self.family.has_jumps:
            sides = self._sides(x, u[:, self.count :])
            self._side = sides[0] if self._side is None else self._side
            self.met_jump = bool((sides != self._side).any())
            growth = growth + (np.nan if self.met_jump else 0.0)
        if self.family.straddle(x, u[:, self.count :]):
            growth = growth + np.nan  # Differences across that corner would pass for a singularity.
        if self.kind == "equilibrium":
            return growth[:, self.free]
        finite = np.isfinite(jacobian).all()
        extra = self._condition(growth, slopes, jacobian) if finite else np.full(len(u), np.nan)
        return np.column_stack([growth[:, self.free], extra])

    def _condition(self, growth: Floats, slopes: Floats, jacobian: Floats) -> Floats:
        """For each row, what is zero on a curve of this kind of bifurcation."""
        if self.kind == "invasion" and self.space.logarithmic[self.invader]:
            return growth[:, self.invader]
        if self.kind == "invasion":
            return np.array([self._joint_invasion(*pair)[0] for pair in zip(growth, slopes)])
        if self.kind == "hopf":
            return np.array([tracked_pair(z, self.square)[0] for z in np.linalg.eigvals(jacobian)])
        within = slopes[:, self.free][:, :, self.free]
        matrix = within * self.space.scale[self.free] / self.space.units[self.free, None]
        return singularity(matrix)

    def _joint_invasion(self, growth: Floats, slopes: Floats) -> tuple[float, int]:
        """The growth of absent stages that only invade together, as E and I do, and their chief."""
        stages = np.flatnonzero(~self.free & self.space.clamped & (growth == 0))
        matrix = slopes[np.ix_(stages, stages)]
        if not len(stages) or not np.isfinite(matrix).all():
            return np.nan, -1
        values, vectors = np.linalg.eig(matrix)
        k = values.real.argmax()
        return float(values[k].real), int(stages[(np.abs(vectors[:, k]) > 1e-9).argmax()])

    def inner(self, a: Floats, b: Floats) -> float:
        return float(a @ b)

    def _linearise(self, u: Floats) -> tuple[Floats, Floats]:
        """The residuals, and their derivatives by the variables."""
        size = len(u)
        offsets = np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        for nudge in (self.nudge, self.nudge / 100):  # The second gets nearer to a threshold.
            if np.isfinite(values := self._residuals(u + nudge * offsets)).all():
                break
        return values[0], (values[1 : 1 + size] - values[1 + size :]).T / (2 * nudge)

    def round_corner(self, node: Node) -> Node | None:
        """Where another term of a `min` or `max` takes over, leave along the far side's tangent."""
        if self.met_jump or self.kind not in ("equilibrium", "invasion"):
            return None  # The other kinds' equations hold slopes, which jump at a corner.
        # The last points have tangents that are blurred by differences taken across the corner.
        earlier = (n for n in self.nodes[::-1] if np.linalg.norm(n.u - node.u) > 0.1 * CORNER)
        arrival, axes = next(earlier, node), np.eye(len(node.u))
        for aside in (node.tangent, *axes, *-axes):  # At a sharp corner, the far side is not ahead.
            matrix = self._linearise(node.u + CORNER * aside)[1]
            tangent = _null_vector(matrix) if np.isfinite(matrix).all() else None
            for way in () if tangent is None else (tangent, -tangent):
                beyond = self.correct(node.u + CORNER * way, way)
                if beyond and beyond.facts["crossing"] * arrival.facts["crossing"] > 0:
                    return beyond  # Going back along the curve would reverse that sign.
        return None

    def correct(self, guess: Floats, direction: Floats | None) -> Node | None:
        """With no direction, the curve's own at the guess serves."""
        try:
            return self._correct(guess, direction)
        except FAILURES:
            return None

    def _correct(self, guess: Floats, direction: Floats | None) -> Node | None:
        u, size = guess.copy(), len(guess)
        for _ in range(MOST_ITERATIONS):
            residual, matrix = self._linearise(u)
            norms = np.abs(matrix).max(axis=1, initial=1e-300)
            if not (np.isfinite(residual).all() and np.isfinite(matrix).all()):
                return None
            if direction is None:
                direction = _null_vector(matrix)
            bordered = np.vstack([matrix / norms[:, None], direction])
            if (determinant := np.linalg.det(bordered)) == 0:
                return None
            right = np.column_stack(
                [np.append(-residual / norms, direction @ (guess - u)), np.eye(size)[-1]]
            )
            change, tangent = np.linalg.solve(bordered, right).T
            u += change
            if (length := np.abs(change).max()) < self.converged:
                # Unscaled by its rows, the determinant passes smoothly through a branch point.
                crossing = np.sign(determinant) * np.linalg.svd(matrix)[1].min(initial=1.0)
                return Node(
                    u, tangent / np.linalg.norm(tangent), self._facts(u) | {"crossing": crossing}
                )
            if length > 1:
                break
        return None

    def _facts(self, u: Floats) -> dict[str, Any]:
        [x], [growth], [slopes], [jacobian] = self._measure(u[None])
        residents = np.linalg.eigvals(jacobian).astype(np.complex128)
        state = np.where(self.space.population, np.maximum(x, 0.0), x)
        spectrum, sliding = self.family.stability(state, u[self.count :], growth, slopes)
        return {
            "shares": u[self.count :], "state": state, "minimum": state, "maximum": state,
            "stable": bool(spectrum[-1].real < 0), "spectrum": spectrum[::-1],
            "joint_invasion": self._joint_invasion(growth, slopes), "sliding": sliding,
            "growth": growth, "residents": residents, "jacobian": jacobian, "free": self.free,
        }  # fmt: skip

    def _pair(self, node: Node) -> tuple[float, float, Any]:
        """`tracked_pair`, of the two eigenvalues that this curve follows or that are crossing it."""
        values = node.facts["residents"]
        return tracked_pair(
            values, self.square if self.kind == "hopf" else critical_pair(values)[1]
        )

    def _others(self, node: Node) -> Any:
        """The eigenvalues but those that are critical all along this curve."""
        values = node.facts["residents"]
        return (
            self._pair(node)[2]
            if self.kind == "hopf"
            else np.delete(values, np.abs(values).argmin())
        )

    def hopf(self, node: Node) -> dict[str, float] | None:
        """The frequency and first Lyapunov coefficient, or None at a neutral saddle."""
        facts = node.facts
        if "hopf" not in facts:
            square = self._pair(node)[1]
            facts["hopf"] = None
            if square > 0:
                frequency = square**0.5
                value = lyapunov_coefficient(self.family, facts, frequency)
                facts["hopf"] = {"frequency": frequency, "lyapunov_coefficient": value}
        return facts["hopf"]

    def _hopf_point(self, node: Node, before: Node) -> dict[str, float] | None:
        """On a corner a pair jumps across the axis, and there is no normal form."""
        hopf, gone = self.hopf(node), node.facts["state"] < LEEWAY * self.space.scale
        slow = hopf and hopf["frequency"] < NUDGE * self._pace(node)
        if slow and np.any(gone & self.free & self.space.logarithmic):
            return None  # Rounding has split a double zero, where two species tie.
        if hopf and abs(self.tests(node, before)["hopf"]) > AT_ZERO:
            return hopf | {"lyapunov_coefficient": np.nan}
        return hopf if node.facts["residents"].imag.any() else None

    def _pace(self, node: Node) -> float:
        """A rate beside which to judge others."""
        spectrum = node.facts["spectrum"]
        return float(np.abs(spectrum[np.isfinite(spectrum)]).max(initial=1e-300))

    def tests(self, node: Node, previous: Node) -> Mapping[str, float]:
        facts, shares, space = node.facts, node.u[self.count :], self.space
        pace = self._pace(previous)
        tests = self.family.bounds(shares)
        if self.family.has_constraints:
            tests["constraint"] = self.family.margin(facts["state"][None], shares) + LEEWAY
        tests |= {
            f"extinct {i}": u - JUST_SHORT * self._sharp[i]
            for i, u in zip(np.flatnonzero(self.free), node.u)
            if space.population[i]
        }
        for i in np.flatnonzero(~self.free & (np.arange(len(self.free)) != self.invader)):
            if self.kind == "equilibrium" or not space.logarithmic[i]:
                tests[f"invader {i}"] = facts["growth"][i] / (pace * self.space.units[i])
        moves = node.tangent[self.count :]
        if self.kind == "equilibrium":
            tests |= {
                "fold": moves[0],
                "branch_point": facts["crossing"] / abs(previous.facts["crossing"] or 1),
                "joint_invasion": facts["joint_invasion"][0] / pace,
                "threshold": 0.5 - facts["sliding"],
            }
        elif self.kind == "fold":  # At a cusp the parameters stop, and turn back the way they came.
            tests["cusp"] = moves @ previous.tangent[self.count :] / (np.linalg.norm(moves) + 1e-3)
        tests |= self._stability_tests(node, previous)
        if len(self.nodes) > 3:
            gap = node.u - self.nodes[0].u
            near = np.linalg.norm(previous.u - self.nodes[0].u) < 1.5 * self.longest_step
            tests["closed"] = float(gap @ self.nodes[0].tangent) if near else np.nan
        return tests

    def _stability_tests(self, node: Node, previous: Node) -> dict[str, float]:
        """For the bifurcations that only a flow has."""
        values, earlier = node.facts["residents"], previous.facts["residents"]
        pace = self._pace(previous)
        if self.kind == "equilibrium":
            return {"hopf": critical_pair(values)[0] / pace}
        if self.kind == "fold":
            now, then = (np.poly(spectrum / pace)[-2] for spectrum in (values, earlier))
            other_pair = critical_pair(self._others(node))[0] / pace
            return {"bogdanov_takens": now.real / abs(then), "zero_hopf": other_pair}
        if self.kind != "hopf":
            return {}
        others, scale = self._others(node), self._regular_coefficient(previous)
        return {
            "bogdanov_takens": self._pair(node)[1] / np.abs(self._pair(previous)[1]),
            "zero_hopf": signed_least(others / pace),
            "double_hopf": critical_pair(others)[0] / pace,
            "generalized_hopf": self._regular_coefficient(node) / abs(scale) if scale else np.nan,
        }

    def _coefficient(self, node: Node) -> float:
        return (self.hopf(node) or {}).get("lyapunov_coefficient", np.nan)

    def _regular_coefficient(self, node: Node) -> float:
        """Without its pole at a zero-Hopf point, which would hide a zero in the same step."""
        return self._coefficient(node) * signed_least(self._others(node) / self._pace(node))

    def _described(self, what: str, node: Node, before: Node, after: Node) -> dict[str, Any] | None:
        """What there is to say of a zero of a test, or None if it is no special point."""
        turns = before.tangent[-1] * after.tangent[-1] < 0
        crosses = before.facts["crossing"] * after.facts["crossing"] < 0
        if what == "hopf":
            same_side = before.facts["sliding"] == after.facts["sliding"]
            return self._hopf_point(node, before) if same_side else None
        if what in ("fold", "branch_point") and turns and crosses:
            return None  # The tip of a pitchfork, which the straight branch locates better.
        if what == "generalized_hopf":  # Or else only the other eigenvalue passes zero.
            vanishes = abs(self._coefficient(node)) < AT_ZERO * abs(self._coefficient(before))
            return {} if vanishes else None
        return self._frequencies(what, node) if what in ("zero_hopf", "double_hopf") else {}

    def _frequencies(self, what: str, node: Node) -> dict[str, Any] | None:
        """None at a neutral saddle, or where a resident dying out has given the zero."""
        own = [self._pair(node)[1]] if self.kind == "hopf" else []
        other = [critical_pair(self._others(node))[1]] * (
            self.kind == "fold" or what == "double_hopf"
        )
        gone = node.facts["state"] < LEEWAY * self.space.scale
        if not min(own + other) > 0 or np.any(gone & self.free & self.space.logarithmic):
            return None
        first, *second = np.sqrt(sorted(own + other)).tolist()
        return {"frequency": first} | dict(zip(["second_frequency"], second))

    def happened(self, name: str, node: Node, before: Node, after: Node) -> str | None:
        what, _, number = name.partition(" ")
        if what == "closed":
            if np.linalg.norm(node.u - self.nodes[0].u) > 1e-6:
                return None
        elif what in ("extinct", "invader"):
            species = self.space.names[int(number)]
            node.facts["state"][int(number)] = 0.0
            exact = self.space.logarithmic & ~self._sharp  # Or else the other face locates it.
            if self.kind == "equilibrium" and exact[int(number)]:
                self.findings.add_point("branch_point", node.facts, species=species)
        elif what == "joint_invasion":
            species = self.space.names[node.facts[what][1]]
            self.findings.add_point("branch_point", node.facts, species=species)
        elif what not in ENDS and (more := self._described(what, node, before, after)) is not None:
            self.findings.add_point(what, node.facts, **more)
        # Stability changes exactly here, so the row itself is stable only if both sides are.
        node.facts["stable"] &= what in ENDS or (before.facts["stable"] and after.facts["stable"])
        self.nodes.append(node)
        if what == "invader" and not self.space.logarithmic[int(number)]:
            return "boundary"
        if what == "invader" and self.findings.partial:
            return "invaded"
        if (self.kind, what) == ("hopf", "bogdanov_takens"):
            return what
        if what == "extinct":
            return "boundary"
        return what if what in ENDS else None

    def visit(self, node: Node) -> tuple[Node, str | None]:
        self.nodes.append(node)
        self.square = self._pair(node)[1] if self.kind == "hopf" else 0.0
        reach = np.where(self.space.angle, 8.0, ESCAPED) * self.space.scale
        return node, "unbounded" if (np.abs(node.facts["state"]) > reach).any() else None


def _null_vector(matrix: Floats) -> Floats:
    """Of a matrix with one column more than it has rows."""
    rows = matrix / np.abs(matrix).max(axis=1, initial=1e-300, keepdims=True)
    return np.linalg.svd(np.vstack([rows, np.zeros(matrix.shape[1])])).Vh[-1]
