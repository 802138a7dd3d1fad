"""RODAS, a stiffly accurate Rosenbrock method of order 4(3), and its dense output.

Hairer and Wanner, Solving Ordinary Differential Equations II, sections IV.7 and VI.4. Stage s solves
(1 / (gamma h) - J) u_s = f(t + c_s h, y + sum a_sr u_r) + sum c_sr u_r / h + d_s h df/dt.
"""

import math

import numpy as np

from fastpop.kernels.block import Block
from fastpop.kernels.elementary import exp
from fastpop.kernels.jacobian import Site, linearise
from fastpop.kernels.jit import inline, subroutine
from fastpop.kernels.lanes import STAGES, Control, Implicit, Lanes, end_of_step, weigh_error
from fastpop.kernels.linalg import invert
from fastpop.kernels.program import run
from fastpop.kernels.quartic import Polynomial
from fastpop.kernels.simd import Row, splat, where
from fastpop.kernels.system import System, unit_of
from fastpop.kernels.tangents import trace, vector_count

GAMMA = 0.25
TIMES = (0.0, 0.386, 0.21, 0.63, 1.0, 1.0)
DRIFTS = (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0)
_LAST = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895]
A = np.array([
    [0, 0, 0, 0, 0, 0],
    [1.544, 0, 0, 0, 0, 0],
    [0.9466785280815826, 0.2557011698983284, 0, 0, 0, 0],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0, 0, 0],
    [*_LAST, 0, 0],
    [*_LAST, 1, 0],
    [*_LAST, 1, 1],  # The step itself, which differs from the embedded one by the last stage.
    [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823,
     1.025137723295662, 0],
    [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386,
     -6.594389125716872, 0],
])  # fmt: skip
RISE = 6
"""The first of the three rows of A that make up the dense output."""
C = np.array([
    [0, 0, 0, 0, 0],
    [-5.6688, 0, 0, 0, 0],
    [-2.430093356833875, -0.2063599157091915, 0, 0, 0],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0, 0],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616, 0],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054],
])  # fmt: skip
NUDGE = 1e-7
VERY_DEEP = 1e6
"""A logarithm beyond this is held to relative accuracy, or rounding would limit the step."""


@inline
def _combine(work: Implicit, row: int, i: int) -> Row:
    total = splat(0.0)
    for r in range(min(row, 6)):
        total += A[row, r] * work.stages[r, i]
    return total


@subroutine
def _solve_stages(system: System, lanes: Lanes, work: Implicit) -> None:
    """Fill `work.stages` for a step from `work.base`, whose slope is in `work.slope`."""
    n, h, jacobian = len(work.base), lanes.step[:], work.site.jacobian
    per_step = 1.0 / h
    linearise(system, work.site, lanes.time[:], work.base)
    for i in range(n):
        for j in range(n):
            work.matrix[i, j] = where(work.base[i] == -math.inf, 0.0, -jacobian[i, j])
        work.matrix[i, i] += per_step * (1.0 / GAMMA)
    invert(work.matrix, work.inverse)
    for s in range(6):
        if s:
            lanes.trial_time[:] = lanes.time[:] + TIMES[s] * h
            for i in range(n):
                lanes.trial[i] = work.base[i] + _combine(work, s, i)
            run(system.rates, lanes.trial_time, lanes.trial, lanes.parameters, work.slope)
        for i in range(n):
            total = splat(0.0)
            for r in range(s):
                total += C[s, r] * work.stages[r, i]
            work.right[i] = work.slope[i] + total * per_step + DRIFTS[s] * h * jacobian[i, n]
        for i in range(n):
            total = splat(0.0)
            for j in range(n):
                total += work.inverse[i, j] * work.right[j]
            work.stages[s, i] = total


@subroutine
def attempt(system: System, control: Control, lanes: Lanes, work: Implicit) -> None:
    """Try a step in every lane. Overwrites `trial`, `trial_time`, `k[1:]` and `error`."""
    n, k = len(work.base), lanes.k
    for i in range(n):
        work.base[i], work.slope[i] = lanes.y[i], k[0, i]
    _solve_stages(system, lanes, work)
    for i in range(n):
        for row in range(3):
            k[1 + row, i] = _combine(work, RISE + row, i)
        k[4, i] = work.stages[5, i]
    _carry_tangents(system, lanes, work, lanes.variation)

    total = splat(0.0)
    for i in range(n):
        lanes.trial[i] = lanes.y[i] + k[1, i]
        error = weigh_error(system, lanes, i, k[4, i])
        if system.logarithmic[i]:
            error /= max(abs(lanes.y[i]) * (1.0 / VERY_DEEP), 1.0)
        total += error * error
    lanes.trial_time[:] = end_of_step(control, lanes)
    run(system.rates, lanes.trial_time, lanes.trial, lanes.parameters, k[STAGES - 1])
    lanes.error[:] = total * (1.0 / (control.rtol * control.rtol * n)) + _spoiled(k[STAGES - 1], n)


@inline
def _spoiled(slope: Block, n: int) -> Row:
    """Zero, or NaN where a slope is not finite."""
    total = splat(0.0)
    for i in range(n):
        total += 0.0 * slope[i]
    return total


@inline
def _carry_tangents(system: System, lanes: Lanes, work: Implicit, variation: Site | None) -> None:
    """Differentiate the step itself, by taking it again from a little way along each vector."""
    if variation is None:
        return
    n, y, trial, h = len(work.base), lanes.y, lanes.trial, lanes.step[:]
    for row in range(n, len(y)):
        trial[row] = y[row]
    for i in range(n):
        trial[i] = y[i] + lanes.k[1, i]
    linearise(system, variation, lanes.time[:] + h, trial)
    trial[len(y) - 1] += 0.5 * h * (trace(work.site) + trace(variation))
    for first in range(n, n + n * vector_count(system, y), n):
        for i in range(n):
            work.base[i] = y[i] + NUDGE * unit_of(system, i) * y[first + i]
        run(system.rates, lanes.time, work.base, lanes.parameters, work.slope)
        _solve_stages(system, lanes, work)
        for i in range(n):
            change = (_combine(work, RISE, i) - lanes.k[1, i]) / (NUDGE * unit_of(system, i))
            invasion = 0.5 * h * (work.site.jacobian[i, i] + variation.jacobian[i, i])
            grown = y[first + i] * exp(max(invasion, -300.0))
            trial[first + i] = where(y[i] == -math.inf, grown, y[first + i] + change)


@inline
def dense_output(lanes: Lanes, i: int, lane: int) -> Polynomial:
    """Coordinate i across the step that a lane has just attempted, to third order."""
    rise, bow, twist = lanes.k[1, i, lane], lanes.k[2, i, lane], lanes.k[3, i, lane]
    return lanes.y[i, lane], rise + bow, twist - bow, -twist, 0.0


@inline
def end_slopes(lanes: Lanes, i: int) -> tuple[Row, Row]:
    """From the dense output, because the rates of a stiff state are mostly magnified error."""
    rise, bow, twist = lanes.k[1, i], lanes.k[2, i], lanes.k[3, i]
    return (rise + bow) / lanes.step[:], (rise - bow - twist) / lanes.step[:]
