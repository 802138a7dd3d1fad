"""The equilibrium that a model's stocks take under given efforts, one setting per lane.

Stocks and efforts are in units of their typical sizes. Each population is given a trickle of
immigrants, the square of a *blur*. It then never quite dies out, so the equilibrium passes smoothly
through extinctions and invasions, which are rounded off over about that blur.
"""

import math
from typing import NamedTuple

from fastpop.kernels.compiling.jit import inline, subroutine
from fastpop.kernels.programs.program import run
from fastpop.kernels.status import Status
from fastpop.kernels.system import Flags
from fastpop.kernels.vector import linalg
from fastpop.kernels.vector.block import Block, block
from fastpop.kernels.vector.simd import Mask, Row, any_lane, splat, where

OK = float(Status.OK)
COARSE, FINE = 3e-3, 1e-8
"""The blur of a search, and that of a result."""
STRIDE = 0.25
"""The most that a stock moves at once. A longer move might have leapt a fold."""
LEAST_EFFORT = 1e-30
"""It stands for none, at which a power of effort may have no slope."""
NEUTRAL = 1e-12
"""Of a stock's pace. Nothing holds a stock that returns to rest any slower."""
CORRECTIONS, CORRECTED = 10, 3e-2
MOST_STRIDES, SHORTEST_STRIDE = 200, 1e-3


class Formulas(NamedTuple):
    """Programs of n stocks, s total efforts and n + s weights, with their addresses."""

    slopes: int
    """Gives the n rates and the s revenues per unit of effort. Each row has its derivatives by the
    stocks and the efforts, and then its value, (n + s, n + s + 1)."""
    curvature: int
    """Gives the second derivatives of the weighted sum of those, (n + s, n + s)."""
    jacobian: int
    """Gives that of the model's own states, which come first, with no corner rounded."""
    states: int
    """How many those are."""
    discrete: bool
    population: Flags


class Position(NamedTuple):
    """Stocks, and the efforts under which they are at rest, or nearly."""

    whole: Block
    """The two that follow, as one."""
    stock: Block
    effort: Block
    """(fishermen, species)."""


class Stocks(NamedTuple):
    """Buffers for one thread."""

    formulas: Formulas
    parameters: Block
    pace: Block
    """A typical rate of each stock."""
    here: Position
    before: Position
    inputs: Block
    table: Block
    matrix: Block
    inverse: Block
    """Of minus the Jacobian."""
    response: Block
    """The change in the stocks by each total effort, and then Newton's step to rest, (n, s + 1)."""
    own: tuple[Block, Block, Block]
    scratch: linalg.Scratch


def make_position(n: int, m: int, s: int) -> Position:
    """Of n stocks, m fishermen and s species."""
    whole = block(n + m * s)
    return Position(whole, whole[:n], whole[n:].reshape(m, s, -1))


def make_stocks(formulas: Formulas, parameters: Block, pace: Block, m: int, s: int) -> Stocks:
    """For m fishermen and s species."""
    n, states = len(pace), formulas.states
    return Stocks(
        formulas=formulas,
        parameters=parameters,
        pace=pace,
        here=make_position(n, m, s),
        before=make_position(n, m, s),
        inputs=block(2 * (n + s)),
        table=block(n + s, n + s + 1),
        matrix=block(n, n),
        inverse=block(n, n),
        response=block(n, s + 1),
        own=(block(states, states), block(states, states), block(states, states)),
        scratch=linalg.make_scratch(states),
    )


@inline
def assign(lanes: Mask, source: Block, target: Block) -> None:
    """Overwrite some lanes of `target`."""
    for i in range(len(target)):
        target[i] = where(lanes, source[i], target[i])


@inline
def tabulate(stocks: Stocks) -> None:
    """Fill `table` at the present position."""
    x, effort, inputs = stocks.here.stock, stocks.here.effort, stocks.inputs
    for j in range(len(x)):
        inputs[j] = x[j]
    for k in range(len(effort[0])):
        total = splat(LEAST_EFFORT)
        for i in range(len(effort)):
            total += effort[i, k]
        inputs[len(x) + k] = total
    run(stocks.formulas.slopes, inputs, inputs, stocks.parameters, stocks.table)


@subroutine
def linearise(stocks: Stocks, blur: Row, drag: Row) -> Mask:
    """Fill `table`, `inverse` and `response`. False beyond a fold, where the determinant has turned.

    A rare population that grows is treated as one that barely declines, or Newton's step would aim
    at a negative root. `drag` makes the step one of implicit Euler, which follows the dynamics.
    """
    tabulate(stocks)
    table, x = stocks.table, stocks.here.stock
    n, last = len(x), len(table)
    for j in range(n):
        for column in range(n):
            stocks.matrix[j, column] = -table[j, column]
        stocks.matrix[j, j] += drag * stocks.pace[j]
        if stocks.formulas.population[j]:
            trickle = blur * blur * stocks.pace[j]
            surplus = table[j, last] + min(trickle, blur * stocks.pace[j] * x[j])
            stocks.matrix[j, j] += max(surplus, 0.0) / x[j]
            table[j, last] += trickle
    linalg.invert(stocks.matrix, stocks.inverse)
    size = splat(0.0)
    for j in range(n):
        for k in range(last - n + 1):
            total = splat(0.0)
            for row in range(n):
                total += stocks.inverse[j, row] * table[row, n + k]
            stocks.response[j, k] = total
            size += abs(total)
    return linalg.had_positive_determinant(stocks.matrix, n) & (size < math.inf)


@inline
def shift(stocks: Stocks, j: int, change: Row, blur: Row, lanes: Mask) -> None:
    """Move stock j. A population that would be lost is left within the blur of zero."""
    x = stocks.here.stock[j]
    moved = x + change
    if stocks.formulas.population[j]:
        moved = where(moved > 0.0, moved, min(0.1 * x, blur))
    stocks.here.stock[j] = where(lanes, moved, x)


@inline
def correct(stocks: Stocks, blur: Row, lanes: Mask) -> Row:
    """Take the step in `response`, of two strides at most. Returns its relative length."""
    x, last = stocks.here.stock, len(stocks.response[0]) - 1
    length = splat(0.0)
    for j in range(len(x)):
        change, most = stocks.response[j, last], 2.0 * STRIDE * (1.0 + abs(x[j]))
        length += abs(change) / (abs(x[j]) + (0.0 if stocks.formulas.population[j] else 1.0))
        shift(stocks, j, min(max(change, -most), most), blur, lanes)
    return length


@subroutine
def _settle(stocks: Stocks, lanes: Mask) -> Mask:
    """Bring the stocks to rest. True where they stay within a stride of `before`, and off a fold."""
    x, old, settled = stocks.here.stock, stocks.before.stock, splat(False)
    for _ in range(CORRECTIONS):
        lanes &= linearise(stocks, splat(COARSE), splat(0.0))
        length = correct(stocks, splat(COARSE), lanes)
        for j in range(len(x)):
            lanes &= abs(x[j] - old[j]) < STRIDE * max(abs(old[j]), 1.0)
        settled |= lanes & (length < CORRECTED)
        lanes &= ~settled
        if not any_lane(lanes):
            break
    return settled


@subroutine
def walk(stocks: Stocks, goal: Block, lanes: Mask) -> Mask:
    """Change the efforts gradually to `goal`. False where the stocks collapse, and it stops short."""
    here, before = stocks.here, stocks.before
    left, stride, arrived = splat(1.0), splat(1.0), splat(False)
    for _ in range(MOST_STRIDES):
        assign(lanes, here.whole, before.whole)
        share = min(stride / left, 1.0)
        for i in range(len(goal)):
            for k in range(len(goal[0])):
                effort = here.effort[i, k]
                here.effort[i, k] = where(lanes, effort + share * (goal[i, k] - effort), effort)
        settled = _settle(stocks, lanes)
        assign(lanes & ~settled, before.whole, here.whole)
        arrived |= settled & (share == 1.0)
        stride = min(stride, left)
        left, stride = where(settled, left - stride, left), stride * where(settled, 1.5, 0.4)
        lanes &= ~arrived & (stride > SHORTEST_STRIDE)
        if not any_lane(lanes):
            break
    return arrived


@subroutine
def stability_of(stocks: Stocks) -> Row:
    """The `Status` of the position that was last tabulated: OK just if it is stable."""
    jacobian, form, factors = stocks.own
    n, pace = len(jacobian), splat(0.0)
    run(stocks.formulas.jacobian, stocks.inputs, stocks.inputs, stocks.parameters, jacobian)
    for j in range(n):
        for column in range(n):
            factors[j, column] = -jacobian[j, column]
        factors[j, j] -= NEUTRAL * stocks.pace[j]
    linalg.invert(factors, form)
    holds = linalg.had_positive_determinant(factors, n)
    if stocks.formulas.discrete:  # The Cayley transform takes the unit disc to the left half-plane.
        linalg.copy(jacobian, factors)
        for j in range(n):
            factors[j, j] += 2.0
        linalg.solve(factors, jacobian)
    for j in range(n):
        pace += stocks.pace[j] / n
        for column in range(n):
            form[j, column] = 1.0 if j == column else 0.0
    stable = linalg.solve_lyapunov(jacobian, form, pace, stocks.scratch)
    return where(holds, where(stable, OK, Status.CYCLES.value), Status.COLLAPSE.value)
