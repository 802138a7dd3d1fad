"""The surfaces on which rates jump or conditions turn, and the rates on either side and along them.

A threshold has a *margin*, and a *level* that tells which side a state is on: the margin's sign for
a switch, and its whole part for a floor. At a fixed level the rates are smooth.
"""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fastpop.kernels.programs.program import Op
from fastpop.model.calculus import along, derivatives
from fastpop.model.coordinates import Coordinates
from fastpop.model.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    evaluate,
    fold,
    having,
    if_less,
    nodes_of,
    number,
    rebuilt,
    state,
    substitute,
    walk,
)

PROPORTIONAL = 1e-9
"""Two margins whose ratio varies by less belong to one threshold."""
STEEPNESS = 8.0
"""`at_rest` blends the sides within about the reciprocal of this, in units, of a threshold."""
EDGE = number(1e-15)
_PARTIAL = (Op.LOG, Op.SQRT, Op.POWER)

Key = tuple[Expr, ...]


class Threshold(NamedTuple):
    """All the switches that turn on one surface, or one floor."""

    sides: Key
    """The two operands that the first switch compares, or the floor's one."""
    signs: dict[Key, Expr]
    """For each switch, the sign of its own margin against that of the first."""

    @property
    def is_floor(self) -> bool:
        return len(self.sides) == 1

    @property
    def margin(self) -> Expr:
        return self.sides[0] if self.is_floor else self.sides[0] - self.sides[1]

    def edge_of(self, kinds: Coordinates) -> int | None:
        """The population whose zero it lies on, as that of x <= 0 does."""
        for i in np.flatnonzero(kinds.population).tolist():
            if not kinds.logarithmic[i] and {*self.sides} == {state(i), ZERO}:
                return int(i)
        return None


def _key(node: Expr) -> Key:
    return node.operands[:2] if node.op in (Op.SWITCH, Op.FLOOR) else ()


def find_thresholds(growth: Sequence[Expr], conditions: Sequence[Expr] = ()) -> list[Threshold]:
    """Those that the states cross, and in conditions also those that time does. Inner ones are first."""
    found: list[Threshold] = []
    watched = set(walk(conditions))
    for node in nodes_of([*growth, *conditions], Op.SWITCH, Op.FLOOR):
        key, counted = _key(node), -1 if node in watched else ~TIME.variables
        if not any(a.variables & counted for a in key) or any(key in t.signs for t in found):
            continue
        new = Threshold(key, {key: ONE})
        for old in (old for old in found if not old.is_floor and not new.is_floor):
            if sign := _orientation(old.margin, new.margin):
                old.signs[key] = sign
                break
        else:
            found.append(new)
    return found


def _orientation(a: Expr, b: Expr) -> Expr | None:
    """The sign of their ratio, if only parameters change that ratio."""
    if a.variables != b.variables:
        return None
    draw, leaves = np.random.RandomState(5).uniform, [n for n in walk([a, b]) if not n.operands]
    values = {n: draw(0.2, 3, (4, 8 if n.variables else 1)) for n in leaves if n.op != Op.NUMBER}
    [ratio] = evaluate([a / b], values)
    if not np.isfinite(ratio).all() or np.any(np.ptp(ratio, 1) >= PROPORTIONAL * abs(ratio[:, 0])):
        return None
    anywhere = {n: number(values[n][0, 0]) for n in leaves if n.variables}
    return if_less(substitute([a * b], anywhere)[0], ZERO, -ONE, ONE)


def at_levels(
    roots: Sequence[Expr], thresholds: Sequence[Threshold], levels: Sequence[Expr]
) -> list[Expr]:
    """With each threshold's side taken from its level, wherever the state is."""
    signed = {key: sign * m for t, m in zip(thresholds, levels) for key, sign in t.signs.items()}

    def rule(node: Expr, operands: list[Expr]) -> Expr:
        if _is_root_of_a_margin(node, thresholds):
            return apply(node.op, apply(Op.MAX, operands[0], ZERO), *operands[1:])
        if (level := signed.get(_key(node))) is None:
            return rebuilt(node, operands)
        if node.op == Op.FLOOR:
            return level
        below, above = operands[2:]
        return if_less(level, ZERO, _or_else(below, above), _or_else(above, below))

    return fold(roots, rule, having(Op.SWITCH, Op.FLOOR, Op.SQRT, Op.POWER))


def _is_root_of_a_margin(node: Expr, thresholds: Sequence[Threshold]) -> bool:
    """Such a term is carried a little beyond its threshold as zero, so that sliding can use it."""
    if node.op == Op.SQRT or (node.op == Op.POWER and node.operands[1].value % 1):
        return any(_orientation(t.margin, node.operands[0]) for t in thresholds)
    return False


def _or_else(branch: Expr, other: Expr) -> Expr:
    """A step ends a little beyond its threshold, where its own branch may be undefined."""
    if not any(node.op in _PARTIAL and node.variables for node in walk([branch])):
        return branch
    return if_less(apply(Op.ABS, branch), np.inf, branch, other)


class Sides(NamedTuple):
    """Growth on both sides of one threshold, which may be a different one from lane to lane."""

    below: list[Expr]
    above: list[Expr]
    margin: Expr
    """Zero on it."""
    reach: Expr
    """The change in the margin as each coordinate changes by what counts as one."""
    push_below: Expr
    push_above: Expr
    """How fast the margin rises, on each side."""

    @property
    def balance(self) -> Expr:
        """Filippov's share of the upper side, with which the margin stays as it is."""
        return self.push_below / (self.push_below - self.push_above)

    def blend(self, share: Expr) -> list[Expr]:
        return [low + share * (high - low) for low, high in zip(self.below, self.above)]


def _pushes(margins: Sequence[Expr], growth: Sequence[Expr], kinds: Coordinates) -> list[Expr]:
    return along(margins, kinds.motion(growth) | {TIME: ONE})


def can_slide(threshold: Threshold, growth: Sequence[Expr]) -> bool:
    """Whether it is in the rate of any state that moves its margin."""
    rates = [rate for i, rate in enumerate(growth) if threshold.margin.depends_on(state(i))]
    return any(_key(node) in threshold.signs for node in walk(rates))


TWO_THRESHOLDS = "Rest on two thresholds at once is not looked for."


def may_slide_on_two(rates: Sequence[Expr]) -> bool:
    """Whether two thresholds that can be slid along may meet, as those on one state do not."""
    watched = [t.margin.variables for t in find_thresholds(rates) if can_slide(t, rates)]
    return len(watched) > 1 and functools.reduce(operator.or_, watched).bit_count() > 1


def _reach(margin: Expr, kinds: Coordinates, widths: Sequence[float]) -> Expr:
    units = [state(i) if kinds.logarithmic[i] else number(width) for i, width in enumerate(widths)]
    slopes = (along([margin], {state(i): unit})[0] for i, unit in enumerate(units))
    return sum((apply(Op.ABS, slope) for slope in slopes), number(1e-100))


def sides_of(
    growth: Sequence[Expr],
    kinds: Coordinates,
    widths: Sequence[float],
    thresholds: Sequence[Threshold],
    levels: tuple[Sequence[Expr], Sequence[Expr]],
    chosen: Callable[[Mapping[int, Expr]], Expr],
) -> Sides:
    """Between the lower and the upper `levels`. `chosen` picks a threshold's entry from a table."""
    below, above = (at_levels(growth, thresholds, side) for side in levels)
    slippery = [k for k, threshold in enumerate(thresholds) if can_slide(threshold, growth)]
    margins = at_levels([thresholds[k].margin for k in slippery], thresholds, levels[0])
    offsets = [m - levels[1][k] if thresholds[k].is_floor else m for k, m in zip(slippery, margins)]
    reaches = [_reach(margin, kinds, widths) for margin in margins]
    columns = offsets, reaches, _pushes(margins, below, kinds), _pushes(margins, above, kinds)
    return Sides(below, above, *(chosen(dict(zip(slippery, column))) for column in columns))


def sliding(sides: Sides, is_sliding: Expr) -> list[Expr]:
    """Filippov's growth where `is_sliding` is above zero. It also draws any drift back in."""
    share = sides.balance
    share += share * (ONE - share) * sides.margin / sides.reach
    return [if_less(ZERO, is_sliding, *pair) for pair in zip(sides.blend(share), sides.below)]


class Rest(NamedTuple):
    """A growth whose roots are the equilibria on either side of the thresholds, and those on them."""

    growth: list[Expr]
    across: Expr
    """At a root on a threshold, the eigenvalue that stands for motion across it. Elsewhere zero.

    It is NaN at a root of one side's rates that lies right on the threshold, if the other repels.
    """


def at_rest(growth: Sequence[Expr], kinds: Coordinates, widths: Sequence[float]) -> Rest:
    """Blend the sides of the nearest threshold, by the balance plus a multiple of the margin.

    Where that share is between 0 and 1 the margin changes in proportion to itself, so a root lies
    on the threshold. Where it is cut off, the balance of a root is 0 or 1, so that root is on the
    side whose rates it has. Unlike the rates, the blend is continuous, as Newton's method needs.
    """
    thresholds = [t for t in find_thresholds(growth) if can_slide(t, growth)]
    if not thresholds:
        return Rest(list(growth), ZERO)
    naturals, lower, upper, distances = [], [], [], []
    for t in thresholds:
        high = apply(Op.FLOOR, t.margin + 0.5) if t.is_floor else ONE
        sign = if_less(t.margin, ZERO, -ONE, if_less(ZERO, t.margin, ONE, ZERO))
        naturals.append(apply(Op.FLOOR, t.margin) if t.is_floor else sign)
        lower.append(high - 1 if t.is_floor else -ONE)
        upper.append(high)
        offset = t.margin - high if t.is_floor else t.margin
        distances.append(apply(Op.ABS, offset) / _reach(t.margin, kinds, widths))

    def nearest(table: Mapping[int, Expr]) -> Expr:
        value, least = table[0], distances[0]
        for k in range(1, len(table)):
            value = if_less(distances[k], least, table[k], value)
            least = if_less(distances[k], least, distances[k], least)
        return value

    def levels(own: Sequence[Expr]) -> list[Expr]:
        places = range(len(own))
        return [nearest({j: own[k] if j == k else naturals[k] for j in places}) for k in places]

    sides = sides_of(growth, kinds, widths, thresholds, (levels(lower), levels(upper)), nearest)
    jump, steepness = sides.push_above - sides.push_below, number(STEEPNESS) / sides.reach
    share = sides.balance + steepness * sides.margin
    size = apply(Op.ABS, jump)
    # No population is beyond its zero, so there the rates of that side count as a balance.
    spare = nearest(
        {k: ZERO if t.edge_of(kinds) is None else EDGE for k, t in enumerate(thresholds)}
    )
    low, high = -spare, ONE + spare
    inside = if_less(ZERO, size, if_less(low, share, if_less(share, high, ONE, ZERO), ZERO), ZERO)
    clipped = if_less(low, share, if_less(share, high, share, ONE), ZERO)
    share = if_less(ZERO, size, clipped, if_less(sides.margin, ZERO, ZERO, ONE))
    one_sided = if_less(ZERO, jump, apply(Op.IMPULSE, sides.margin, ZERO), ZERO)
    return Rest(sides.blend(share), if_less(ZERO, inside, steepness * jump, one_sided))


def fence(conditions: Sequence[Expr], n: int) -> Expr:
    """Zero, but with no bounds over a box in which a condition may turn."""
    margins = [node for node in walk(conditions) if _key(node)]
    slopes = [slope for i in range(n) for slope in derivatives(margins, state(i))]
    return sum(nodes_of(slopes, Op.IMPULSE), ZERO)
