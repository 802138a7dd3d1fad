"""Steps for models whose rates jump. The error estimate cannot see a pulse that a step leaps over.

So a step may cross an edge only if it is a *hop*, a few roundings of the time long, or if it is the
states that cross and they move by less than the tolerance.
"""

from typing import NamedTuple

from fastpop.kernels.block import Block
from fastpop.kernels.jit import inline, subroutine
from fastpop.kernels.lanes import LONG, STAGES, Control, Lanes
from fastpop.kernels.program import run
from fastpop.kernels.simd import Mask, Row, splat, where
from fastpop.kernels.system import System

HAIR = 2.0**-46
"""Half a hop, relative to the time, or early on to the first step."""
REFUSED = 1e3
"""The squared error that is put down for a step that crosses, which about halves the next."""


class Step(NamedTuple):
    """Those parts of `Lanes` that every method has, so that this code compiles once for all."""

    time: Block
    long_time: Block
    step: Block
    y: Block
    k: Block
    trial_time: Block
    trial: Block
    error: Block
    parameters: Block
    box: Block
    crossing: Block


@inline
def step_of(lanes: Lanes) -> Step:
    """A view of the same blocks."""
    return Step(
        lanes.time, lanes.long_time, lanes.step, lanes.y, lanes.k, lanes.trial_time, lanes.trial,
        lanes.error, lanes.parameters, lanes.box, lanes.crossing,
    )  # fmt: skip


@inline
def _hair(lanes: Step) -> Row:
    return HAIR * max(lanes.time[:], lanes.long_time[:] * (1.0 / LONG))


@subroutine
def _may_cross(system: System, lanes: Step) -> Mask:
    """Within `lanes.box`. Leaves the time to the next edge in `lanes.crossing[1]`."""
    run(system.edges, lanes.time, lanes.box, lanes.parameters, lanes.crossing)
    return lanes.crossing[0] > 0.0


@subroutine
def _may_cross_at_rest(system: System, lanes: Step, until: Row) -> Mask:
    n = len(system.scale)
    for i in range(n):
        lanes.box[i] = lanes.box[n + i] = lanes.y[i]
    lanes.box[2 * n] = until
    return _may_cross(system, lanes)


@subroutine
def aim(system: System, control: Control, lanes: Step) -> None:
    """Make the step end just short of the next edge in time, or hop it from there."""
    _may_cross_at_rest(system, lanes, lanes.time[:])
    step, wait, hair = lanes.step[:], lanes.crossing[1], _hair(lanes)
    step = where(wait <= hair, 2.0 * hair, min(step, wait - 0.5 * hair))
    lanes.step[:] = min(step, control.until - lanes.time[:])


@subroutine
def judge(system: System, control: Control, lanes: Step) -> None:
    """Overrule the `error` of an attempt that may cross an edge."""
    n, h = len(system.scale), lanes.step[:]
    in_time, moves = _may_cross_at_rest(system, lanes, lanes.trial_time[:]), splat(False)
    for i in range(n):
        # The ends of the step, and where their tangents meet if it is a parabola.
        start, end = lanes.y[i], lanes.trial[i]
        first, last = 0.5 * h * lanes.k[0, i], 0.5 * h * lanes.k[STAGES - 1, i]
        peak = where(first * last < 0.0, start + first, start)
        lanes.box[i], lanes.box[n + i] = min(min(start, end), peak), max(max(start, end), peak)
        absolute = system.logarithmic[i] or system.angle[i]
        size = splat(1.0) if absolute else abs(start) + 1e-6 * system.scale[i]
        moves |= lanes.box[n + i] - lanes.box[i] > control.rtol * size
    crosses, error = _may_cross(system, lanes), lanes.error[:]
    judged = where(in_time | (crosses & moves), max(error, REFUSED), error)
    lanes.error[:] = where(crosses & (h <= 2.0 * _hair(lanes)), 0.0 * error, judged)
