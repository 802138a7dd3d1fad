"""Pseudo-arclength continuation, for any problem that can correct a guess onto its curve."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from fastpop.kernels.system import Floats

LEAST_STEP = 100.0
"""In lengths of the last correction, as LOCATED is."""
GREATEST_TURN = 0.2
"""Radians in one step: little enough that a test is unlikely to change sign twice in it."""
FAILURES = (np.linalg.LinAlgError, ArithmeticError)
"""What an infinite or undefined number can raise."""
LOCATED, MOST_LOCATING = 0.1, 40


@dataclass
class Node:
    """A point of a curve, in its problem's own variables."""

    u: Floats
    tangent: Floats
    facts: dict[str, Any] = field(default_factory=dict)
    """Whatever the problem worked out there."""


class Problem(Protocol):
    """A curve, and the functions whose zeros on it matter."""

    longest_step: float
    greatest_turn: float
    most_steps: int
    converged: float
    """The length of a correction that ends them."""

    def correct(self, guess: Floats, direction: Floats) -> Node | None:
        """The point on the plane through `guess` that is normal to `direction`."""

    def round_corner(self, node: Node) -> Node | None:
        """A point just beyond `node`, from which no step succeeds, if the curve has a corner there."""

    def inner(self, a: Floats, b: Floats) -> float:
        """The inner product in which steps are measured."""

    def tests(self, node: Node, previous: Node) -> Mapping[str, float]:
        """Test functions, of order one, by name. NaN where one means nothing."""

    def happened(self, name: str, node: Node, before: Node, after: Node) -> str | None:
        """Take note of a zero at `node`, between two others. Returns a reason to stop, if any."""

    def visit(self, node: Node) -> tuple[Node, str | None]:
        """Take note of a point. Returns it, perhaps in new variables, and any reason to stop."""


NOISE = 1e-7
"""A test function that is smaller than this on both sides has not changed sign."""


def trace(problem: Problem, start: Node, first_step: float) -> str:
    """Follow a curve from a point of it. Returns why it ended."""
    try:
        return _trace(problem, start, first_step)
    except FAILURES:
        return "overflow"


def _trace(problem: Problem, start: Node, first_step: float) -> str:
    (node, reason), step = problem.visit(start), first_step
    for _ in range(problem.most_steps):
        if reason:
            return reason
        step = min(step, problem.longest_step)
        following = problem.correct(node.u + step * node.tangent, node.tangent)
        turn = np.inf if following is None else _turn(problem, node, following, step)
        if following is not None and turn <= problem.greatest_turn:
            zeros = _zeros(problem, node, following, step)
            growth = min(0.6 * problem.greatest_turn / (turn + 1e-9), 2.0)
            step *= growth
        elif (step := 0.4 * step) >= LEAST_STEP * problem.converged:
            continue
        elif following := problem.round_corner(node):
            zeros = [(name, node) for name in _sign_changes(problem, node, following)]
            step = first_step
        else:
            return "not_converged"
        for name, place in zeros:
            if reason := problem.happened(name, place, node, following):
                return reason
        node, reason = problem.visit(following)
    return reason or "step_limit"


def nearest_on_chords(path: Floats, u: Floats) -> Floats:
    """On each chord between a path's rows, the point that is nearest to u."""
    chords = np.diff(path, axis=0)
    along = ((u - path[:-1]) * chords).sum(axis=1) / (chords**2).sum(axis=1)
    return path[:-1] + np.clip(np.nan_to_num(along), 0, 1)[:, None] * chords


def _turn(problem: Problem, node: Node, following: Node, step: float) -> float:
    """The angle between tangents, or that which the correction implies, if it is greater."""
    miss = following.u - node.u - step * node.tangent
    cosine = min(problem.inner(node.tangent, following.tangent), 1.0)
    return max(float(np.arccos(max(cosine, -1.0))), problem.inner(miss, miss) ** 0.5 / step)


def _sign_changes(problem: Problem, a: Node, b: Node) -> dict[str, tuple[float, float]]:
    """The tests that change sign between two points, with their values at both."""
    before, after = problem.tests(a, a), problem.tests(b, a)
    return {
        name: (before[name], value)
        for name, value in after.items()
        if (before[name] >= 0 > value or before[name] < 0 <= value)
        and abs(value - before[name]) > NOISE
    }


def _zeros(problem: Problem, a: Node, b: Node, step: float) -> list[tuple[str, Node]]:
    found = [
        (*_locate(problem, a, b, step, name, *values), name)
        for name, values in _sign_changes(problem, a, b).items()
    ]
    return [(name, node) for _, node, name in sorted(found, key=lambda zero: zero[0])]


def _locate(
    problem: Problem, a: Node, b: Node, step: float, name: str, low: float, high: float
) -> tuple[float, Node]:
    """The Illinois method, on a cubic through both ends so as not to slip onto a crossing branch."""

    def at(s: float) -> Node | None:
        bow = step * s * (1 - s) * ((1 - s) * a.tangent - s * b.tangent)
        return problem.correct(a.u + s * s * (3 - 2 * s) * (b.u - a.u) + bow, a.tangent)

    ends, values, share, node = [0.0, 1.0], [low, high], 1.0, b
    for _ in range(MOST_LOCATING):
        s = (ends[0] * values[1] - ends[1] * values[0]) / (values[1] - values[0])
        closer = at(s) or at(s := s - 1e-7)  # Exactly on a branch point, no correction is possible.
        if closer is None or np.isnan(value := problem.tests(closer, a)[name]):
            break
        share, node = s, closer
        if value == 0 or abs(s - ends[1]) * step < LOCATED * problem.converged:
            break
        if (value < 0) == (values[1] < 0):
            values[0] /= 2
        else:
            ends[0], values[0] = ends[1], values[1]
        ends[1], values[1] = s, value
    return share, node
