"""Lower a model's equations to the programs that kernels run."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fastpop.kernels.program import Instruction, Op, Program
from fastpop.kernels.system import Floats, Parameters
from fastpop.model.calculus import derivatives, per_capita
from fastpop.model.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    evaluate,
    fold,
    parameter,
    state,
    substitute,
    walk,
)
from fastpop.model.jumps import jump_with_states, time_to_next_jump

_LOWEST = -math.nextafter(math.inf, 0)


class Programs(NamedTuple):
    """Everything about a model that does not depend on its values."""

    logarithmic: tuple[bool, ...]
    unfloored: tuple[bool, ...]
    """The states for which zero is invariant, so that their smallest values still matter."""
    rates: Program
    jacobian: Program
    next_jump: Program | None
    continuous: bool
    rows: tuple[Expr, ...]
    """What the programs read as parameters: every largest subexpression free of variables.

    The period of the forcing, if there is one, comes first.
    """


@functools.lru_cache(maxsize=64)
def lower(
    equations: tuple[Expr, ...], population: tuple[bool, ...], period: Expr | None, plain: bool
) -> Programs:
    """The programs for these time derivatives, of which `population` marks the non-negative.

    `plain` ones use no logarithms, and hold only while the states that could use them are positive.
    """
    states = [state(i) for i in range(len(equations))]
    factored = [per_capita(f, x) for f, x in zip(equations, states)]
    clamped = [p and g is None for g, p in zip(factored, population)]
    logarithmic = tuple(p and not c and not plain for p, c in zip(population, clamped))
    growth = [g if g and log else f for g, f, log in zip(factored, equations, logarithmic)]
    contained = _self_contained(equations, population)
    rates = _in_coordinates(growth, logarithmic, clamped if plain else population)
    jacobian = [*(derivatives(growth, x) for x in [*states, TIME]), growth]
    rows: dict[Expr, int] = {} if period is None else {period: 0}
    wait = time_to_next_jump(equations)
    return Programs(
        logarithmic=logarithmic,
        unfloored=tuple(g is not None or closed for g, closed in zip(factored, contained)),
        rates=_assemble(rates, rows),
        jacobian=_assemble([entry for row in zip(*jacobian) for entry in row], rows),
        next_jump=None if wait is None else _assemble([wait], rows),
        continuous=not jump_with_states(equations),
        rows=tuple(rows),
    )


@functools.lru_cache(maxsize=64)
def quicker(program: Program, logarithmic: tuple[bool, ...]) -> Program:
    """The program with the states taken from their logarithms to only eight digits."""
    code = program.instructions
    logarithms = {
        k for k, (op, _, row) in enumerate(code) if op == Op.STATE and logarithmic[int(row)]
    }
    quick = (
        s._replace(op=Op.QUICK_EXP) if s.op == Op.EXP and s.operands[0] in logarithms else s
        for s in code
    )
    return program._replace(instructions=tuple(quick))


def parameter_rows(rows: Sequence[Expr], named: Mapping[str, Floats | float]) -> Parameters:
    """Work out rows from all the parameters, in order: numbers, or arrays with one per point."""
    values = evaluate(rows, {parameter(i): value for i, value in enumerate(named.values())})
    varying = [i for i, row in enumerate(values) if np.ndim(row)]
    return Parameters(
        fixed=np.array([0.0 if np.ndim(row) else row for row in values], np.float64),
        rows=np.array(varying, np.int64),
        varied=np.column_stack([values[i] for i in varying]) if varying else np.empty((1, 0)),
    )


def _self_contained(equations: Sequence[Expr], population: Sequence[bool]) -> tuple[bool, ...]:
    """The populations that receive nothing from outside: they stay at zero if all are zero."""
    members = tuple(population)
    while True:
        at_zero = substitute(equations, {state(i): ZERO for i, m in enumerate(members) if m})
        kept = tuple(member and rate is ZERO for member, rate in zip(members, at_zero))
        if kept == members:
            return members
        members = kept


def _in_coordinates(
    growth: Sequence[Expr], logarithmic: Sequence[bool], population: Sequence[bool]
) -> list[Expr]:
    """Growth as a function of the coordinates, with no population able to leave through zero."""
    states = {}
    for i, (is_log, is_population) in enumerate(zip(logarithmic, population)):
        if is_population:
            states[state(i)] = apply(Op.EXP, state(i)) if is_log else apply(Op.MAX, state(i), ZERO)
    rates = substitute(growth, states)
    for i, rate in enumerate(rates):
        if logarithmic[i]:  # An absent species' growth may be undefined, and must not matter.
            rates[i] = apply(Op.IF_LESS, state(i), _LOWEST, ZERO, rate)
        elif population[i]:
            rates[i] = apply(Op.IF_LESS, ZERO, state(i), rate, apply(Op.MAX, rate, ZERO))
    return rates


def _varies(node: Expr) -> bool:
    return bool(node.variables)


def _assemble(outputs: Sequence[Expr], rows: dict[Expr, int]) -> Program:
    """A program for the outputs. Adds the parameter rows that it needs to `rows`."""

    def without_slow_division(node: Expr, operands: list[Expr]) -> Expr:
        if operands and node.op == Op.DIVIDE and not _varies(operands[1]):
            return operands[0] * (ONE / operands[1])
        return apply(node.op, *operands) if operands else node

    outputs = fold(outputs, without_slow_division, _varies)
    positions = {node: i for i, node in enumerate(walk(outputs, _varies))}
    instructions = [
        Instruction(node.op, tuple(positions[a] for a in node.operands), node.value)
        if _varies(node) or node.op == Op.NUMBER
        else Instruction(Op.PARAMETER, (), rows.setdefault(node, len(rows)))
        for node in positions
    ]
    return Program(tuple(instructions), tuple(positions[node] for node in outputs))
