"""Efforts at which no fisherman gains by a small change, one setting per lane.

This is a primal-dual interior-point method on the stocks and the efforts together. The barriers and
the stocks' blur shrink as the steps do, so a solution may lie just where a species dies out.
"""

import math

from fastpop.kernels.compiling.jit import inline, subroutine
from fastpop.kernels.games.conditions import LEAST_DAMPING, Climber, find_step, pose, profit_at_rest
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
from fastpop.kernels.status import Status
from fastpop.kernels.vector.simd import Mask, Row, any_lane, splat, where

MOST_STEPS, MOST_RETREATS = 120, 12.0
CONVERGED = 1e-7
LEAST_BARRIER = 1e-11
"""Any less, and a floor's term would leave no digits for the others in Newton's matrix."""
SHARPENING = 0.02
"""The blur shrinks by this factor at most in one step."""
KEPT = 0.005
"""The share of itself that a step leaves to anything that must stay positive."""
AT_REST = 0.01
"""Within so many strides of rest, a profit is known well enough to be compared with."""
SURGE = 3.0
"""A population that is due to grow by so many times itself is far from rest."""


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
            profit, allowed = profit_at_rest(climber, first)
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
        pose(climber, first, count, barrier)
        length, damping = find_step(climber, count, 8.0 * reach, guess, going)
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
