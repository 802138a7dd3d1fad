"""Integrate many trajectories, and record their returns to a section, extremes, means and growth."""

import math
from typing import NamedTuple

import numpy as np

from fastpop.kernels.compiling.jit import inline, kernel, subroutine
from fastpop.kernels.compiling.machine import LANES
from fastpop.kernels.drivers.sections import crossed, load_section, locate_crossing
from fastpop.kernels.steppers.lanes import STAGES, Lanes, Step, load_lane, step_of
from fastpop.kernels.steppers.methods import Effort, on_lanes
from fastpop.kernels.steppers.quartic import derivative, root, value_at
from fastpop.kernels.steppers.stepping import begin, finish_step, try_step
from fastpop.kernels.steppers.tangents import vector_count
from fastpop.kernels.system import Floats, Integers, Parameters, System, state_of, unit_of
from fastpop.kernels.trajectories import Control, Trajectories
from fastpop.kernels.vector.block import Block, block
from fastpop.kernels.vector.simd import Mask, Row, any_lane, lanes_in, only_lane, splat, where

LOW, HIGH, RISE, INTEGRAL, TROUGH, STATE, SLOWEST, FASTEST = range(8)
LOOKS = 16
"""At a rate in each step, for its extremes."""
PROMINENCE = 30.0
"""A maximum counts if it is this many tolerances above the trough before it."""


class Watch(NamedTuple):
    """What to record of each trajectory."""

    sections: Floats
    returns: Integers | int = -1
    """After so many a trajectory ends, on its section and with status OK."""
    kept: int = 1
    """How many of its last returns to keep."""
    measure: bool = False
    """Whether to find its extremes and integrals."""
    maxima: int = 0
    """How many of its last local maxima to keep, if measuring."""
    located: bool = True
    """Whether to find when and where it returns. If not, it cannot end on a return."""
    lengthening: Floats | float = 1.0
    """How many times the usual steps it may take."""
    peaks: int = -1
    """It also ends at the first return by which every state has had so many local maxima."""
    rates_from: int = -1
    """In a flow, the states from this one on have the extremes of their rates measured instead."""


class Log(NamedTuple):
    """What `observe` saw. The first axis runs over cells."""

    returns: Integers
    time: Floats
    """Of the kept returns, with the latest last and NaN before the first, (cells, kept)."""
    place: Floats
    """Their coordinates, (cells, kept, n)."""
    growth: Floats
    """With tangents, at the end of each of those returns' steps: the time, and the logarithmic
    growth of each vector and of volume, (cells, kept, vectors + 2)."""
    low: Floats
    high: Floats
    """The extreme coordinates, (cells, n). These and the rest are filled only by `measure`."""
    rise: Floats
    """The most that each coordinate rose above an earlier value."""
    integral: Floats
    """Of each state over time."""
    peaks: Integers
    maxima: Floats
    """The last few local maxima of each coordinate, laid out as `time` is, (cells, n, kept)."""


class _Work(NamedTuple):
    sections: Floats
    wanted: Integers
    steps: Floats
    peaks: int
    measure: bool
    rates_from: int
    section: Block
    place: Block
    running: Block
    """Each lane's LOW, HIGH and so on."""


def observe(
    system: System,
    parameters: Parameters,
    trajectories: Trajectories,
    control: Control,
    effort: Effort,
    watch: Watch,
) -> Log:
    """Advance each cell until it has made its returns, or runs out of steps."""
    (cells, n), log = trajectories.y.shape, blank_log(trajectories, watch)
    table = np.array(watch.sections, order="C")
    wanted = np.full(cells, watch.returns, np.int64)
    steps = np.ceil(np.full(cells, control.steps) * watch.lengthening).astype(np.float64)

    rates_from = n if watch.rates_from < 0 else watch.rates_from

    def drive(lanes: Lanes) -> None:
        buffers = block(5), block(n), block(8, n)
        work = _Work(table, wanted, steps, watch.peaks, watch.measure, rates_from, *buffers)
        _observe(system, parameters, trajectories, control, lanes, work, log)

    longest_first = np.lexsort([-steps, -wanted])  # So that no lane works on alone at the end.
    on_lanes(drive, system, parameters, trajectories, control, effort, longest_first)
    maxima = _unroll(log.maxima.reshape(cells * n, watch.maxima), log.peaks.ravel())
    return log._replace(
        time=_unroll(log.time, log.returns),
        place=_unroll(log.place, log.returns),
        growth=_unroll(log.growth, log.returns),
        maxima=maxima.reshape(log.maxima.shape),
    )


def blank_log(trajectories: Trajectories, watch: Watch) -> Log:
    """With room for what is to be recorded."""
    cells, vectors, n = trajectories.vectors.shape
    return Log(
        np.zeros(cells, np.int64),
        np.full((cells, watch.kept), math.nan),
        np.full((cells, watch.kept * watch.located, n), math.nan),
        np.full((cells, watch.kept if vectors else 0, vectors + 2), math.nan),
        *np.full((4, cells, n), math.nan),
        np.zeros((cells, n), np.int64),
        np.full((cells, n, watch.maxima), math.nan),
    )  # type: ignore[call-arg]


def _unroll(rings: Floats, written: Integers) -> Floats:
    """Put ring buffers in order."""
    size = rings.shape[1]
    if size < 2 or not (written % size).any():
        return rings
    return rings[np.arange(len(rings))[:, None], (written[:, None] + np.arange(size)) % size]


@inline
def _begin(system: System, lanes: Lanes, work: _Work, lane: int) -> None:
    lanes.steps_left[lane] = work.steps[lanes.cell[lane]]
    load_section(system, lanes, work.sections, lanes.cell[lane], work.section, lane)
    for i in range(len(system.scale) * work.measure):
        y, running = lanes.y[i, lane], work.running
        running[LOW, i, lane] = running[HIGH, i, lane] = running[TROUGH, i, lane] = y
        running[RISE, i, lane] = running[INTEGRAL, i, lane] = 0.0
        running[SLOWEST, i, lane], running[FASTEST, i, lane] = math.inf, -math.inf
        running[STATE, i, lane] = math.exp(y) if system.logarithmic[i] else y


@inline
def _end(system: System, lanes: Lanes, work: _Work, log: Log, lane: int) -> None:
    cell, running = lanes.cell[lane], work.running
    for i in range(len(system.scale) * work.measure):
        low, high = (LOW, HIGH) if i < work.rates_from else (SLOWEST, FASTEST)
        log.low[cell, i], log.high[cell, i] = running[low, i, lane], running[high, i, lane]
        log.rise[cell, i] = running[RISE, i, lane]
        log.integral[cell, i] = running[INTEGRAL, i, lane]


@inline
def _record_crossing(system: System, lanes: Lanes, work: _Work, log: Log, lane: int) -> bool:
    """Returns whether it is the last that is wanted."""
    cell, n = lanes.cell[lane], len(system.scale)
    log.returns[cell] += 1
    if not log.place.shape[1]:
        return False
    theta = locate_crossing(system, lanes, work.section, lane, work.place)
    slot, peaked = (log.returns[cell] - 1) % log.time.shape[1], work.peaks >= 0
    log.time[cell, slot] = lanes.time[lane] + theta * lanes.step[lane]
    for i in range(n):
        log.place[cell, slot, i] = work.place[i, lane]
        peaked = peaked and log.peaks[cell, i] >= work.peaks
    last = peaked or log.returns[cell] == work.wanted[cell]
    if last:  # Cut the step short.
        for i in range(len(lanes.y)):
            curve = lanes.stepper.dense_output(lanes, i, lane)
            lanes.y_new[i, lane] = work.place[i, lane] if i < n else value_at(curve, theta)
            lanes.k[STAGES - 1, i, lane] = value_at(derivative(curve), theta) / lanes.step[lane]
        lanes.time_new[lane] = log.time[cell, slot]
    return last


@inline
def _record_growth(system: System, lanes: Lanes, log: Log, lane: int) -> None:
    cell, count = lanes.cell[lane], vector_count(system, lanes.y)
    slot = (log.returns[cell] - 1) % log.time.shape[1]
    log.growth[cell, slot, 0] = lanes.time_new[lane]
    for k in range(count + 1):
        log.growth[cell, slot, 1 + k] = lanes.y_new[len(lanes.y) - count - 1 + k, lane]


@inline
def _find_extremes(
    system: System, control: Control, lanes: Lanes, work: _Work, log: Log, accepted: Mask
) -> None:
    running = work.running
    for i in range(len(system.scale)):
        before, after = lanes.stepper.end_slopes(lanes, i)
        peaks, dips = (before > 0.0) & (after <= 0.0), (before < 0.0) & (after >= 0.0)
        if not log.maxima.shape[2]:  # Few turns of a long run come near a record.
            ends, bulge = (lanes.y[i], lanes.y_new[i]), lanes.step[:] * (before - after)
            peaks &= max(ends[0], ends[1]) + bulge > running[HIGH, i]
            dips &= min(ends[0], ends[1]) + bulge < running[LOW, i]
        for lane in lanes_in(accepted & (peaks | dips)):
            curve = lanes.stepper.dense_output(lanes, i, lane)
            value = value_at(curve, root(derivative(curve), 0.0))
            running[LOW, i, lane] = min(running[LOW, i, lane], value)
            running[HIGH, i, lane] = max(running[HIGH, i, lane], value)
            if curve[1] > 0.0:
                _note_peak(system, control, running, (log, lanes.cell), (i, lane), value)


@inline
def _include_rates(lanes: Lanes, running: Block, i: int, lane: int) -> None:
    curve, step = derivative(lanes.stepper.dense_output(lanes, i, lane)), lanes.step[lane]
    stride = (lanes.time_new[lane] - lanes.time[lane]) / (LOOKS * step)
    for look in range(LOOKS + 1):
        rate = value_at(curve, look * stride) / step
        running[SLOWEST, i, lane] = min(running[SLOWEST, i, lane], rate)
        running[FASTEST, i, lane] = max(running[FASTEST, i, lane], rate)


@inline
def _note_peak(
    system: System,
    control: Control,
    running: Block,
    book: tuple[Log, Integers],
    place: tuple[int, int],
    value: float,
) -> None:
    """`book` is the log and each lane's cell, and `place` a coordinate and a lane."""
    (log, cells), (i, lane) = book, place
    noise = PROMINENCE * control.rtol * unit_of(system, i)
    if value - running[TROUGH, i, lane] > noise and log.maxima.shape[2]:
        cell = cells[lane]
        log.maxima[cell, i, log.peaks[cell, i] % log.maxima.shape[2]] = value
        log.peaks[cell, i] += 1
        running[TROUGH, i, lane] = value


@subroutine
def _note_leaps(
    system: System,
    control: Control,
    lanes: Step,
    running: Block,
    book: tuple[Log, Integers],
    leapt: Mask,
) -> None:
    """A state may peak on either side of an event, or at the corner that a threshold makes."""
    for i in range(len(system.scale)):
        before, after = lanes.y_new[i], lanes.y[i]
        rose, stops = lanes.k[STAGES - 1, i] > 0.0, lanes.k[0, i] <= 0.0
        peaks = (rose & (after < before)) | (
            stops & ((after > before) | (rose & (after == before)))
        )
        for lane in lanes_in(leapt & peaks):
            value = max(lanes.y_new[i, lane], lanes.y[i, lane])
            _note_peak(system, control, running, book, (i, lane), value)
        _include(running, i, after)
        running[STATE, i] = where(leapt, state_of(system, lanes.y, i), running[STATE, i])


@inline
def _include(running: Block, i: int, y: Row) -> None:
    running[LOW, i] = min(running[LOW, i], y)
    running[HIGH, i] = max(running[HIGH, i], y)
    running[TROUGH, i] = min(running[TROUGH, i], y)
    running[RISE, i] = max(running[RISE, i], y - running[LOW, i])


@inline
def _accumulate(system: System, lanes: Lanes, running: Block, accepted: Mask) -> None:
    """The integral is by the trapezium rule with end corrections, which is of fourth order."""
    h = lanes.time_new[:] - lanes.time[:]
    for i in range(len(system.scale)):
        _include(running, i, where(accepted, lanes.y_new[i], lanes.y[i]))
        x0, x1 = running[STATE, i], state_of(system, lanes.y_new, i)
        v0, v1 = lanes.stepper.end_slopes(lanes, i)
        if system.logarithmic[i]:
            v0, v1 = v0 * x0, v1 * x1
        area = h * (0.5 * (x0 + x1) + h * (v0 - v1) * (1.0 / 12.0))
        running[INTEGRAL, i] += where(accepted, area, 0.0)
        running[STATE, i] = where(accepted, x1, x0)


@kernel
def _observe(
    system: System,
    parameters: Parameters,
    trajectories: Trajectories,
    control: Control,
    lanes: Lanes,
    work: _Work,
    log: Log,
) -> None:
    busy, vacant = LANES, splat(True)
    while not control.stop[0]:
        for lane in lanes_in(vacant):
            if load_lane(trajectories, parameters, control, lanes, lane):
                _begin(system, lanes, work, lane)
            else:
                busy -= 1
        if not busy:
            break
        begin(system, control, lanes, vacant)

        accepted, done = try_step(system, control, lanes), splat(False)
        if work.measure:
            _find_extremes(system, control, lanes, work, log, accepted)
            for i in range(work.rates_from, len(system.scale)):
                for lane in lanes_in(accepted):
                    _include_rates(lanes, work.running, i, lane)
        crossing = accepted & crossed(system, lanes, work.section)
        for lane in lanes_in(crossing):
            if _record_crossing(system, lanes, work, log, lane):
                done |= only_lane(lane)
        if work.measure:
            _accumulate(system, lanes, work.running, accepted)
        lanes.mode.renormalise(system, lanes.y_new, lanes.k[STAGES - 1], accepted)
        if log.growth.shape[1]:
            for lane in lanes_in(crossing):
                _record_growth(system, lanes, log, lane)
        vacant = finish_step(system, control, trajectories, lanes, accepted, done)
        leapt = lanes.breaks.leapt()
        if work.measure and any_lane(leapt):
            _note_leaps(system, control, step_of(lanes), work.running, (log, lanes.cell), leapt)
        for lane in lanes_in(vacant):
            _end(system, lanes, work, log, lane)
