"""The collocation equations of a cycle on one boundary face, and its multipliers.

The variables are the stage values of the free coordinates, the logarithm of the period, and the
parameter's share.
"""

from typing import Any, NamedTuple

import numpy as np

from fastpop.continuation import collocation, floquet
from fastpop.continuation.arclength import Node
from fastpop.continuation.collocation import BUTCHER, STAGES
from fastpop.continuation.family import Family
from fastpop.kernels.system import Flags, Floats

NUDGE, CONVERGED, MOST_ITERATIONS = 1e-6, 1e-8, 8
PERIOD_WEIGHT = 0.1


class _Flow(NamedTuple):
    """The model at an orbit's stages."""

    states: Floats
    growth: Floats
    slopes: Floats
    """Both of every state. The rest are of the free coordinates alone."""
    rates: Floats
    jacobian: Floats
    drift: Floats
    """The derivative of the rates by the parameter's share."""


class _Step(NamedTuple):
    """One solution of the linearised equations."""

    change: Floats
    tangent: Floats
    transfer: Floats
    """How each interval passes on a change at its start."""
    factors: Any


class Orbit:
    """Corrects guesses at cycles on the current mesh."""

    def __init__(self, family: Family, free: Flags, mesh: Floats, winding: Floats) -> None:
        self.family, self.free, self.mesh, self.winding = family, free, mesh, winding
        self.space = family.space
        self.units = self.space.units[free]

    def stages(self, u: Floats) -> Floats:
        """The orbit in some variables, (intervals, 4, free states)."""
        return u[:-2].reshape(-1, STAGES, len(self.units))

    def average(self, values: Floats) -> Floats:
        """The mean over time of values at the stages."""
        return np.einsum("ks,ks...->...", collocation.weights(self.mesh), values)

    def inner(self, a: Floats, b: Floats) -> float:
        """The mean product over time, in units, with the period and the parameter."""
        return float(self._weighted(a) @ b)

    def _weighted(self, u: Floats) -> Floats:
        orbit = self.stages(u) * collocation.weights(self.mesh)[:, :, None] / self.units**2
        return np.append(orbit, [PERIOD_WEIGHT * u[-2], u[-1]])

    def _states(self, y: Floats) -> Floats:
        x = np.zeros((*y.shape[:-1], len(self.free)))
        x[..., self.free] = np.where(self.space.logarithmic[self.free], np.exp(y), y)
        return x

    def _flow(self, u: Floats) -> _Flow:
        x, shares = self._states(self.stages(u)), u[-1] + NUDGE * np.array([[0], [1], [-1]])
        growth, slopes = self.family.evaluate(np.tile(x.reshape(-1, x.shape[2]), (3, 1)), shares)
        here, above, below = growth.reshape(3, *x.shape)
        chain = np.where(self.space.logarithmic, x, 1.0)[:, :, None]
        jacobian = slopes[: len(slopes) // 3].reshape(*x.shape, -1) * chain
        free, drift = self.free, (above - below) / (2 * NUDGE)
        within = jacobian[:, :, free][..., free]
        return _Flow(x, here, jacobian, here[..., free], within, drift[..., free])

    def correct(self, guess: Floats, direction: Floats) -> Node | None:
        """The cycle on the plane through `guess` that is normal to `direction`."""
        u, flow = guess.copy(), self._flow(guess)
        phase = self._weighted(np.append(flow.rates, [0, 0]))  # No shift in time from the guess.
        borders = np.array([phase / np.abs(phase).max(), self._weighted(direction)])
        for _ in range(MOST_ITERATIONS):
            if not (np.isfinite(flow.jacobian).all() and np.isfinite(flow.drift).all()):
                break
            try:
                step = self._solve(u, flow, borders, borders @ (guess - u))
            except (np.linalg.LinAlgError, RuntimeError):
                break
            u += step.change
            if (length := self.inner(step.change, step.change) ** 0.5) < CONVERGED:
                tangent = step.tangent / self.inner(step.tangent, step.tangent) ** 0.5
                facts = self._facts(u, flow, step.transfer)
                return Node(u, tangent, facts | {"orientation": _determinant_sign(step.factors)})
            if not length < 1:
                break
            flow = self._flow(u)
        return None

    def _solve(self, u: Floats, flow: _Flow, borders: Floats, aims: Floats) -> _Step:
        """Each interval's stages are eliminated first, which leaves a sparse cyclic system."""
        y = self.stages(u)
        count, _, n = y.shape
        span = np.exp(u[-2]) * np.diff(self.mesh)[:, None, None]
        rise, first = span * (BUTCHER @ flow.rates), collocation.starts(y, self.winding)[:, None]
        # The stages respond to the change at the start, in the period, in the parameter, and to 1.
        causes = [rise, span * (BUTCHER @ flow.drift), first + rise - y]
        columns = [
            np.tile(np.eye(n), (count, STAGES, 1)),
            *(c.reshape(count, -1, 1) for c in causes),
        ]
        response = np.linalg.solve(_stage_matrix(span, flow.jacobian), np.concatenate(columns, 2))
        bordered = np.einsum("bks,ksc->bkc", borders[:, :-2].reshape(2, count, -1), response)
        totals = bordered[:, :, n:].sum(axis=1)
        bottom = np.hstack([bordered[:, :, :n].reshape(2, -1), totals[:, :2] + borders[:, -2:]])
        right = np.append(response[:, -n:, -1], aims - totals[:, 2])
        factors = _factor_cyclic(response[:, -n:, :-1], bottom)
        last_row = np.arange(len(right)) == len(right) - 1
        change, tangent = factors.solve(np.column_stack([right, last_row])).T

        def expand(solution: Floats, constant: float) -> Floats:
            shared = np.tile([*solution[-2:], constant], (count, 1))
            known = np.hstack([solution[:-2].reshape(count, n), shared])
            return np.append(response @ known[:, :, None], solution[-2:])

        return _Step(expand(change, 1.0), expand(tangent, 0.0), response[:, :, :n], factors)

    def _multipliers(self, u: Floats, flow: _Flow, transfer: Floats) -> tuple[Any, bool]:
        """Those within the face but the trivial one, and whether they can be trusted."""
        n, period = len(self.units), np.exp(u[-2])
        volume = period * float(self.average(np.trace(flow.jacobian, axis1=2, axis2=3)))

        def passage(pieces: int) -> floquet.Passage:
            rates, steps = (flow.rates, transfer) if pieces == 1 else self._cut_finer(u, pieces)
            at_starts = np.roll(rates[:, -1], 1, axis=0)
            scaled = steps[:, -n:] * self.units / self.units[:, None]
            return floquet.Passage(at_starts / self.units, scaled)

        return floquet.multipliers(n, volume, passage)

    def _cut_finer(self, u: Floats, pieces: int) -> tuple[Floats, Floats]:
        """The rates and the transfer matrices of the same orbit, with each interval in pieces."""
        count = len(self.mesh) - 1
        mesh = np.interp(np.arange(count * pieces + 1) / pieces, np.arange(count + 1), self.mesh)
        y = collocation.interpolate(
            self.mesh, self.stages(u), self.winding, collocation.times(mesh)
        )
        flow = self._flow(np.append(y, u[-2:]))
        return flow.rates, _transfer(np.exp(u[-2]) * np.diff(mesh), flow.jacobian)

    def _invasion(self, flow: _Flow, period: float) -> Floats:
        """The logarithm of the factor by which each absent species would grow in a period.

        Stages that only invade together, as E and I do, count under the first of them.
        """
        from scipy.sparse.csgraph import connected_components

        space = self.space
        invasion = np.where(space.logarithmic, period * self.average(flow.growth), -np.inf)
        balanced = (flow.growth == 0).all(axis=(0, 1))
        stages = np.flatnonzero(~self.free & space.clamped & balanced)
        slopes = flow.slopes[:, :, stages][..., stages]
        if not len(stages) or not np.isfinite(slopes).all():
            return invasion
        count, labels = connected_components(slopes.any(axis=(0, 1)), connection="strong")
        for own in labels == np.arange(count)[:, None]:
            steps = _transfer(period * np.diff(self.mesh), slopes[:, :, own][..., own])
            factors = floquet.eigenvalues_of_product(steps[:, -own.sum() :])
            invasion[stages[own][0]] = np.log(np.abs(factors).max())
        return invasion

    def _auxiliary(self, u: Floats, flow: _Flow, path: Floats) -> dict[str, Any]:
        if not self.family.formulas:
            return {}
        values = self.family.auxiliary(np.vstack([*flow.states, path]), u[None, -1:])
        mean = self.average(values[: -len(path)].reshape(*flow.states.shape[:2], -1))
        return {"auxiliary": np.array([mean, values.min(axis=0), values.max(axis=0)])}

    def _facts(self, u: Floats, flow: _Flow, transfer: Floats) -> dict[str, Any]:
        period, logarithmic = float(np.exp(u[-2])), self.space.logarithmic
        times = self.mesh[:-1, None] + np.diff(self.mesh)[:, None] * np.linspace(0, 1, 13)[1:]
        path = self._states(
            collocation.interpolate(self.mesh, self.stages(u), self.winding, times.ravel())
        )
        inside, trusted = self._multipliers(u, flow, transfer)
        invasion = self._invasion(flow, period)
        multipliers = np.concatenate([inside, np.exp(np.minimum(invasion[~self.free], 700)), [1.0]])
        speeds = (
            flow.growth * np.where(logarithmic, flow.states, 1.0) / (np.ptp(path, axis=0) + 1e-300)
        )
        return self._auxiliary(u, flow, path) | {
            "shares": u[-1:],
            "period": period,
            "state": self.space.states(self.space.coordinates(path[-1])),
            "minimum": path.min(axis=0),
            "maximum": path.max(axis=0),
            "stable": bool((np.abs(multipliers[:-1]) < 1).all()),
            "spectrum": multipliers[np.argsort(-np.abs(multipliers), kind="stable")],
            "free": self.free,
            "inside": inside,
            "trusted": trusted,
            "invasion": invasion,
            "least_speed": period * np.abs(speeds[..., self.free]).max(axis=2).min(),
            "jacobian": flow.jacobian[:, -1],
            "orbit": (u, self.mesh, self.winding, transfer),
        }


def _stage_matrix(span: Floats, jacobian: Floats) -> Floats:
    """The derivative of each interval's equations by its own stages."""
    size = STAGES * jacobian.shape[2]
    coupling = np.einsum("sr,krij->ksirj", BUTCHER, jacobian).reshape(-1, size, size)
    return np.eye(size) - span * coupling


def _transfer(durations: Floats, jacobian: Floats) -> Floats:
    """How each interval's stages respond to a change at its start."""
    start = np.tile(np.eye(jacobian.shape[2]), (len(durations), STAGES, 1))
    matrix = _stage_matrix(durations[:, None, None], jacobian)
    return np.asarray(np.linalg.solve(matrix, start), np.float64)


def _factor_cyclic(steps: Floats, bottom: Floats) -> Any:
    """The LU factors of z[k + 1] - steps[k] (z[k], period, share), closed by two `bottom` rows."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    count, n, _ = steps.shape
    size, unknown = count * n, np.arange(count * n).reshape(count, n)
    inputs = np.hstack([unknown, np.tile([size, size + 1], (count, 1))])
    parts = [
        (-steps, unknown[:, :, None], inputs[:, None]),
        (np.ones((count, n)), unknown, np.roll(unknown, -1, axis=0)),
        (bottom, np.array([[size], [size + 1]]), np.arange(size + 2)),
    ]
    values, rows, columns = (
        np.concatenate([np.broadcast_to(part[k], part[0].shape).ravel() for part in parts])
        for k in range(3)
    )
    return splu(csc_array((values, (rows, columns)), shape=(size + 2, size + 2)))


def _determinant_sign(factors: Any) -> int:
    """It changes where another branch crosses, and not at a fold."""
    order, swaps = factors.perm_r[factors.perm_c].tolist(), 0
    for k in range(len(order)):
        while (other := order[k]) != k:
            order[k], order[other] = order[other], other
            swaps += 1
    return -1 if (swaps + np.count_nonzero(factors.U.diagonal() < 0)) % 2 else 1
