"""A fisherman's best reply over his whole range of effort, one setting per lane.

His efforts are raised from zero along several rays, each until the stocks collapse or far beyond any
profit. Every peak on every ray is then climbed.
"""

import math
from typing import NamedTuple

import numpy as np

from fastpop.kernels.compiling.jit import subroutine
from fastpop.kernels.games.climb import OK, Climber, climb, profit_of
from fastpop.kernels.games.stocks import (
    COARSE,
    FINE,
    Position,
    assign,
    is_stable,
    make_position,
    tabulate,
    walk,
)
from fastpop.kernels.status import Status
from fastpop.kernels.system import Floats
from fastpop.kernels.vector.block import Block, block, flatten
from fastpop.kernels.vector.simd import Mask, Row, any_lane, splat, where

NODES, MOST_PEAKS = 20, 3
BLURRED = 4 * COARSE
"""How far the blur may move a peak, or change its profit."""
HOPELESS = 4.0
"""A ray ends when its effort costs so many times all the revenue that has been seen on it."""
MOST_PAIRED = 6
"""Up to so many species, each pair has rays of its own."""


class Replier(NamedTuple):
    """Buffers for one thread."""

    climber: Climber
    rays: Floats
    distances: Floats
    goal: Block
    base: Position
    """With the fisherman idle."""
    best: Position
    nodes: Block
    profits: Block


def rays_of(s: int) -> Floats:
    """Directions in the efforts on s species: each alone, in pairs, and all together."""
    axes = np.eye(s)
    pairs = [axes[a] + 0.4 * axes[b] for a in range(s) for b in range(s) if a != b]
    return np.unique([*axes, *pairs * (s <= MOST_PAIRED), np.ones(s)], axis=0)


def make_replier(climber: Climber) -> Replier:
    """The nodes are closest where an effort is near its typical size, and span five decades."""
    n, (m, s, _) = len(climber.slack), climber.terms.cost.shape
    share = (np.arange(NODES) + 0.5) / NODES
    return Replier(
        climber=climber,
        rays=rays_of(s),
        distances=(share / (1 - share)) ** 1.5,
        goal=block(m, s),
        base=make_position(n, m, s),
        best=make_position(n, m, s),
        nodes=block(NODES, n + m * s),
        profits=block(NODES + 1),
    )


@subroutine
def _is_allowed(climber: Climber, give: float) -> Mask:
    allowed, floor = splat(True), climber.terms.floor
    for j in range(len(floor)):
        allowed &= (floor[j] == 0.0) | (climber.stocks.here.stock[j] >= floor[j] - give)
    return allowed


@subroutine
def _survey(replier: Replier, i: int, ray: Floats, lanes: Mask) -> None:
    """Fill `nodes` and `profits`, which are minus infinity where there is no allowed position."""
    climber, stocks = replier.climber, replier.climber.stocks
    assign(lanes, replier.base.whole, stocks.here.whole)
    begun, richest, cost = splat(False), splat(0.0), splat(0.0)
    for k in range(len(ray)):
        cost += ray[k] * climber.terms.cost[i, k]
    for a in range(NODES + 1):
        replier.profits[a] = -math.inf
    for a in range(NODES):
        for k in range(len(ray)):
            replier.goal[i, k] = replier.distances[a] * ray[k]
        arrived = walk(stocks, replier.goal, lanes)
        tabulate(stocks)
        begun |= arrived
        allowed = lanes & begun & _is_allowed(climber, COARSE)
        replier.profits[a] = where(allowed, profit_of(climber, i), -math.inf)
        assign(lanes, stocks.here.whole, replier.nodes[a])
        spent = replier.distances[a] * cost
        richest = max(richest, replier.profits[a] + spent)
        lanes &= (arrived | ~begun) & ((replier.distances[a] < 2.0) | (spent < HOPELESS * richest))
        if not any_lane(lanes):
            break


@subroutine
def _go_to_peak(replier: Replier, below: Row, lanes: Mask) -> Row:
    """Move to the highest peak that is below some profit, and return its own, or minus infinity."""
    profits, highest, previous = replier.profits, splat(-math.inf), splat(0.0)
    for a in range(NODES):
        peak = lanes & (profits[a] > previous) & (profits[a] >= profits[a + 1])
        peak &= (profits[a] < below) & (profits[a] > highest)
        if any_lane(peak):
            assign(peak, replier.nodes[a], replier.climber.stocks.here.whole)
        highest, previous = where(peak, profits[a], highest), profits[a]
    return highest


@subroutine
def _is_near_best(replier: Replier, i: int) -> Mask:
    here, best, near = replier.climber.stocks.here.effort, replier.best.effort, splat(True)
    for k in range(len(here[0])):
        near &= abs(here[i, k] - best[i, k]) < BLURRED * (1.0 + best[i, k])
    return near


@subroutine
def _try_peak(replier: Replier, i: int, best: Row, verdict: Row, lanes: Mask) -> tuple[Row, Row]:
    """Climb from here. Returns the `best` profit and its `verdict`, or those of a higher peak."""
    climber = replier.climber
    status = climb(climber, i, 1, COARSE, lanes)
    lanes &= (profit_of(climber, i) > best - BLURRED) & ~(
        _is_near_best(replier, i) & (verdict == OK)
    )
    if any_lane(lanes & (status == OK)):
        status = where(status == OK, climb(climber, i, 1, FINE, lanes & (status == OK)), status)
    # A climb that has not converged may be off the stocks' branch, and is less to be trusted.
    profit = profit_of(climber, i)
    profit -= where(status == OK, 0.0, COARSE * abs(profit))
    lanes &= (profit > best) & _is_allowed(climber, COARSE)
    assign(lanes, climber.stocks.here.whole, replier.best.whole)
    return where(lanes, profit, best), where(lanes, status, verdict)


@subroutine
def best_reply(replier: Replier, i: int, best: Row, lanes: Mask) -> tuple[Row, Row]:
    """Move fisherman i to the best efforts that are found. Returns his profit, and its `Status`.

    `best` is his profit if he is on a peak now, and else minus infinity.
    """
    stocks, here = replier.climber.stocks, replier.climber.stocks.here
    verdict = where(best > -math.inf, OK, Status.INFEASIBLE.value)
    assign(lanes, here.whole, replier.best.whole)
    assign(lanes, flatten(here.effort), flatten(replier.goal))
    for k in range(len(here.effort[0])):
        replier.goal[i, k] = 0.0
    walk(stocks, replier.goal, lanes)
    assign(lanes, here.whole, replier.base.whole)
    for number in range(len(replier.rays)):
        _survey(replier, i, replier.rays[number], lanes)
        height = splat(math.inf)
        for _ in range(MOST_PEAKS):
            height = _go_to_peak(replier, height, lanes)
            if not any_lane(height > -math.inf):
                break
            best, verdict = _try_peak(replier, i, best, verdict, height > -math.inf)
    if any_lane(lanes & (best < 0.0)):  # Idleness may be best, or be at the foot of a small hill.
        assign(lanes, replier.base.whole, here.whole)
        best, verdict = _try_peak(replier, i, best, verdict, lanes & (best < 0.0))
    assign(lanes, replier.best.whole, here.whole)
    tabulate(stocks)
    return best, where((verdict == OK) & ~is_stable(stocks), Status.CYCLES.value, verdict)
