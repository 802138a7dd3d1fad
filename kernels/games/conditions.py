"""The fishermen's first-order conditions with their barriers, and Newton's step for them.

The stocks follow the efforts, so marginal profits hold the stocks' response, and their derivatives the
second derivatives of the rates. One barrier on each floor is shared by all, and so is its multiplier.
"""

from typing import NamedTuple

from fastpop.kernels.compiling.jit import inline, subroutine
from fastpop.kernels.games.stocks import (
    Stocks,
)
from fastpop.kernels.programs.program import run
from fastpop.kernels.vector import linalg
from fastpop.kernels.vector.block import Block, block
from fastpop.kernels.vector.simd import Mask, Row, any_lane, splat, where

FLAT = 1e-19
"""A step that promises less profit than this follows rounding errors along a level ridge."""
LEAST_DAMPING, DAMPINGS = 1e-2, 16
NEAR = 0.05
"""Within so short a step, Newton's method may head for any kind of root."""


class Terms(NamedTuple):
    """The game's numbers, in the units of the stocks and efforts."""

    floor: Block
    """Zero where a stock has none."""
    worth: Block
    """The revenue from a unit of effort on each unfished species. These add up to about one."""
    cost: Block
    """(fishermen, species)."""


class Climber(NamedTuple):
    """Buffers for one thread. Arrays over efforts hold those of the moving fishermen first."""

    stocks: Stocks
    terms: Terms
    foresight: bool
    """Whether a fisherman counts the harm that he does to his own catch. Under open access none do."""
    bound: Block
    slack: Block
    tension: Block
    """The multipliers of the efforts' zeros; and each floor's margin, and its multiplier."""
    impact: Block
    """The change in each revenue by each total effort and by the step to rest, (s, s + 1)."""
    pull: Block
    hessian: Block
    bend: Block
    """As `impact`, the change in one fisherman's marginal profits that second derivatives cause."""
    matrix: Block
    right: Block
    factors: Block
    step: Block
    last_step: Block
    own: Block
    change: Block
    """In the total efforts."""


def make_climber(stocks: Stocks, terms: Terms, foresight: bool) -> Climber:
    """For these stocks."""
    n, (m, s, _) = len(terms.floor), terms.cost.shape
    return Climber(
        stocks=stocks,
        terms=terms,
        foresight=foresight,
        bound=block(m * s),
        slack=block(n),
        tension=block(n),
        impact=block(s, s + 1),
        pull=block(n + s),
        hessian=block(n + s, n + s),
        bend=block(s, s + 1),
        matrix=block(m * s, m * s),
        right=block(m * s),
        factors=block(m * s, m * s),
        step=block(m * s, 1),
        last_step=block(m * s),
        own=block(s, s),
        change=block(s),
    )


@inline
def profit_of(climber: Climber, i: int) -> Row:
    """Fisherman i's, at the position that was last tabulated."""
    table, effort = climber.stocks.table, climber.stocks.here.effort
    n, total = len(climber.slack), splat(0.0)
    for k in range(len(effort[0])):
        total += effort[i, k] * (table[n + k, len(table)] - climber.terms.cost[i, k])
    return total


@inline
def _along(stocks: Stocks, slopes: Block, k: int) -> Row:
    """The change in something with these slopes, as total effort k rises and the stocks follow."""
    n = len(stocks.response)
    total = slopes[n + k] if n + k < len(stocks.table) else splat(0.0)
    for j in range(n):
        total += slopes[j] * stocks.response[j, k]
    return total


@subroutine
def profit_at_rest(climber: Climber, i: int) -> tuple[Row, Mask]:
    """To first order in the stocks' step to rest, and whether they are above their floors."""
    stocks, n, s = climber.stocks, len(climber.slack), len(climber.change)
    profit, allowed = profit_of(climber, i), splat(True)
    for k in range(s):
        profit += stocks.here.effort[i, k] * _along(stocks, stocks.table[n + k], s)
    for j in range(n):
        floor = climber.terms.floor[j]
        allowed &= (floor == 0.0) | (stocks.here.stock[j] >= floor)
    return profit, allowed


@subroutine
def _find_bend(climber: Climber, i: int) -> None:
    """From the Hessian of fisherman i's Lagrangian, in which the stocks have their shadow prices."""
    stocks, pull = climber.stocks, climber.pull
    n, s, weights = len(climber.slack), len(climber.change), len(stocks.table)
    for k in range(s):
        stocks.inputs[weights + n + k] = stocks.here.effort[i, k] * (
            1.0 if climber.foresight else 0.0
        )
    for j in range(n):
        pull[j] = climber.tension[j]
        for k in range(s):
            pull[j] += stocks.inputs[weights + n + k] * stocks.table[n + k, j]
    for row in range(n):
        price = splat(0.0)
        for j in range(n):
            price += pull[j] * stocks.inverse[j, row]
        stocks.inputs[weights + row] = price
    run(stocks.formulas.curvature, stocks.inputs, stocks.inputs, stocks.parameters, climber.hessian)
    for column in range(s + 1):
        for row in range(n + s):
            pull[row] = _along(stocks, climber.hessian[row], column)
        for k in range(s):
            climber.bend[k, column] = _along(stocks, pull, k)


@inline
def _gap(climber: Climber, j: int) -> Row:
    """How far stock j, once at rest, is further above its floor than its `slack` says."""
    stocks = climber.stocks
    rest = stocks.here.stock[j] + stocks.response[j, len(climber.change)]
    return rest - climber.terms.floor[j] - climber.slack[j]


@subroutine
def pose(climber: Climber, first: int, count: int, barrier: Row) -> None:
    """Newton's equations for the marginal profits of `count` fishermen."""
    stocks, terms, impact, bend = climber.stocks, climber.terms, climber.impact, climber.bend
    n, s, matrix = len(climber.slack), len(climber.change), climber.matrix
    for k in range(s):
        for column in range(s + 1):
            impact[k, column] = _along(stocks, stocks.table[n + k], column)
    for row in range(count * s):
        i, k = first + row // s, row % s
        if k == 0:
            _find_bend(climber, i)
        effort = stocks.here.effort[i, k]
        margin = stocks.table[n + k, n + s] - terms.cost[i, k] + impact[k, s] + bend[k, s]
        for other in range(s):
            climber.change[other] = -impact[k, other] - bend[k, other]
        for j in range(n):
            if any_lane(terms.floor[j] > 0.0):
                push = where(terms.floor[j] > 0.0, stocks.response[j, k] / climber.slack[j], 0.0)
                margin += push * (barrier - climber.tension[j] * _gap(climber, j))
                for other in range(s):
                    climber.change[other] += push * climber.tension[j] * stocks.response[j, other]
        for column in range(count * s):
            matrix[row, column] = climber.change[column % s]
        for other in range(s if climber.foresight else 0):
            margin += stocks.here.effort[i, other] * impact[other, k]
            matrix[row, row - k + other] -= impact[other, k]
        matrix[row, row] += climber.bound[row] / effort
        # The barrier's second term keeps an effort that is free and useless from growing for ever.
        climber.right[row] = margin + barrier * terms.worth[k] * (1.0 / effort - 1.0)


@subroutine
def _is_concave(climber: Climber, count: int, damping: Row) -> Mask:
    """Whether each fisherman's own block of `matrix`, with some damping, is positive definite."""
    s, concave = len(climber.change), splat(True)
    for i in range(count):
        for k in range(s):
            for other in range(k + 1):
                climber.own[k, other] = climber.matrix[i * s + k, i * s + other]
            climber.own[k, k] += damping * climber.terms.worth[k]
        concave &= linalg.is_positive_definite(climber.own)
    return concave


@subroutine
def find_step(
    climber: Climber, count: int, longest: Row, guess: Row, lanes: Mask
) -> tuple[Row, Row]:
    """Damp the equations until each fisherman goes uphill, and not too far.

    Any damping starts from the `guess`. Returns the step's length, and its damping.
    """
    size, s = count * len(climber.change), len(climber.change)
    damping, length = splat(0.0), splat(0.0)
    for _ in range(DAMPINGS):
        uphill = _is_concave(climber, count, damping) if climber.foresight else splat(True)
        for row in range(size):
            for column in range(size):
                climber.factors[row, column] = climber.matrix[row, column]
            climber.factors[row, row] += damping * climber.terms.worth[row % s]
            climber.step[row, 0] = climber.right[row]
        linalg.solve_leading(climber.factors, climber.step, size)
        length, totals = splat(0.0), len(climber.slack)
        for row in range(size):
            length += abs(climber.step[row, 0]) / (1.0 + climber.stocks.inputs[totals + row % s])
        uphill &= linalg.had_positive_determinant(climber.factors, size) | (
            (length < NEAR) & (damping == 0.0)
        )
        lanes &= ~(uphill & (length < longest))
        if not any_lane(lanes):
            break
        damping = where(lanes, max(8.0 * damping, guess), damping)
    promise = splat(0.0)
    for row in range(size):
        promise += abs(climber.right[row] * climber.step[row, 0])
    for row in range(size):
        climber.step[row, 0] = where(promise < FLAT, 0.0, climber.step[row, 0])
    return where(promise < FLAT, 0.0, length), where(promise < FLAT, 0.0, damping)
