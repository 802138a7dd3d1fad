"""Efforts at which no fisherman gains by a small change, one setting per lane.

This is a primal-dual interior-point method on the stocks and the efforts together, with exact second
derivatives. One barrier on each floor is shared by all, and so is its multiplier. The barriers and
the stocks' blur shrink as the steps do, so a solution may lie just where a species dies out.
"""

import math
from typing import NamedTuple

from fastpop.kernels.compiling.jit import inline, subroutine
from fastpop.kernels.games.stocks import (
    COARSE,
    OK,
    STRIDE,
    Stocks,
    assign,
    correct,
    linearise,
    shift,
    tabulate,
)
from fastpop.kernels.programs.program import run
from fastpop.kernels.status import Status
from fastpop.kernels.vector import linalg
from fastpop.kernels.vector.block import Block, block
from fastpop.kernels.vector.simd import Mask, Row, any_lane, splat, where

MOST_STEPS, MOST_RETREATS = 120, 12.0
CONVERGED = 1e-7
FLAT = 1e-19
"""A step that promises less profit than this follows rounding errors along a level ridge."""
LEAST_BARRIER = 1e-11
"""Any less, and a floor's term would leave no digits for the others in Newton's matrix."""
SHARPENING = 0.02
"""The blur shrinks by this factor at most in one step."""
KEPT = 0.005
"""The share of itself that a step leaves to anything that must stay positive."""
LEAST_DAMPING, DAMPINGS = 1e-2, 16
AT_REST = 0.01
"""Within so many strides of rest, a profit is known well enough to be compared with."""
SURGE = 3.0
"""A population that is due to grow by so many times itself is far from rest."""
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
def _profit_at_rest(climber: Climber, i: int) -> tuple[Row, Mask]:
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
def _pose(climber: Climber, first: int, count: int, barrier: Row) -> None:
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
def is_concave(climber: Climber, count: int, damping: Row) -> Mask:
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
def _find_step(
    climber: Climber, count: int, longest: Row, guess: Row, lanes: Mask
) -> tuple[Row, Row]:
    """Damp the equations until each fisherman goes uphill, and not too far.

    Any damping starts from the `guess`. Returns the step's length, and its damping.
    """
    size, s = count * len(climber.change), len(climber.change)
    damping, length = splat(0.0), splat(0.0)
    for _ in range(DAMPINGS):
        uphill = is_concave(climber, count, damping) if climber.foresight else splat(True)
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


@inline
def _stock_change(climber: Climber, j: int, share: Row) -> Row:
    """Given the `change` in the total efforts, and a share of the step to rest."""
    response, s = climber.stocks.response, len(climber.change)
    total = share * response[j, s]
    for k in range(s):
        total += response[j, k] * climber.change[k]
    return total


@subroutine
def _survey_step(climber: Climber, first: int, count: int) -> tuple[Row, Row, Mask]:
    """The most that it moves a stock; its greatest relative change; and whether it turns back."""
    s, here = len(climber.change), climber.stocks.here
    most, relative, agreement = splat(0.0), splat(0.0), splat(0.0)
    for k in range(s):
        climber.change[k] = 0.0
    for row in range(count * s):
        step = climber.step[row, 0]
        climber.change[row % s] += step
        agreement += step * climber.last_step[row]
        relative = max(relative, abs(step) / here.effort[first + row // s, row % s])
    for j in range(len(here.stock)):
        change = abs(_stock_change(climber, j, splat(1.0)))
        most = max(change / max(abs(here.stock[j]), 1.0), most)
        if climber.stocks.formulas.population[j]:
            relative = max(relative, change / here.stock[j])
    return most, relative, agreement < 0.0


@subroutine
def _distance_from_rest(stocks: Stocks) -> tuple[Row, Mask]:
    """In strides, and whether some rare population is about to surge."""
    x, last = stocks.here.stock, len(stocks.response[0]) - 1
    distance, surging = splat(0.0), splat(False)
    for j in range(len(x)):
        distance = max(distance, abs(stocks.response[j, last]) / max(abs(x[j]), 1.0))
        if stocks.formulas.population[j]:
            surging |= stocks.response[j, last] > SURGE * x[j]
    return distance / STRIDE, surging


@subroutine
def _slack_step(climber: Climber, j: int, share: Row) -> Row:
    """Given the `change` in the total efforts, and a share of the step to rest."""
    misfit = climber.stocks.here.stock[j] - climber.terms.floor[j] - climber.slack[j]
    return _stock_change(climber, j, share) + share * misfit


@subroutine
def _move_multipliers(
    climber: Climber, first: int, count: int, share: Row, barrier: Row, lanes: Mask
) -> Row:
    """By a share of the step. Returns the part of that which the efforts and stocks can take.

    With floors all must stop where one meets its bound. With none, each effort can stop by itself.
    """
    s, room, floored = len(climber.change), splat(1.0), splat(False)
    for k in range(s):
        climber.change[k] *= share
    for row in range(count * s):
        effort, bound = climber.stocks.here.effort[first + row // s, row % s], climber.bound[row]
        step = share * climber.step[row, 0]
        wanted = (barrier * climber.terms.worth[row % s] - bound * step) / effort
        climber.bound[row] = where(lanes, max(wanted, KEPT * bound), bound)
        room = where(step < 0.0, min(room, (KEPT - 1.0) * effort / step), room)
    for j in range(len(climber.slack)):
        if any_lane(climber.terms.floor[j] > 0.0):
            held, slack, tension = (
                climber.terms.floor[j] > 0.0,
                climber.slack[j],
                climber.tension[j],
            )
            step = _slack_step(climber, j, share)
            wanted = max((barrier - tension * step) / slack, KEPT * tension)
            climber.tension[j], floored = where(lanes & held, wanted, tension), floored | held
            room = where(held & (step < 0.0), min(room, (KEPT - 1.0) * slack / step), room)
    return where(floored, room, 1.0)


@subroutine
def _take_step(
    climber: Climber, first: int, count: int, share: Row, blur: Row, barrier: Row, lanes: Mask
) -> None:
    stocks, s = climber.stocks, len(climber.change)
    assign(lanes, stocks.here.whole, stocks.before.whole)
    share *= _move_multipliers(climber, first, count, share, barrier, lanes)
    for k in range(s):
        climber.change[k] = 0.0
    for row in range(count * s):
        i, k = first + row // s, row % s
        effort = stocks.here.effort[i, k]
        moved = where(lanes, max(effort + share * climber.step[row, 0], KEPT * effort), effort)
        climber.change[k] += moved - effort
        stocks.here.effort[i, k] = moved
        climber.last_step[row] = where(lanes, moved - effort, climber.last_step[row])
    for j in range(len(climber.slack)):
        held = lanes & (climber.terms.floor[j] > 0.0)
        climber.slack[j] += where(held, _slack_step(climber, j, share), 0.0)
        shift(stocks, j, _stock_change(climber, j, share), blur, lanes)


@subroutine
def _begin(climber: Climber, first: int, count: int, lanes: Mask) -> None:
    here, terms, s = climber.stocks.here, climber.terms, len(climber.change)
    for row in range(count * s):
        i, k = first + row // s, row % s
        effort = max(here.effort[i, k], COARSE * COARSE)
        here.effort[i, k] = where(lanes, effort, here.effort[i, k])
        climber.bound[row], climber.last_step[row] = COARSE * COARSE * terms.worth[k] / effort, 0.0
    for j in range(len(here.stock)):
        climber.slack[j] = max(abs(here.stock[j] - terms.floor[j]), COARSE)
        climber.tension[j] = where(terms.floor[j] > 0.0, COARSE * COARSE / climber.slack[j], 0.0)
    assign(lanes, here.whole, climber.stocks.before.whole)


@subroutine
def climb(climber: Climber, first: int, count: int, finest: float, lanes: Mask) -> Row:
    """Move the efforts of `count` fishermen, down to the `finest` blur, and tabulate the end.

    A FINE climb takes up where a COARSE one has just ended. Returns each lane's `Status`.
    """
    stocks, here = climber.stocks, climber.stocks.here
    if finest == COARSE:
        _begin(climber, first, count, lanes)
    blur, reach, retreats = splat(COARSE), splat(STRIDE), splat(0.0)
    highest = splat(-math.inf)
    guess, status = splat(LEAST_DAMPING), splat(float(Status.UNSOLVED.value))
    for _ in range(MOST_STEPS):
        if not any_lane(lanes):
            break
        regular = linearise(stocks, blur, splat(0.0))
        distance, surging = _distance_from_rest(stocks)
        folded = lanes & (~regular | ((distance > 1.0) & ~surging))
        back = folded
        if count == 1 and climber.foresight:  # One who climbs alone must not slip off his hill.
            profit, allowed = _profit_at_rest(climber, first)
            back |= lanes & ~surging & (profit < highest - blur)
            highest = where(
                lanes & ~back & allowed & (distance < AT_REST), max(highest, profit), highest
            )
        for row in range(len(here.whole) if any_lane(back) else 0):
            halfway = 0.5 * (here.whole[row] + stocks.before.whole[row])
            here.whole[row] = where(back, halfway, here.whole[row])
        retreats, reach = retreats + where(folded, 1.0, 0.0), where(back, 0.5 * reach, reach)
        highest = where(back, highest - blur, highest)
        status = where(folded & (retreats >= MOST_RETREATS), Status.COLLAPSE.value, status)
        lanes &= retreats < MOST_RETREATS
        # Stocks that are far from rest cannot say what the efforts do, and move alone.
        astray = lanes & ~back & ((distance > 0.5) | surging)
        if any_lane(astray):
            correct(stocks, blur, astray)
        going = lanes & ~back & ~astray
        if not any_lane(going):
            continue

        barrier = max(blur * blur, LEAST_BARRIER)
        _pose(climber, first, count, barrier)
        length, damping = _find_step(climber, count, 8.0 * reach, guess, going)
        undamped, guess = damping == 0.0, where(going, max(0.125 * damping, LEAST_DAMPING), guess)
        moves, relative, turns = _survey_step(climber, first, count)
        length = max(0.5 * length, moves)
        lanes, going = lanes & (~going | (length < math.inf)), going & (length < math.inf)
        # Steps that swing across a kink are shortened until they land within its blur.
        allowed = where(turns, 0.5 * reach, min(1.5 * reach, STRIDE))
        _take_step(climber, first, count, min(allowed / length, 1.0), blur, barrier, going)
        reach = where(going, max(min(allowed, 4.0 * length), blur), reach)

        small = max(length, blur * relative) < max(CONVERGED, 0.1 * finest)
        done = going & undamped & small & (blur == finest)
        status, lanes = where(done, OK, status), lanes & ~done
        blur = where(going & undamped, max(min(blur, max(SHARPENING * blur, length)), finest), blur)
    tabulate(stocks)
    return status
