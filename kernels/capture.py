"""Integrate many trajectories until each enters the trap of a known attractor."""

import math
from typing import NamedTuple

import numpy as np

from fastpop.kernels.block import Block, block
from fastpop.kernels.jit import inline, kernel
from fastpop.kernels.lanes import Control, Flights, Lanes, board, land, make_lanes
from fastpop.kernels.machine import LANES
from fastpop.kernels.simd import Mask, lanes_in, splat
from fastpop.kernels.status import Status
from fastpop.kernels.stepping import diagnose, take_step, try_step
from fastpop.kernels.system import Floats, Integers, Parameters, System

FAR = 1e150
"""Stands for the logarithm of zero, and for no ceiling, where an infinity would breed NaN."""


class Traps(NamedTuple):
    """Regions (y - centre)' form (y - centre) <= 1 with y <= ceiling, in coordinates."""

    centre: Floats
    form: Floats
    ceiling: Floats


class _Watch(NamedTuple):
    """The traps that each cell looks out for, and a copy of them in its lane."""

    first: Integers
    number: Integers
    caught: Integers
    loaded: Integers
    """The first trap of those now in each lane."""
    centre: Block
    form: Block
    ceiling: Block
    offset: Block


def capture(
    system: System,
    parameters: Parameters,
    flights: Flights,
    control: Control,
    traps: Traps,
    first: Integers,
    count: Integers,
) -> Integers:
    """Fly each cell until it enters one of its traps, `first` to `first + count`.

    Returns that trap, or -1. The time of a flight that was caught is its time of entry.
    """
    cells, n = flights.y.shape
    slots = int(count.max(initial=0))
    blocks = block(slots, n), block(slots, n, n), block(slots, n), block(n)
    watch = _Watch(first, count, np.full(cells, -1), np.full(LANES, -2), *blocks)
    _capture(system, parameters, flights, control, make_lanes(n, parameters), traps, watch)
    return watch.caught


@inline
def _load_traps(traps: Traps, watch: _Watch, cell: int, lane: int) -> None:
    first = watch.first[cell] if watch.number[cell] else -1
    if watch.loaded[lane] == first:
        return
    watch.loaded[lane] = first
    n = len(watch.offset)
    for slot in range(watch.number[cell]):
        for i in range(n):
            watch.centre[slot, i, lane] = traps.centre[first + slot, i]
            watch.ceiling[slot, i, lane] = traps.ceiling[first + slot, i]
            for j in range(i + 1):
                watch.form[slot, i, j, lane] = traps.form[first + slot, i, j] * (1 + (i != j))
    for slot in range(watch.number[cell], len(watch.centre)):
        watch.ceiling[slot, 0, lane] = math.nan


@inline
def _inside(watch: _Watch, slot: int, y: Block) -> Mask:
    below, level = splat(True), splat(0.0)
    for i in range(len(y)):
        below &= y[i] <= watch.ceiling[slot, i]
        watch.offset[i] = max(y[i], -FAR) - watch.centre[slot, i]
        row = splat(0.0)
        for j in range(i + 1):
            row += watch.form[slot, i, j] * watch.offset[j]
        level += row * watch.offset[i]
    return below & (level <= 1.0)


@inline
def _level(traps: Traps, trap: int, y: Block, lane: int) -> float:
    level = 0.0
    for i in range(len(y)):
        for j in range(len(y)):
            if traps.form[trap, i, j] != 0.0:
                offsets = (y[i, lane] - traps.centre[trap, i]) * (
                    y[j, lane] - traps.centre[trap, j]
                )
                level += traps.form[trap, i, j] * offsets
    return math.sqrt(max(level, 0.0))


@inline
def _entry_time(traps: Traps, trap: int, lanes: Lanes, lane: int) -> float:
    """When the step that ends inside a trap entered it, by linear interpolation."""
    share = 0.0
    before = _level(traps, trap, lanes.y, lane)
    if before > 1.0:
        share = (before - 1.0) / (before - _level(traps, trap, lanes.trial, lane))
    for i in range(len(lanes.y)):
        excess = lanes.y[i, lane] - traps.ceiling[trap, i]
        if excess > 0.0:
            share = max(share, excess / (lanes.y[i, lane] - lanes.trial[i, lane]))
    return lanes.time[lane] + min(1.0, share) * lanes.step[lane]


@kernel
def _capture(
    system: System,
    parameters: Parameters,
    flights: Flights,
    control: Control,
    lanes: Lanes,
    traps: Traps,
    watch: _Watch,
) -> None:
    busy = 0
    for lane in range(LANES):
        if board(flights, parameters, control, lanes, lane):
            _load_traps(traps, watch, lanes.cell[lane], lane)
            busy += 1

    while busy and not control.stop[0]:
        accepted = try_step(system, control, lanes)
        free = accepted
        for slot in range(len(watch.centre)):
            entered = free & _inside(watch, slot, lanes.trial)
            free &= ~entered
            for lane in lanes_in(entered):
                trap = watch.loaded[lane] + slot
                watch.caught[lanes.cell[lane]] = trap
                lanes.trial_time[lane] = _entry_time(traps, trap, lanes, lane)
        for lane in lanes_in(take_step(system, control, lanes, accepted) | (accepted & ~free)):
            caught = watch.caught[lanes.cell[lane]] >= 0
            status = Status.OK if caught else diagnose(system, control, lanes, lane)
            if status != Status.NOT_COMPUTED:
                land(flights, lanes, lane, status)
                if board(flights, parameters, control, lanes, lane):
                    _load_traps(traps, watch, lanes.cell[lane], lane)
                else:
                    busy -= 1
