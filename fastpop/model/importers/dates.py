"""The dates on which a condition on time turns true, as formulas in the parameters.

Each comparison that is linear in time changes on one date. So the condition can be worked out just
before, on and just after each such date. One with `mod` is followed through a single period.
"""

from collections.abc import Sequence
from typing import NamedTuple

from fastpop.kernels.programs.program import Op
from fastpop.model.calculus import derivatives
from fastpop.model.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    fold,
    nodes_of,
    number,
    state,
    substitute,
    walk,
)
from fastpop.model.functions import COMPARISONS, FUNCTIONS
from fastpop.model.importers.symbols import fixed_value

MOST_COMPARISONS, MOST_MOVABLE = 64, 6
"""Of time in one condition, and of its inequalities whose order depends on parameters."""
SAME = 1e-12
"""Dates that differ by a smaller share are one."""

_BEFORE, _ON, _AFTER = -1, 0, 1
_and, _or, _not, _if = (FUNCTIONS[name].build for name in ("and", "or", "not", "if"))


class Date(NamedTuple):
    """With `every`, a series. It counts only where `holds`, and if `first` is not before 0."""

    first: Expr
    every: Expr | None
    holds: Expr


class _Comparison(NamedTuple):
    """A switch whose two sides are equal on a date. With no `slope`, it asks only if they are."""

    switch: Expr
    date: Expr
    slope: Expr | None


def dates_of(condition: Expr) -> list[Date] | None:
    """None unless it can turn true only on known dates. They are right if `every` is above zero."""
    condition = _with_plain_floors(condition)
    floors = [node for node in walk([condition]) if node.op == Op.FLOOR and node.depends_on(TIME)]
    if not floors:
        calendar = _Calendar.of(condition, ONE, ZERO)
        return calendar.once() if calendar else None
    return _series(condition, floors[0]) if len(floors) == 1 else None


def date_of(switch: Expr) -> Expr | None:
    """The date on which a comparison changes, if it is linear in time."""
    return found.date if (found := _comparison(switch)) else None


def switches(condition: Expr) -> list[Expr]:
    """All its comparisons."""
    return nodes_of([condition], Op.SWITCH)


def margin(switch: Expr) -> Expr:
    """What is zero where a comparison changes."""
    return equated(switch) or switch.operands[0] - switch.operands[1]


def equated(node: Expr) -> Expr | None:
    """What a switch compares with zero, if it asks only whether the two are equal."""
    if node.op == Op.SWITCH and node.operands[0] is ZERO and node.operands[1].op == Op.ABS:
        return node.operands[1].operands[0]
    return None


def _line(node: Expr) -> tuple[Expr, Expr] | None:
    """Its slope and its value at time 0, if it is linear in time and has no state in it."""
    if node.variables != TIME.variables:
        return None
    if any(part.variables and part.op in (Op.SWITCH, Op.FLOOR) for part in walk([node])):
        return None
    [slope] = derivatives([node], TIME)
    if slope.variables or slope is ZERO:
        return None
    return slope, substitute([node], {TIME: ZERO})[0]


def _root(line: Expr) -> Expr:
    """When it is zero."""
    while line.op == Op.DIVIDE:
        line = line.operands[0]
    return _over(-substitute([line], {TIME: ZERO})[0], *derivatives([line], TIME))


def _over(value: Expr, slope: Expr) -> Expr:
    """Their ratio, as a person would have written it."""
    if slope.op == Op.NUMBER and slope.value < 0:
        value, slope = -value, -slope
    if slope.op == Op.DIVIDE:
        value, slope = value * slope.operands[1], slope.operands[0]
    ratio = value / slope
    return number(float(f"{ratio.value:.15g}")) if ratio.op == Op.NUMBER else ratio


def _comparison(switch: Expr) -> _Comparison | None:
    if not (line := _line(margin(switch))):
        return None
    return _Comparison(switch, _root(margin(switch)), None if equated(switch) else line[0])


def _with_plain_floors(condition: Expr) -> Expr:
    """SBML's `rem` rounds towards zero. For a multiple of time, that is always down."""
    plain = {}
    for node in nodes_of([condition], Op.ABS):
        [ratio] = node.operands
        if (line := _line(ratio)) and line[1] is ZERO:
            quotient = FUNCTIONS["sign"].build(ratio) * apply(Op.FLOOR, node)
            plain[quotient] = apply(Op.FLOOR, ratio)
    return substitute([condition], plain)[0]


def _series(condition: Expr, floor: Expr) -> list[Date] | None:
    """For a condition with one floor of time in it."""
    if not (line := _line(*floor.operands)):
        return None
    slope, offset = line
    period, today = _over(ONE, slope), state(condition.variables.bit_length())
    condition = _with_limits_on(today, condition)
    if not _repeats(condition, floor, period):
        return None
    if not (calendar := _Calendar.of(substitute([condition], {floor: ZERO})[0], period, slope)):
        return None
    dates = calendar.repeated(_root(*floor.operands), offset)
    if not any(date.every for date in dates):
        return None  # The caller could not check that the period is above zero.
    return [
        date._replace(holds=substitute([date.holds], {today: TIME if date.every else ZERO})[0])
        for date in dates
    ]


def _with_limits_on(today: Expr, condition: Expr) -> Expr:
    """A limit such as t <= 20 is tested on each date of a series, with room for rounding."""

    def rule(node: Expr, parts: list[Expr]) -> Expr:
        limit = _comparison(node) if node.op == Op.SWITCH else None
        if limit and limit.slope and limit.slope.op == Op.NUMBER:
            nudged = today * (1 + SAME if limit.slope.value > 0 else 1 - SAME)
            parts[:2] = substitute(parts[:2], {TIME: nudged})
        return apply(node.op, *parts) if parts else node

    return fold([condition], rule)[0]


def _repeats(condition: Expr, floor: Expr, period: Expr) -> bool:
    """Whether every comparison is the same a period later, when the floor is greater by 1."""
    margins = [gap for gap in map(margin, switches(condition)) if gap.depends_on(TIME)]
    now = substitute(margins, {floor: ZERO})
    later = substitute(margins, {floor: ONE, TIME: TIME + period})
    return all(fixed_value(b - a) == 0 for a, b in zip(now, later))


class _Calendar(NamedTuple):
    """A condition in which time plays a part only through some comparisons."""

    condition: Expr
    comparisons: Sequence[_Comparison]
    unit: Expr
    """A length of time that is above zero."""

    @staticmethod
    def of(condition: Expr, unit: Expr, rising: Expr) -> "_Calendar | None":
        """A slope must be a number, or else `rising`, which is taken to be above zero.

        States may play a part only if the condition holds for mere instants.
        """
        signs: dict[Expr | None, Expr] = {rising: ONE, -rising: -ONE}
        comparisons = [
            found._replace(slope=signs.get(found.slope, found.slope))
            for found in filter(None, map(_comparison, switches(condition)))
        ]
        timed = [switch for switch in switches(condition) if margin(switch).depends_on(TIME)]
        movable = sum(found.date.op != Op.NUMBER for found in comparisons if found.slope)
        if not len(timed) == len(comparisons) <= MOST_COMPARISONS or movable > MOST_MOVABLE:
            return None
        if any(found.slope and found.slope.op != Op.NUMBER for found in comparisons):
            return None
        calendar = _Calendar(condition, comparisons, unit)
        between = calendar._with({found.switch: ONE for found in comparisons if not found.slope})
        return calendar if between is ZERO or condition.variables <= TIME.variables else None

    def _with(self, truths: dict[Expr, Expr]) -> Expr:
        """The condition, given whether some switches take their first branch."""

        def rule(node: Expr, parts: list[Expr]) -> Expr:
            if node in truths:
                return _if(truths[node], *parts[2:])
            return apply(node.op, *parts) if parts else node

        return fold([self.condition], rule)[0]

    def _less(self, a: Expr, b: Expr) -> Expr:
        gap = fixed_value((b - a) / self.unit)
        return COMPARISONS["<"](a, b) if gap is None else number(gap > 0)

    def _differ(self, a: Expr, b: Expr) -> Expr:
        return _or(self._less(a, b), self._less(b, a))

    def _truth(self, time: Expr, side: int) -> Expr:
        truths = {}
        for switch, date, slope in self.comparisons:
            if slope is None:
                truths[switch] = ONE if side else self._differ(time, date)
            elif slope.value > 0:
                truths[switch] = self._is_before(time, date, side == _BEFORE)
            else:
                truths[switch] = self._is_before(date, time, side == _AFTER)
        return self._with(truths)

    def _is_before(self, a: Expr, b: Expr, or_on: bool) -> Expr:
        return _not(self._less(b, a)) if or_on else self._less(a, b)

    def _turns(self, time: Expr, before: Expr) -> Expr:
        """Whether it turns true on a date or just after, given whether it held before."""
        return _if(self._truth(time, _ON), _not(before), self._truth(time, _AFTER))

    def _inner(self) -> list[tuple[Expr, Expr, Expr]]:
        """Each date, whether no earlier one is the same, and the condition just before it."""
        dates = list(dict.fromkeys(comparison.date for comparison in self.comparisons))
        found: list[tuple[Expr, Expr, Expr]] = []
        for date in dates:
            before, is_new = self._truth(date, _BEFORE), ONE
            if self._turns(date, before) is ZERO:
                continue
            for other, _, _ in found:
                is_new = _and(is_new, self._differ(date, other))
            found.append((date, is_new, before))
        return found

    def once(self) -> list[Date]:
        """For all time. Nothing comes before time 0, so a condition that holds then has not turned."""
        dates = []
        for date, is_new, before in self._inner():
            turns = self._turns(date, _if(self._less(ZERO, date), before, ONE))
            dates.append(Date(date, None, _and(is_new, turns)))
        return [date for date in dates if date.holds is not ZERO]

    def repeated(self, start: Expr, offset: Expr) -> list[Date]:
        """For the period from `start`. At time 0, `offset` periods have gone by since then."""
        period, end = self.unit, start + self.unit
        turns = [(start, self._turns(start, self._truth(end, _BEFORE)))]
        for date, is_new, before in self._inner():
            inside = _and(self._less(start, date), self._less(date, end))
            turns.append((date, _and(inside, _and(is_new, self._turns(date, before)))))
        dates = [Date(ZERO, None, self._turns(-apply(Op.FLOOR, offset) * period, ONE))]
        for date, holds in turns:
            if start is ZERO:
                first = period if date is ZERO else apply(Op.ABS, date)
            else:
                first = date + period * (apply(Op.FLOOR, -date / period + SAME) + 1)
            dates.append(Date(first, period, holds))
        return [date for date in dates if date.holds is not ZERO]
