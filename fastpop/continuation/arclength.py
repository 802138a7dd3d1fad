"""Pseudo-arclength continuation, for any problem that can correct a guess onto its curve."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from fastpop.kernels.system import Floats

LEAST_STEP, GREATEST_TURN = 1e-8, 0.2
LOCATED, MOST_LOCATING = 1e-11, 40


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
    most_steps: int

    def correct(self, guess: Floats, direction: Floats) -> Node | None:
        """The point on the plane through `guess` that is normal to `direction`."""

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
    (node, reason), step = problem.visit(start), first_step
    for _ in range(problem.most_steps):
        if reason:
            return reason
        following = problem.correct(node.u + step * node.tangent, node.tangent)
        turn = np.inf if following is None else _turn(problem, node, following, step)
        if following is None or turn > GREATEST_TURN:
            step *= 0.4
            reason = "not_converged" if step < LEAST_STEP else None
            continue
        for name, place in _zeros(problem, node, following, step):
            if reason := problem.happened(name, place, node, following):
                return reason
        step = min(step * min(0.6 * GREATEST_TURN / (turn + 1e-9), 2.0), problem.longest_step)
        node, reason = problem.visit(following)
    return reason or "step_limit"


def _turn(problem: Problem, node: Node, following: Node, step: float) -> float:
    """The angle between tangents, or that which the correction implies, if it is greater."""
    miss = following.u - node.u - step * node.tangent
    cosine = min(problem.inner(node.tangent, following.tangent), 1.0)
    return max(float(np.arccos(max(cosine, -1.0))), problem.inner(miss, miss) ** 0.5 / step)


def _zeros(problem: Problem, a: Node, b: Node, step: float) -> list[tuple[str, Node]]:
    before, after = problem.tests(a, a), problem.tests(b, a)
    found = [
        (*_locate(problem, a, b, step, name, before[name], value), name)
        for name, value in after.items()
        if (before[name] >= 0 > value or before[name] < 0 <= value)
        and abs(value - before[name]) > NOISE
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
        if value == 0 or abs(s - ends[1]) * step < LOCATED:
            break
        if (value < 0) == (values[1] < 0):
            values[0] /= 2
        else:
            ends[0], values[0] = ends[1], values[1]
        ends[1], values[1] = s, value
    return share, node
