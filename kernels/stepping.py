"""Step-size control, and the diagnosis of lanes that cannot go on."""

import math

from fastpop.kernels.elementary import rough_power
from fastpop.kernels.jit import inline, subroutine
from fastpop.kernels.lanes import STAGES, Control, Lanes
from fastpop.kernels.program import run
from fastpop.kernels.rk45 import attempt
from fastpop.kernels.simd import Mask, Row, where
from fastpop.kernels.status import Status
from fastpop.kernels.system import System

SAFETY, LEAST_FACTOR, MOST_FACTOR = 0.9, 0.2, 10.0
TENTH = (4, 5, 7)  # 2^-4 + 2^-5 + 2^-7: the fifth root of the error, given its square.
RESOLUTION = 2.0**-50
"""The least step that still moves the clock, relative to the time."""
LEAST_STEP = 1e-300
IMMINENT = 1e4
"""A singularity within this many of a stalled lane's steps is what stalled it."""
HUGE = 1e100


@inline
def try_step(system: System, control: Control, lanes: Lanes) -> Mask:
    """Attempt a step and say which lanes accept it. Dense output is valid until `take_step`."""
    lanes.step[:] = min(lanes.step[:], control.until - lanes.time[:])
    attempt(system, control, lanes)
    return (lanes.error[:] <= 1.0) & (lanes.steps_left[:] > 0.0)


@inline
def _least_step(time: Row) -> Row:
    return RESOLUTION * time + LEAST_STEP


@inline
def take_step(system: System, control: Control, lanes: Lanes, accepted: Mask) -> Mask:
    """Move the lanes that accepted, and size the next steps. Returns the lanes to `diagnose`."""
    for i in range(len(lanes.y)):
        y = where(accepted, lanes.trial[i], lanes.y[i])
        lanes.y[i] = max(y, 0.0) if system.population[i] and not system.logarithmic[i] else y
        lanes.k[0, i] = where(accepted, lanes.k[STAGES - 1, i], lanes.k[0, i])
    time = where(accepted, lanes.trial_time[:], lanes.time[:])
    # The bit pattern of a NaN is above that of infinity, so a NaN gets the least factor.
    factor = SAFETY * rough_power(abs(lanes.error[:]), TENTH)
    step = lanes.step[:] * min(max(factor, LEAST_FACTOR), MOST_FACTOR)
    steps_left = lanes.steps_left[:] - 1.0
    lanes.time[:], lanes.step[:], lanes.steps_left[:] = time, step, steps_left
    ended = (steps_left == 0.0) | (time >= control.until) | (step < _least_step(time))
    return ended & (steps_left >= 0.0)


@inline
def diagnose(system: System, control: Control, lanes: Lanes, lane: int) -> Status:
    """Why a lane ended, or NOT_COMPUTED if it has been set going again."""
    if lanes.time[lane] >= control.until:
        return Status.OK
    if lanes.step[lane] < _least_step(lanes.time[lane]):
        status = _diagnose_stall(system, lanes, lane)
        if status != Status.NOT_COMPUTED:
            return status
    return Status.STEP_BUDGET if lanes.steps_left[lane] == 0.0 else Status.NOT_COMPUTED


@subroutine
def _diagnose_stall(system: System, lanes: Lanes, lane: int) -> Status:
    """A step shrinks to nothing at a blow-up, at a NaN, or as a population hits zero."""
    moment = IMMINENT * _least_step(lanes.time[lane])
    collapsing = -1
    for i in range(len(lanes.y)):
        y, slope = lanes.y[i, lane], lanes.k[0, i, lane]
        if system.logarithmic[i]:
            size, change = math.exp(y), slope * moment
        else:
            size, change = abs(y), slope * moment / y
        if size > HUGE or (change > 1.0 and size > system.scale[i]):
            return Status.BLOW_UP
        if change < -1.0 and system.population[i] and size < 1e-3 * system.scale[i]:
            collapsing = i
    if collapsing < 0:
        return Status.STEP_TOO_SMALL if math.isfinite(lanes.error[lane]) else Status.NOT_FINITE

    lanes.y[collapsing, lane] = -math.inf if system.logarithmic[collapsing] else 0.0
    lanes.step[lane] = moment
    run(system.rates, lanes.time, lanes.y, lanes.parameters, lanes.k[1])
    for i in range(len(lanes.y)):
        lanes.k[0, i, lane] = lanes.k[1, i, lane]
    return Status.NOT_COMPUTED
