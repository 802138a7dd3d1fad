"""Turn expressions into programs, and work out the rows of parameters that those read."""

import collections
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastpop.kernels.programs.program import Instruction, Op, Program
from fastpop.kernels.system import UNSET, Parameters
from fastpop.model import jumps
from fastpop.model.expression import (
    ONE,
    Expr,
    evaluate,
    fold,
    nodes_of,
    parameter,
    rebuilt,
    varies,
    walk,
)

Rows = dict[Expr, int]
"""What programs read as parameters: every largest subexpression that is free of variables, and any
variable that a stepper holds still."""


def _may_divide(node: Expr) -> bool:
    return varies(node) and bool(node.ops & 1 << Op.DIVIDE)


def assemble(outputs: Sequence[Expr], rows: Rows) -> Program:
    """A program for the outputs. Adds the parameter rows that it needs to `rows`."""
    exact = set(walk(jumps.sides(outputs)))  # A rounding error would move a jump by a whole count.

    def without_slow_division(node: Expr, operands: list[Expr]) -> Expr:
        if operands and node.op == Op.DIVIDE and not varies(operands[1]) and node not in exact:
            return operands[0] * (ONE / operands[1])
        return rebuilt(node, operands)

    outputs = fold(outputs, without_slow_division, _may_divide)
    positions = {node: i for i, node in enumerate(walk(outputs, varies))}
    instructions = [
        Instruction(node.op, tuple(positions[a] for a in node.operands), node.value)
        if node.op == Op.NUMBER or (varies(node) and node not in rows)
        else Instruction(Op.PARAMETER, (), rows.setdefault(node, len(rows)))
        for node in positions
    ]
    return Program(tuple(instructions), tuple(positions[node] for node in outputs))


def with_reciprocals(outputs: Sequence[Expr]) -> list[Expr]:
    """With one division by each divisor, since a division takes as long as ten products."""
    exact = set(walk(jumps.sides(outputs)))
    quotients = {node for node in nodes_of(outputs, Op.DIVIDE) if varies(node)} - exact
    uses = collections.Counter(node.operands[1] for node in quotients)

    def rule(node: Expr, operands: list[Expr]) -> Expr:
        if operands and node in quotients and uses[node.operands[1]] > 1:
            return operands[0] * (ONE / operands[1])
        return rebuilt(node, operands)

    return fold(outputs, rule, _may_divide)


@functools.lru_cache(maxsize=64)
def quicker(program: Program, logarithmic: tuple[bool, ...]) -> Program:
    """The program with the states taken from their logarithms to only eight digits."""
    code = program.instructions
    rows = np.flatnonzero(logarithmic).tolist()
    logarithms = {k for k, (op, _, row) in enumerate(code) if op == Op.STATE and row in rows}
    quick = (
        s._replace(op=Op.QUICK_EXP) if s.op == Op.EXP and s.operands[0] in logarithms else s
        for s in code
    )
    return program._replace(instructions=tuple(quick))


class RowValues:
    """Works out rows from all the parameters once, and after that only those that a change affects."""

    def __init__(self, rows: Sequence[Expr], values: Mapping[str, float]) -> None:
        self._rows, self._leaves = rows, {name: parameter(i) for i, name in enumerate(values)}
        self._given = dict(zip(self._leaves.values(), values.values()))
        self._given |= {row: UNSET for row in rows if varies(row)}
        self._fixed = np.array(evaluate(rows, self._given), np.float64)
        self._affected: dict[tuple[str, ...], list[int]] = {}

    def with_values(self, changed: Mapping[str, Any]) -> Parameters:
        """Each is a number, or an array with one for each point."""
        given = {self._leaves[name]: changed[name] for name in changed if name in self._leaves}
        if (names := tuple(changed)) not in self._affected:
            uses: list[bool] = fold(self._rows, lambda node, parts: node in given or any(parts))
            self._affected[names] = np.flatnonzero(uses).tolist()
        places, fixed, varied = self._affected[names], self._fixed.copy(), {}
        values = evaluate([self._rows[k] for k in places], collections.ChainMap(given, self._given))
        for k, value in zip(places, values):
            if np.ndim(value):
                varied[k] = value
            fixed[k] = UNSET if k in varied else value
        columns = np.column_stack(list(varied.values())) if varied else np.empty((1, 0))
        return Parameters(fixed, np.array(list(varied), np.int64), columns)


def add_rows(roots: Sequence[Expr], rows: Rows) -> None:
    """Those from which NumPy can work out some expressions."""
    for node in walk(roots, varies):
        if not varies(node):
            rows.setdefault(node, len(rows))
