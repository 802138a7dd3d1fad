"""Where a model's rates may jump: at the switches and floors in its equations."""

import functools
from collections.abc import Mapping, Sequence

from fastpop.kernels.programs.program import Op
from fastpop.kernels.system import NEVER
from fastpop.model.bounds import Bounds, bounds_of
from fastpop.model.calculus import derivatives
from fastpop.model.expression import TIME, ZERO, Expr, apply, nodes_of


def _jumps(rates: Sequence[Expr]) -> list[Expr]:
    return nodes_of(rates, Op.SWITCH, Op.FLOOR)


def margins(rates: Sequence[Expr]) -> list[Expr]:
    """Expressions, one of which is zero at each jump."""
    found = []
    for node in _jumps(rates):
        a = node.operands[0]
        found += [a - node.operands[1]] if node.op == Op.SWITCH else [a - node, a - (node + 1)]
    return list(dict.fromkeys(found))


def jump_with_states(rates: Sequence[Expr]) -> bool:
    """Whether a change of state can make a rate jump."""
    return any(margin.variables & ~TIME.variables for margin in margins(rates))


def sides(rates: Sequence[Expr]) -> list[Expr]:
    """Expressions that all keep their values until a rate jumps."""
    return [
        apply(Op.SWITCH, *node.operands[:2], 1, 0) if node.op == Op.SWITCH else node
        for node in _jumps(rates)
    ]


def edges(rates: Sequence[Expr]) -> list[Expr]:
    """The `sides` that vary."""
    return [node for node in dict.fromkeys(sides(rates)) if node.variables]


def has_corners(rates: Sequence[Expr]) -> bool:
    """Whether a change of state can make the derivative of a rate jump."""
    corners = nodes_of(rates, Op.MIN, Op.MAX, Op.ABS, Op.IF_LESS)
    return any(a.variables & ~TIME.variables for node in corners for a in node.operands[:2])


def may_cross(edges: Sequence[Expr], box: Mapping[Expr, Bounds]) -> Expr:
    """Above zero unless every edge keeps its value throughout a box of states and times."""
    changes = [apply(Op.IF_LESS, low, high, 1, 0) for low, high in bounds_of(edges, box)]
    return sum(changes, ZERO)


def time_to_next(edges: Sequence[Expr]) -> Expr:
    """A guess at when time alone next brings an edge, which is exact if that is linear in time."""
    gaps = [margin for margin in margins(edges) if margin.variables == TIME.variables]
    waits = [
        apply(Op.IF_LESS, gap * slope, ZERO, -gap / slope, NEVER)
        for gap, slope in zip(gaps, derivatives(gaps, TIME))
    ]
    return functools.reduce(functools.partial(apply, Op.MIN), waits, ZERO + NEVER)
