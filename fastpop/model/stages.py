"""Find the populations that receive nothing from outside a group, and so can die out with it."""

from collections.abc import Collection, Container, Sequence

from fastpop.kernels.programs.program import Op
from fastpop.model.expression import ZERO, Expr, fold, rebuilt, state


def at_zero(equations: Sequence[Expr], zeros: Container[Expr]) -> list[Expr]:
    """With some states at zero. A share of nothing, such as S I / (S + I), is taken to be nothing."""

    def rule(node: Expr, operands: list[Expr]) -> Expr:
        if node in zeros or (node.op == Op.DIVIDE and operands[0] is ZERO):
            return ZERO
        return rebuilt(node, operands)

    return fold(equations, rule)


def closed_part(equations: Sequence[Expr], members: Collection[int]) -> set[int]:
    """The largest set of the members that all stay at zero once all are zero."""
    return _without_fed(equations, set(members), members, needed=())


def group_numbers(equations: Sequence[Expr], members: Collection[int]) -> tuple[int, ...]:
    """For each state, the number of the smallest closed set of members that holds it, or -1."""
    numbers, rest = [-1] * len(equations), closed_part(equations, members)
    while rest:
        group, number = _smallest_closed(equations, rest), max(numbers) + 1
        for i in group:
            numbers[i] = number
        rest = closed_part(equations, rest - group)
    return tuple(numbers)


def _smallest_closed(equations: Sequence[Expr], members: set[int]) -> set[int]:
    needed: set[int] = set()
    for i in sorted(members):
        if i not in members:
            continue
        others = members - {i}
        if smaller := _without_fed(equations, others, _users(equations, others, [i]), needed):
            members = smaller
        else:
            needed.add(i)
    return members


def _without_fed(
    equations: Sequence[Expr], members: set[int], suspects: Collection[int], needed: Collection[int]
) -> set[int]:
    """Drop members that are fed from outside, until none is. Empty if a `needed` one must go."""
    while suspects:
        rates = at_zero([equations[i] for i in suspects], set(map(state, members)))
        fed = {i for i, rate in zip(suspects, rates) if rate is not ZERO}
        if not fed.isdisjoint(needed):
            return set()
        members = members - fed
        suspects = _users(equations, members, fed)
    return members


def _users(equations: Sequence[Expr], members: set[int], used: Collection[int]) -> list[int]:
    bits = sum(state(j).variables for j in used)
    return [i for i in members if equations[i].variables & bits]
