"""Where a model's rates may jump: at the switches and floors in its equations."""

import functools
from collections.abc import Sequence

from fastpop.kernels.program import Op
from fastpop.model.calculus import derivatives
from fastpop.model.expression import TIME, ZERO, Expr, apply, walk

NEVER = 1e300


def _jumps(rates: Sequence[Expr]) -> list[Expr]:
    return [node for node in walk(rates) if node.op in (Op.SWITCH, Op.FLOOR)]


def _margins(rates: Sequence[Expr]) -> list[Expr]:
    """Expressions, one of which is zero at each jump."""
    margins = []
    for node in _jumps(rates):
        a = node.operands[0]
        margins += [a - node.operands[1]] if node.op == Op.SWITCH else [a - node, a - (node + 1)]
    return list(dict.fromkeys(margins))


def jump_with_states(rates: Sequence[Expr]) -> bool:
    """Whether a change of state can make a rate jump."""
    return any(margin.variables & ~TIME.variables for margin in _margins(rates))


def sides(rates: Sequence[Expr]) -> list[Expr]:
    """Expressions that all keep their values until a rate jumps."""
    return [
        apply(Op.SWITCH, *node.operands[:2], 1, 0) if node.op == Op.SWITCH else node
        for node in _jumps(rates)
    ]


def time_to_next_jump(rates: Sequence[Expr]) -> Expr | None:
    """How long the rates stay clear of jumps that time alone brings, if there are any."""
    margins = [margin for margin in _margins(rates) if margin.variables == TIME.variables]
    slopes = derivatives(margins, TIME)
    bends = derivatives(slopes, TIME)
    series = zip(margins, slopes, bends, derivatives(bends, TIME))
    waits = [_wait(*terms) for terms in series if terms[1] is not ZERO]
    return functools.reduce(functools.partial(apply, Op.MIN), waits) if waits else None


def _wait(margin: Expr, slope: Expr, bend: Expr, jerk: Expr) -> Expr:
    """The time to zero if the margin bends toward it: exact for a line, and early for a sine."""
    gap = apply(Op.ABS, margin)
    bend = (bend * bend + apply(Op.ABS, slope * jerk)) ** 0.5  # A sine's greatest, at any phase.
    closing = apply(Op.IF_LESS, margin, 0, slope, apply(Op.IF_LESS, 0, margin, -slope, 0))
    # The two forms of a quadratic's root, each used where it does not cancel.
    speeds = apply(Op.ABS, slope) + (slope * slope + gap * bend * 2) ** 0.5
    turning = apply(Op.IF_LESS, 0, bend, speeds / bend, NEVER)
    return apply(Op.IF_LESS, 0, closing, gap * 2 / speeds, turning)
