"""RODAS, a stiffly accurate Rosenbrock method of order 4(3), and its dense output.

Hairer and Wanner, Solving Ordinary Differential Equations II, sections IV.7 and VI.4. Stage s solves
(1 / (gamma h) - J) u_s = f(t + c_s h, y + sum a_sr u_r) + sum c_sr u_r / h + d_s h df/dt.
"""

from typing import NamedTuple

import numpy as np

from fastpop.kernels.compiling.jit import inline, subroutine
from fastpop.kernels.programs.jacobian import Site, linearise, make_site
from fastpop.kernels.programs.program import run
from fastpop.kernels.steppers.lanes import (
    STAGES,
    Lanes,
    end_of_step,
    weigh_error,
)
from fastpop.kernels.steppers.quartic import Polynomial
from fastpop.kernels.steppers.rk45 import SAFETY, TENTH
from fastpop.kernels.steppers.tangents import multiply, trace, vector_count
from fastpop.kernels.system import System
from fastpop.kernels.trajectories import Control
from fastpop.kernels.vector.block import Block, block
from fastpop.kernels.vector.elementary import rough_power
from fastpop.kernels.vector.linalg import invert
from fastpop.kernels.vector.simd import Row, splat, where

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
QUADRATURE = np.linalg.solve(np.vander(TIMES[:5], increasing=True).T, 1 / np.arange(1, 6))
"""The weights that integrate a quartic from its values at the first five stages."""
NUDGE = 1e-5
"""The share of a step over which the Jacobian's rate of change is taken."""
VERY_DEEP = 1e6
"""A logarithm beyond this is held to relative accuracy, or rounding would limit the step."""
FAINT = 1e-30
"""One logarithm's effect on another over a step, below which it is left out of the elimination."""


@inline
def _combine(work: "Rodas", row: int, i: int) -> Row:
    total = splat(0.0)
    for r in range(min(row, 6)):
        total += A[row, r] * work.stages[r, i]
    return total


@subroutine
def _solve_stage(work: "Rodas", s: int, first: int, h: Row) -> None:
    """Fill stage s of the n rows from `first` on. `work.right` has all but the earlier stages."""
    n, per_step = len(work.right), 1.0 / h
    for i in range(n):
        total = splat(0.0)
        for r in range(s):
            total += C[s, r] * work.stages[r, first + i]
        work.right[i] += total * per_step
    for i in range(n):
        total = splat(0.0)
        for j in range(n):
            total += work.inverse[i, j] * work.right[j]
        work.stages[s, first + i] = total


@subroutine
def _collect(lanes: Lanes, work: "Rodas", first: int, last: int) -> None:
    """From some rows' stages, fill `y_new`, the dense output in `k[1:4]`, and the error in `k[4]`."""
    for i in range(first, last):
        for row in range(3):
            lanes.k[1 + row, i] = _combine(work, RISE + row, i)
        lanes.k[4, i] = work.stages[5, i]
        lanes.y_new[i] = lanes.y[i] + lanes.k[1, i]


@inline
def _spoiled(slope: Block, n: int) -> Row:
    """Zero, or NaN where a slope is not finite."""
    total = splat(0.0)
    for i in range(n):
        total += 0.0 * slope[i]
    return total


@subroutine
def _linearise_at(system: System, lanes: Lanes, site: Site, theta: float) -> None:
    """Take the Jacobian on the dense output, at a share of the step. Overwrites `y_new`."""
    k = lanes.k
    for i in range(len(system.scale)):
        bend = (1.0 - theta) * (k[2, i] + theta * k[3, i])
        lanes.y_new[i] = lanes.y[i] + theta * (k[1, i] + bend)
    linearise(system, site, lanes.time[:] + theta * lanes.step[:], lanes.y_new)


class Rodas(NamedTuple):
    """A `DenseStepper`, whose dense output is of third order."""

    site: Site
    matrix: Block
    inverse: Block
    slope: Block
    right: Block
    stages: Block

    @staticmethod
    def make(n: int, rows: int, parameters: Block) -> "Rodas":
        site = make_site(n, parameters)
        return Rodas(site, block(n, n), block(n, n), block(n), block(n), block(6, rows))

    @subroutine
    def attempt(self, system: System, control: Control, lanes: Lanes) -> None:
        n, h, k = len(self.right), lanes.step[:], lanes.k
        jacobian = self.site.jacobian
        linearise(system, self.site, lanes.time[:], lanes.y)
        shift = (1.0 / GAMMA) / h
        for i in range(n):
            for j in range(n):
                least = FAINT if system.logarithmic[i] and system.logarithmic[j] else 0.0
                self.matrix[i, j] = where(abs(jacobian[i, j]) * h < least, 0.0, -jacobian[i, j])
            self.matrix[i, i] += shift
            self.slope[i] = k[0, i]
        invert(self.matrix, self.inverse)
        for s in range(6):
            if s:
                lanes.time_new[:] = lanes.time[:] + TIMES[s] * h
                for i in range(n):
                    lanes.y_new[i] = lanes.y[i] + _combine(self, s, i)
                run(system.rates, lanes.time_new, lanes.y_new, lanes.parameters, self.slope)
            for i in range(n):
                self.right[i] = self.slope[i] + DRIFTS[s] * h * jacobian[i, n]
            _solve_stage(self, s, 0, h)
        _collect(lanes, self, 0, n)
        total = lanes.mode.follow(system, lanes)

        for i in range(n):
            error = weigh_error(system, lanes, i, k[4, i])
            if system.logarithmic[i]:
                error /= max(abs(lanes.y[i]) * (1.0 / VERY_DEEP), 1.0)
            total += error * error
        lanes.time_new[:] = end_of_step(control, lanes)
        run(system.rates, lanes.time_new, lanes.y_new, lanes.parameters, k[STAGES - 1])
        lanes.error[:] = total * (1.0 / (control.rtol * control.rtol * n)) + _spoiled(
            k[STAGES - 1], n
        )

    @inline
    def carry_tangents(self, system: System, lanes: Lanes, site: Site) -> Row:
        """Take the same step for v' = J(t) v along the dense output. Returns the squared error.

        With one state the vector's error does not count. It would force the step to resolve the very
        decay that makes the cell stiff, and the trace gives that anyway.
        """
        n, h, k = len(self.right), lanes.step[:], lanes.k
        end = n + n * vector_count(system, lanes.y)
        volume = len(lanes.y) - 1
        slope, drift = k[4], k[5]
        multiply(system, self.site, lanes.y, slope)
        _linearise_at(system, lanes, site, NUDGE)
        multiply(system, site, lanes.y, drift)
        for row in range(n, end):
            drift[row] = (drift[row] - slope[row]) * (1.0 / NUDGE)

        mean_trace = QUADRATURE[0] * trace(self.site)
        for s in range(6):
            if 0 < s < 5:  # The last two stages are at one time.
                _linearise_at(system, lanes, site, TIMES[s])
                mean_trace += QUADRATURE[s] * trace(site)
            if s:
                for row in range(n, end):
                    lanes.y_new[row] = lanes.y[row] + _combine(self, s, row)
                multiply(system, site, lanes.y_new, slope)
            for first in range(n, end, n):
                for i in range(n):
                    self.right[i] = slope[first + i] + DRIFTS[s] * drift[first + i]
                _solve_stage(self, s, first, h)
        _collect(lanes, self, n, len(lanes.y))
        k[1, volume] = h * mean_trace
        lanes.y_new[volume] += k[1, volume]

        total = splat(0.0)
        for row in range(n, end if n > 1 else n):
            error = weigh_error(system, lanes, row, k[4, row])
            total += error * error
        return total

    @inline
    def dense_output(self, lanes: Lanes, i: int, lane: int) -> Polynomial:
        rise, bow, twist = lanes.k[1, i, lane], lanes.k[2, i, lane], lanes.k[3, i, lane]
        return lanes.y[i, lane], rise + bow, twist - bow, -twist, 0.0

    @inline
    def end_slopes(self, lanes: Lanes, i: int) -> tuple[Row, Row]:
        """From the dense output, because the rates of a stiff state are mostly magnified error."""
        rise, bow, twist = lanes.k[1, i], lanes.k[2, i], lanes.k[3, i]
        return (rise + bow) / lanes.step[:], (rise - bow - twist) / lanes.step[:]

    @inline
    def step_factor(self, error: Row) -> Row:
        return SAFETY * rough_power(error, TENTH)
