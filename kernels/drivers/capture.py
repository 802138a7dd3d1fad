"""Integrate many trajectories until each enters the trap of a known attractor."""

import math

import numpy as np

from fastpop.kernels.compiling.jit import inline, kernel
from fastpop.kernels.compiling.machine import LANES
from fastpop.kernels.drivers.sections import (
    MARKER,
    NO_SECTION,
    crossed,
    locate_crossing,
)
from fastpop.kernels.drivers.traps import FAR, Slots, Traps, inside, load_traps, make_slots
from fastpop.kernels.steppers.lanes import Lanes, load_lane
from fastpop.kernels.steppers.methods import Effort, on_lanes
from fastpop.kernels.steppers.stepping import begin, finish_step, try_step
from fastpop.kernels.steppers.stiffness import mark_stiff
from fastpop.kernels.system import Floats, Integers, Parameters, System
from fastpop.kernels.trajectories import Control, Trajectories
from fastpop.kernels.vector.block import Block, block
from fastpop.kernels.vector.simd import Mask, any_lane, lanes_in, splat, where

LEAP, SHORT_CALL = 1e6, 1024
"""A stiff cell ends a short call once its time has grown so many times over. It is then most likely
at rest, and the way to the horizon would take hundreds of implicit steps."""


def capture(
    system: System,
    parameters: Parameters,
    trajectories: Trajectories,
    control: Control,
    effort: Effort,
    traps: Traps,
    first: Integers,
    number: Integers,
) -> Integers:
    """Advance each cell until it enters one of its traps, `first` to `first + number`.

    Returns that trap, or -1. The time of a trajectory that was caught is its time of entry.
    """
    caught, began = np.full(len(first), -1), trajectories.time.copy()
    leaps = trajectories.stiff & (began > 0) & (control.steps <= SHORT_CALL)
    latest = np.where(leaps, LEAP * began, math.inf)

    def drive(lanes: Lanes) -> None:
        slots = make_slots(traps, first, number, caught)
        _capture(system, parameters, trajectories, control, lanes, traps, slots, latest, block())

    on_lanes(drive, system, parameters, trajectories, control, effort)
    mark_stiff(system, parameters, trajectories, began, control, effort.method)
    return caught


@inline
def _enters(
    system: System, lanes: Lanes, slots: Slots, slot: int, free: Mask, crossing: Mask
) -> tuple[Mask, Mask]:
    """Which of the `free` lanes end their step, or cross the section, inside the slot's trap.

    Also returns the lanes that cross. If the last slot had the same section, as all do in a forced
    model, its `crossing` and `slots.place` serve again.
    """
    if not slots.on_sections:
        return free & inside(system, slots, slot, lanes.y_new), crossing
    section, fresh = slots.section[slot], splat(slot == 0)
    for row in range(3):
        fresh |= section[row] != slots.section[max(slot - 1, 0), row]
    if any_lane(fresh):
        crossing = free & crossed(system, lanes, section)
        for lane in lanes_in(crossing & fresh):
            slots.theta[lane] = locate_crossing(system, lanes, section, lane, slots.place)
    entered = splat(False)
    if any_lane(crossing):
        entered = free & crossing & inside(system, slots, slot, slots.place)
    if any_lane(section[MARKER] == NO_SECTION):
        entered |= free & (section[MARKER] == NO_SECTION) & inside(system, slots, slot, lanes.y_new)
    return entered, crossing


@inline
def _level(system: System, traps: Traps, trap: int, y: Block, slots: Slots, lane: int) -> float:
    level = 0.0
    for i in range(len(y)):
        offset = max(y[i, lane], -FAR) - traps.centre[trap, i]
        if system.angle[i]:
            offset -= math.tau * np.rint(offset / math.tau)
        slots.offset[i, lane] = offset
        for j in range(i + 1):
            level += traps.form[trap, i, j] * (1 + (i != j)) * slots.offset[j, lane] * offset
    return math.sqrt(max(level, 0.0))


@inline
def _entry(system: System, lanes: Lanes, traps: Traps, trap: int, slots: Slots, lane: int) -> float:
    """The share of its step at which a lane entered a trap. Without a section it is interpolated."""
    if traps.section[trap, MARKER] != NO_SECTION:
        return slots.theta[lane]
    share = 0.0
    before = _level(system, traps, trap, lanes.y, slots, lane)
    if before > 1.0:
        share = (before - 1.0) / (before - _level(system, traps, trap, lanes.y_new, slots, lane))
    for i in range(len(lanes.y)):
        excess = lanes.y[i, lane] - traps.ceiling[trap, i]
        if excess > 0.0:
            share = max(share, excess / (lanes.y[i, lane] - lanes.y_new[i, lane]))
    return min(1.0, share)


@kernel
def _capture(
    system: System,
    parameters: Parameters,
    trajectories: Trajectories,
    control: Control,
    lanes: Lanes,
    traps: Traps,
    slots: Slots,
    latest: Floats,
    limit: Block,
) -> None:
    busy, vacant = LANES, splat(True)
    while not control.stop[0]:
        for lane in lanes_in(vacant):
            if load_lane(trajectories, parameters, control, lanes, lane):
                load_traps(system, lanes, traps, slots, lane)
                limit[lane] = latest[lanes.cell[lane]]
            else:
                busy -= 1
        if not busy:
            break
        begin(system, control, lanes, vacant)

        left = lanes.steps_left[:]
        lanes.steps_left[:] = where(lanes.time[:] > limit[:], min(left, 1.0), left)
        accepted = try_step(system, control, lanes)
        free, crossing = accepted, splat(False)
        for slot in range(len(slots.centre)):
            entered, crossing = _enters(system, lanes, slots, slot, free, crossing)
            free &= ~entered
            for lane in lanes_in(entered):
                trap = slots.caught[lanes.cell[lane]] = slots.loaded[lane] + slot
                share = _entry(system, lanes, traps, trap, slots, lane)
                lanes.time_new[lane] = lanes.time[lane] + share * lanes.step[lane]
        vacant = finish_step(system, control, trajectories, lanes, accepted, accepted & ~free)
