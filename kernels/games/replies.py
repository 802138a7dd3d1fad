"""A fisherman's best reply over his whole range of effort, one setting per lane.

His efforts are raised from zero along several rays, each until the stocks collapse or far beyond any
profit. Every peak on every ray is then climbed. Fishing one species at a loss may pay by what it
does for another, so there is also a climb from where it does the most.
"""

import math
from typing import NamedTuple

import numpy as np

from fastpop.kernels.compiling.jit import subroutine
from fastpop.kernels.games.climb import climb
from fastpop.kernels.games.conditions import Climber, profit_of
from fastpop.kernels.games.stocks import (
    COARSE,
    FINE,
    OK,
    Position,
    Stocks,
    assign,
    linearise,
    make_position,
    stability_of,
    tabulate,
    walk,
)
from fastpop.kernels.status import Status
from fastpop.kernels.system import Floats
from fastpop.kernels.vector.block import Block, block, flatten
from fastpop.kernels.vector.simd import Mask, Row, any_lane, splat, where

MOST_NODES, MOST_PEAKS = 200, 3
FARTHEST = 1e3
"""In typical efforts."""
SPACING = 0.025
"""The most that a stock changes between the nodes of a lone ray. Each further ray adds as much."""
WIDEST_SPACING, WIDENING = 0.125, 5.0
"""From one node to the next, an effort grows by at most the second times the spacing."""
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
    goal: Block
    base: Position
    """With the fisherman idle."""
    best: Position
    foot: Block
    """The position from which the last climb began."""
    culled: Block
    """The position on a ray at which some species' margin has risen most."""
    margins: Block
    """Those at its first node."""
    nodes: Block
    profits: Block


def rays_of(s: int) -> Floats:
    """Directions in the efforts on s species: each alone, in pairs, and all together."""
    axes = np.eye(s)
    pairs = [axes[a] + 0.4 * axes[b] for a in range(s) for b in range(s) if a != b]
    return np.array([*axes, *pairs * (s <= MOST_PAIRED), *[np.ones(s)] * (s > 1)])


def make_replier(climber: Climber) -> Replier:
    """For that climber."""
    n, (m, s, _) = len(climber.slack), climber.terms.cost.shape
    return Replier(
        climber=climber,
        rays=rays_of(s),
        goal=block(m, s),
        base=make_position(n, m, s),
        best=make_position(n, m, s),
        foot=block(n + m * s),
        culled=block(n + m * s),
        margins=block(s),
        nodes=block(MOST_NODES, n + m * s),
        profits=block(MOST_NODES + 1),
    )


@subroutine
def _is_allowed(climber: Climber) -> Mask:
    allowed, floor = splat(True), climber.terms.floor
    for j in range(len(floor)):
        allowed &= (floor[j] == 0.0) | (climber.stocks.here.stock[j] >= floor[j] - COARSE)
    return allowed


@subroutine
def _steepness(stocks: Stocks, ray: Floats) -> Row:
    """How fast the stocks change along a ray."""
    steepest = splat(0.0)
    for j in range(len(stocks.response)):
        slope = splat(0.0)
        for k in range(len(ray)):
            slope += stocks.response[j, k] * ray[k]
        steepest = max(steepest, abs(slope) / max(abs(stocks.here.stock[j]), 1.0))
    return steepest


@subroutine
def _rise(replier: Replier, i: int, is_first: bool) -> Row:
    """The most that the margin on any species has risen along the ray, and above zero."""
    table, terms, most = replier.climber.stocks.table, replier.climber.terms, splat(0.0)
    for k in range(len(terms.worth)):
        margin = table[len(terms.floor) + k, len(table)] - terms.cost[i, k]
        if is_first:
            replier.margins[k] = max(margin, 0.0)
        most = max(most, margin - replier.margins[k])
    return most


@subroutine
def _survey(replier: Replier, i: int, ray: Floats, lanes: Mask) -> tuple[int, Mask]:
    """Fill `nodes` and `profits`, which are minus infinity where not allowed.

    Returns their count, and where `culled` has been filled.
    """
    climber, stocks = replier.climber, replier.climber.stocks
    spacing = min(SPACING * len(replier.rays), WIDEST_SPACING)
    assign(lanes, replier.base.whole, stocks.here.whole)
    distance, begun, richest, cost, count = splat(COARSE), splat(False), splat(0.0), splat(0.0), 0
    risen = splat(BLURRED)
    for k in range(len(ray)):
        cost += ray[k] * climber.terms.cost[i, k]
    while count < MOST_NODES and any_lane(lanes):
        for k in range(len(ray)):
            replier.goal[i, k] = distance * ray[k]
        arrived = walk(stocks, replier.goal, lanes)
        linearise(stocks, splat(COARSE), splat(0.0))
        begun |= arrived
        profit = profit_of(climber, i)
        replier.profits[count] = where(lanes & begun & _is_allowed(climber), profit, -math.inf)
        assign(lanes, stocks.here.whole, replier.nodes[count])
        rise = _rise(replier, i, count == 0)
        higher = (replier.profits[count] > -math.inf) & (rise > risen + COARSE)
        assign(higher, stocks.here.whole, replier.culled)
        risen = where(higher, rise, risen)
        richest, count = max(richest, profit + distance * cost), count + 1
        hopeless = (distance > 2.0) & (distance * cost > HOPELESS * richest)
        lanes &= (arrived | ~begun) & ~hopeless & (distance < FARTHEST)
        widest = WIDENING * (distance + spacing)
        distance += spacing * where(begun, min(widest, 1.0 / _steepness(stocks, ray)), widest)
    replier.profits[count] = -math.inf
    return count, risen > BLURRED


@subroutine
def _go_to_peak(replier: Replier, count: int, below: Row, lanes: Mask) -> Row:
    """Move to the highest peak that is below some profit, and return its own, or minus infinity."""
    profits, highest, previous = replier.profits, splat(-math.inf), splat(0.0)
    for a in range(count):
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
    assign(lanes, climber.stocks.here.whole, replier.foot)
    status = climb(climber, i, 1, COARSE, lanes)
    lanes &= (profit_of(climber, i) > best - BLURRED) & ~(
        _is_near_best(replier, i) & (verdict == OK)
    )
    if any_lane(lanes & (status == OK)):
        status = where(status == OK, climb(climber, i, 1, FINE, lanes & (status == OK)), status)
    if any_lane(lanes & (status != OK)):  # The stocks may be far from rest, and stay blurred.
        for k in range(len(replier.goal[0])):
            replier.goal[i, k] = climber.stocks.here.effort[i, k]
        rests = walk(climber.stocks, replier.goal, lanes & (status != OK))
        assign(lanes & (status != OK) & ~rests, replier.foot, climber.stocks.here.whole)
        tabulate(climber.stocks)
    profit = profit_of(climber, i)
    profit -= where(status == OK, 0.0, COARSE * abs(profit))
    lanes &= (profit > best) & _is_allowed(climber)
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
        count, helps = _survey(replier, i, replier.rays[number], lanes)
        if number < len(replier.margins) and any_lane(helps):
            assign(helps, replier.culled, here.whole)
            best, verdict = _try_peak(replier, i, best, verdict, helps)
        height = splat(math.inf)
        for _ in range(MOST_PEAKS):
            height = _go_to_peak(replier, count, height, lanes)
            if not any_lane(height > -math.inf):
                break
            best, verdict = _try_peak(replier, i, best, verdict, height > -math.inf)
    if any_lane(lanes & (best < 0.0)):  # Idleness may be best, or be at the foot of a small hill.
        assign(lanes, replier.base.whole, here.whole)
        best, verdict = _try_peak(replier, i, best, verdict, lanes & (best < 0.0))
    assign(lanes, replier.best.whole, here.whole)
    tabulate(stocks)
    return best, where(verdict == OK, stability_of(stocks), verdict)
