"""Discrete time: the next values of the states, and the changes that stand for their rates."""

from collections.abc import Sequence

from fastpop.kernels.programs.program import Op
from fastpop.model.calculus import per_capita
from fastpop.model.events import Event
from fastpop.model.expression import ONE, TIME, ZERO, Expr, apply, state, substitute

TRUTH = 1e-300
"""A condition holds above this. A switch at zero itself would have no derivative while it is false."""


def changes(values: Sequence[Expr]) -> tuple[Expr, ...]:
    """From next values. A fixed point is a root of these, and a conserved sum cancels in them."""
    return tuple(value - state(i) for i, value in enumerate(values))


def next_values(rates: Sequence[Expr]) -> list[Expr]:
    """The reverse of `changes`. It adds nothing back, since that would lose a small value."""

    def undone(change: Expr, x: Expr) -> Expr:
        if change.op == Op.SUBTRACT and change.operands[1] is x:
            return change.operands[0]
        return ZERO if change is -x else change + x

    return [undone(change, state(i)) for i, change in enumerate(rates)]


def with_events(
    values: Sequence[Expr], events: Sequence[Event], population: Sequence[bool]
) -> list[Expr]:
    """Next values, after each event that is due by the end of the step has had its turn."""

    def as_seen(values: Sequence[Expr]) -> dict[Expr, Expr]:
        held = (apply(Op.MAX, v, ZERO) if p else v for v, p in zip(values, population))
        return {state(i): value for i, value in enumerate(held)} | {TIME: TIME + 1}

    stepped, now = as_seen(values), list(values)
    for event in events:
        due, seen = _is_due(event, stepped), as_seen(now)
        for i, formula in enumerate(event.sets):
            # A multiple of a population needs no floor, which would hide the factors of its logarithm.
            own = {state(i): now[i]} if per_capita(formula, state(i)) else {}
            now[i] = apply(Op.SWITCH, ZERO, due, substitute([formula], seen | own)[0], now[i])
    return now


def _is_due(event: Event, stepped: dict[Expr, Expr]) -> Expr:
    """Above zero if it is."""
    if event.when:
        [after] = substitute([event.when], stepped)
        held = apply(Op.SWITCH, TRUTH, apply(Op.ABS, event.when), ZERO, apply(Op.ABS, after))
        return held - TRUTH
    assert event.first_date
    late = TIME + 1 - event.first_date
    if event.every:
        late -= event.every * apply(Op.MAX, apply(Op.FLOOR, (late + 0.5) / event.every), ZERO)
    return ONE * 0.5 - apply(Op.ABS, late)
