"""The fishermen's game on any smooth model, one setting per lane.

From each of several starts, `climb` finds efforts at which no small change pays. Each fisherman's
`best_reply` then confirms them, or leads on to others.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from fastpop.kernels.compiling.jit import kernel, subroutine
from fastpop.kernels.compiling.machine import LANES
from fastpop.kernels.games.climb import climb
from fastpop.kernels.games.conditions import Terms, make_climber, profit_of
from fastpop.kernels.games.replies import Replier, best_reply, make_replier, rays_of
from fastpop.kernels.games.stocks import (
    COARSE,
    FINE,
    OK,
    STRIDE,
    Formulas,
    Position,
    assign,
    make_position,
    make_stocks,
    stability_of,
    tabulate,
    walk,
)
from fastpop.kernels.status import Status
from fastpop.kernels.system import (
    Floats,
    Integers,
    Parameters,
    gather,
    load_points,
    parameter_block,
    scatter,
)
from fastpop.kernels.vector.block import Block, block, flatten
from fastpop.kernels.vector.simd import Mask, Row, any_lane, splat, where

ROUNDS, MOST_CANDIDATES = 4, 12
SAME = COARSE
"""Efforts that differ by less are those of one equilibrium."""
GAIN = 1e-7
"""A deviation must add more than this share of the unfished revenue, or of the profit, to count."""
ENDLESS = 1e4
"""An effort so many times its typical size is held back by nothing but the barrier."""


class Regime(IntEnum):
    """Who decides on the efforts."""

    FISHERMEN = 0
    OWNER = 1
    OPEN_ACCESS = 2


class Setting(NamedTuple):
    """Arrays (cells, ...), in the units of the stocks and efforts."""

    unfished: Floats
    pace: Floats
    floor: Floats
    worth: Floats
    cost: Floats


class _Work(NamedTuple):
    replier: Replier
    numbers: Block
    """Those of a `Setting`."""
    unfished: Block
    starts: Floats
    candidate: Position
    seen: Block
    answer: Block
    """The status, and then a position."""
    found: Block
    """The latter."""


def _starts(m: int, s: int) -> Floats:
    """Efforts, (starts, m, s): light, heavy, shared along each ray, and with a species to each."""
    levels = np.geomspace(0.1, 3, 16) if s == 1 else (0.1, 1.5)
    totals = [*(np.full(s, level) for level in levels), *(0.6 * rays_of(s))]
    starts = [np.tile(total / m, (m, 1)) for total in totals]
    for turn in range(s if min(m, s) > 1 else 0):
        chosen = np.eye(s)[(np.arange(m) + turn) % s]
        starts.append(0.4 * chosen / np.maximum(chosen.sum(axis=0), 1))
    return np.array(starts)


def play(
    formulas: Formulas, parameters: Parameters, setting: Setting, regime: Regime
) -> tuple[Floats, Floats, Floats]:
    """The `Status`, the stocks and the efforts, (cells, fishermen, species), at each point."""
    (cells, m, s), n = setting.cost.shape, setting.unfished.shape[1]
    table = np.hstack([part.reshape(cells, -1) for part in setting])
    numbers, answer = block(table.shape[1]), block(1 + n + m * s)
    parts: Any = np.split(numbers, np.cumsum([n, n, n, s]))
    unfished, pace, floor, worth, cost = parts
    stocks = make_stocks(formulas, parameter_block(parameters), pace, m, s)
    terms = Terms(floor, worth, cost.reshape(m, s, LANES))
    work = _Work(
        replier=make_replier(make_climber(stocks, terms, regime != Regime.OPEN_ACCESS)),
        numbers=numbers,
        unfished=unfished,
        starts=_starts(m, s),
        candidate=make_position(n, m, s),
        seen=block(MOST_CANDIDATES, m * s),
        answer=answer,
        found=answer[1:],
    )
    out = np.empty((cells, len(answer)))
    _play(parameters.at_least(cells), np.arange(cells), table, work, int(regime), out)
    return out[:, 0], out[:, 1 : 1 + n], out[:, 1 + n :].reshape(cells, m, s)


@subroutine
def _walk_from_unfished(work: _Work, lanes: Mask) -> None:
    """Toward the replier's goal."""
    here = work.replier.climber.stocks.here
    for row in range(len(here.whole)):
        start = work.unfished[row] if row < len(here.stock) else splat(0.0)
        here.whole[row] = where(lanes, start, here.whole[row])
    walk(work.replier.climber.stocks, work.replier.goal, lanes)


@subroutine
def _go_to_start(work: _Work, number: int, lanes: Mask) -> None:
    goal = work.replier.goal
    for i in range(len(goal)):
        for k in range(len(goal[0])):
            goal[i, k] = work.starts[number, i, k]
    _walk_from_unfished(work, lanes)


@subroutine
def _judge(work: _Work, status: Row, lanes: Mask) -> Row:
    """A climb's status, unless it ended on another branch, or where the stocks cycle."""
    stocks, candidate = work.replier.climber.stocks, work.candidate
    tabulate(stocks)
    lanes &= status == OK
    status = where(lanes, stability_of(stocks), status)
    assign(lanes, stocks.here.whole, candidate.whole)
    assign(lanes, flatten(candidate.effort), flatten(work.replier.goal))
    _walk_from_unfished(work, lanes)
    for j in range(len(candidate.stock)):
        apart = abs(stocks.here.stock[j] - candidate.stock[j]) / max(abs(candidate.stock[j]), 1.0)
        status = where(lanes & (apart > 0.5 * STRIDE), Status.COLLAPSE.value, status)
    assign(lanes, candidate.whole, stocks.here.whole)
    return status


@subroutine
def _is_new(work: _Work, count: Row, lanes: Mask) -> Mask:
    """Whether the present efforts are not among the `count` that were seen. They are then added."""
    efforts = flatten(work.replier.climber.stocks.here.effort)
    lanes &= count < MOST_CANDIDATES
    for slot in range(MOST_CANDIDATES):
        if not any_lane(lanes & (count >= slot)):
            break
        same = count > slot
        for row in range(len(efforts)):
            same &= abs(efforts[row] - work.seen[slot, row]) < SAME * (1.0 + efforts[row])
        lanes &= ~same
        assign(lanes & (count == slot), efforts, work.seen[slot])
    return lanes


@subroutine
def _let_all_reply(work: _Work, converged: Mask, lanes: Mask) -> tuple[Row, Row]:
    """Each in turn moves to his best reply if that pays. Returns the greatest gain, and why it fails."""
    climber, here = work.replier.climber, work.replier.climber.stocks.here
    most, reason, allowed = splat(0.0), splat(float(Status.UNSOLVED.value)), converged
    for i in range(len(here.effort)):
        if not any_lane(lanes):
            break
        tabulate(climber.stocks)
        profit = profit_of(climber, i)
        held = where(converged, profit, -math.inf)
        assign(lanes, here.whole, work.candidate.whole)
        best, status = best_reply(work.replier, i, held, lanes)
        gain = (best - profit) / (1.0 + abs(profit))
        moves = lanes & ((gain > GAIN) | (~converged & (best > -math.inf)))
        assign(lanes & ~moves, work.candidate.whole, here.whole)
        further = moves & (gain > max(most, GAIN))
        most, reason = where(further, gain, most), where(further, status, reason)
        lanes, allowed = lanes & ~(converged & moves), allowed | moves
    reason = where(reason == OK, Status.NO_EQUILIBRIUM.value, reason)
    return where(allowed, most, math.inf), where(allowed, reason, Status.INFEASIBLE.value)


@subroutine
def _find_equilibria(work: _Work) -> Row:
    """Leaves the one with the greatest rent in `found`. A failure is that of the closest candidate."""
    climber, here = work.replier.climber, work.replier.climber.stocks.here
    seen, count, richest = splat(0.0), splat(0.0), splat(-math.inf)
    closest, failure = splat(math.inf), splat(float(Status.UNSOLVED.value))
    for number in range(len(work.starts)):
        lanes = splat(True)
        _go_to_start(work, number, lanes)
        for _ in range(ROUNDS):
            status = climb(climber, 0, len(here.effort), COARSE, lanes)
            lanes = _is_new(work, seen, lanes)
            if not any_lane(lanes):
                break
            seen += where(lanes, 1.0, 0.0)
            sharp = climb(climber, 0, len(here.effort), FINE, lanes & (status == OK))
            status = where(status == OK, sharp, status)
            converged, rent, again = status == OK, splat(0.0), count > 0.0
            for i in range(len(here.effort)):
                rent += profit_of(climber, i)
            for row in range(len(here.stock), len(here.whole)):
                endless = converged & (here.whole[row] > ENDLESS)
                status = where(endless, Status.NO_EQUILIBRIUM.value, status)
                again &= abs(here.whole[row] - work.found[row]) < SAME * (1.0 + here.whole[row])
            lanes &= ~again
            status = _judge(work, status, lanes)
            gain, reason = _let_all_reply(work, converged, lanes)

            holds = lanes & converged & (gain == 0.0)
            solved = holds & (status == OK)
            assign(solved & (rent > richest), here.whole, work.found)
            count, richest = (
                count + where(solved, 1.0, 0.0),
                where(solved, max(richest, rent), richest),
            )
            distance = min(gain, 1.0) + where(converged, 0.0, 2.0)
            closer = lanes & ~solved & (distance < closest)
            closest = where(closer, distance, closest)
            failure = where(closer, where(gain == 0.0, status, reason), failure)
            lanes &= ~holds
    return where(count > 1.0, Status.SEVERAL.value, where(count == 1.0, OK, failure))


@kernel
def _play(
    parameters: Parameters, point: Integers, table: Floats, work: _Work, regime: int, out: Floats
) -> None:
    climber, stocks, lanes = work.replier.climber, work.replier.climber.stocks, splat(True)
    for first in range(0, len(point), LANES):
        load_points(parameters, point, first, stocks.parameters)
        gather(table, first, work.numbers)
        if regime == Regime.FISHERMEN:
            work.answer[0] = _find_equilibria(work)
        else:
            _go_to_start(work, 0, lanes)
            if regime == Regime.OWNER:
                status = best_reply(work.replier, 0, splat(-math.inf), lanes)[1]
            else:
                status = climb(climber, 0, 1, COARSE, lanes)
                status = where(status == OK, climb(climber, 0, 1, FINE, status == OK), status)
            work.answer[0] = _judge(work, status, lanes)
            assign(lanes, stocks.here.whole, work.found)
        scatter(work.answer, first, out)
