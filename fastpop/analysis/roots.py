"""Solve growth = 0 from many starts at once, with some populations held at zero."""

from dataclasses import dataclass

import numpy as np

from fastpop.kernels.jacobian import growth_and_jacobian
from fastpop.kernels.system import Flags, Floats, Parameters, System

MOST_ITERATIONS = 100
MOST_RETREATS = 10
"""A start that has aimed at negative populations this often has no root nearby."""
CONVERGED, STALLED = 1e-13, 1e-4
ROUNDING = 1e-14
SINGULAR = 1e-10
FARTHEST = 1e12


@dataclass(frozen=True)
class RootFinder:
    """Newton's method on growth, which unlike the time derivative has no root at every zero."""

    system: System
    parameters: Parameters

    def evaluate(self, states: Floats) -> tuple[Floats, Floats]:
        """Growth, and its derivatives by the states."""
        point = np.zeros(len(states), np.int64)
        return growth_and_jacobian(self.system, self.parameters, states, point)

    def sizes(self, states: Floats) -> Floats:
        """The change in each state that counts as one."""
        relative = self.system.logarithmic & (states > 0)
        return np.abs(states) + np.where(relative, 0.0, 1e-3 * self.system.scale)

    def linearise(self, states: Floats, free: Flags) -> tuple[Floats, Floats]:
        """Residuals and matrices for changes in units of `sizes`, with each row scaled to 1."""
        growth, jacobian = self.evaluate(states)
        both = free[:, :, None] & free[:, None, :]
        held = np.eye(states.shape[1]) * ~free[:, :, None]
        matrix = np.where(both, jacobian * self.sizes(states)[:, None, :], held)
        norms = np.abs(matrix).max(axis=2)
        residual = np.where(free & (growth != 0), growth / norms, 0.0)
        return residual, matrix / np.where(norms > 0, norms, 1.0)[:, :, None]

    def solve(self, starts: Floats, free: Flags) -> tuple[Floats, Flags]:
        """Where each start led, and whether that is a root. States that are not free stay put."""
        states, found = starts.copy(), np.zeros(len(starts), np.bool_)
        last, retreats = np.full(len(starts), np.inf), np.zeros(len(starts))
        going = np.arange(len(starts))
        for _ in range(MOST_ITERATIONS):
            if not len(going):
                break
            x = states[going]
            residual, matrix = self.linearise(x, free[going])
            usable = np.isfinite(residual.sum(axis=1) + matrix.sum(axis=(1, 2)))
            change = np.zeros_like(x)
            change[usable] = _least_change(matrix[usable], -residual[usable])
            length, misfit = np.abs(change).max(axis=1), np.abs(residual).max(axis=1)
            # Rounding errors stop the approach to a multiple root well short of full accuracy.
            stalled = (length >= last[going]) & (length < STALLED)
            stalled[stalled] = self.is_rounding(x[stalled], free[going[stalled]])
            found[going] = usable & (stalled | ((length < CONVERGED) & (misfit < 10 * CONVERGED)))

            moved = x + np.where(stalled[:, None], 0.0, change * self.sizes(x))
            crossed = self.system.logarithmic & free[going] & (moved <= 0)
            moved = np.where(self.system.population, np.maximum(moved, 0.0), moved)
            states[going] = np.where(crossed, 0.03 * x, moved)
            last[going] = length
            retreats[going] += crossed.any(axis=1)
            near = (np.abs(moved) < FARTHEST * self.system.scale).all(axis=1)
            hopeful = usable & near & (length >= CONVERGED) & (retreats[going] < MOST_RETREATS)
            going = going[hopeful & ~found[going]]
        return states, found

    def is_rounding(self, states: Floats, free: Flags) -> Flags:
        """Whether the free states' growth is mere rounding error, beside its size nearby."""
        growth = self.evaluate(states)[0]
        nudge = self.sizes(states) * 0.5 / np.sqrt(1 + np.arange(states.shape[1]))
        nearby = np.fmax(*(np.abs(self.evaluate(states + way)[0]) for way in (nudge, -nudge / 2)))
        return np.all(~free | (np.abs(growth) <= 10 * ROUNDING * nearby), axis=1)


def _least_change(matrix: Floats, target: Floats) -> Floats:
    """Solve each system, taking the shortest solution of a singular one."""
    # A rare population has a tiny column, which does not make the matrix singular.
    columns = np.abs(matrix).max(axis=1, keepdims=True)
    regular = np.abs(np.linalg.det(matrix / np.where(columns > 0, columns, 1.0))) > SINGULAR
    change = np.empty((*target.shape, 1))
    change[regular] = np.linalg.solve(matrix[regular], target[regular, :, None])
    change[~regular] = np.linalg.pinv(matrix[~regular], SINGULAR) @ target[~regular, :, None]
    return change[:, :, 0]
