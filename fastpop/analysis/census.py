"""All equilibria at many parameter points, from seeds that suit the whole range of them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpop.analysis.equilibria import ENDLESS, draw_starts, faces_of, search_box, search_roots
from fastpop.analysis.roots import RootFinder
from fastpop.analysis.spectrum import eigenvalues
from fastpop.kernels.census import Seeds, take_census
from fastpop.kernels.jacobian import growth_and_jacobian
from fastpop.kernels.status import Status
from fastpop.kernels.system import Flags, Floats, Integers, Parameters
from fastpop.model.compiled import CompiledModel
from fastpop.results.stability import Stability

POOL, LEAST_POOL, POOL_IN_ALL = 256, 16, 4096
LEAST_SEEDS, MOST_ROUNDS, MOST_EXTENSIONS = 6, 40, 6
NEWTON_RUNS = 1 << 22
"""Small jobs get more seeds, up to this many runs in all."""
MOST_EQUILIBRIA = 1024
FARTHEST = 1e12


class Count(NamedTuple):
    """The equilibria at some points, padded to the most that any has."""

    status: NDArray[np.uint8]
    state: Floats
    """(points, equilibria, n)."""
    stability: NDArray[np.uint8]
    real: Floats
    imaginary: Floats


class Enumerator:
    """Chooses seeds once, from a sample of the points, and then counts at any point."""

    def __init__(self, compiled: CompiledModel, sample: Mapping[str, Floats], points: int) -> None:
        self.compiled = compiled
        system, parameters = compiled.system, compiled.parameters(sample)
        finder = RootFinder(system, parameters)
        low, high = search_box(compiled)
        with np.errstate(all="ignore"):
            self._free = faces_of(finder)
            found, endless = self._search_thoroughly(parameters, low, high)
            pool = draw_starts(
                finder, low, high, int(np.clip(POOL_IN_ALL // len(self._free), LEAST_POOL, POOL)), 0
            )
            pool[2] = np.where(system.population, pool[2], np.clip(0, low, high))  # Often a root.
            self._linear = self._are_linear(parameters, pool)
        reach = np.where(system.angle | endless, 1e-7, FARTHEST) * (high - low)
        self._limits = low - reach, high + reach

        self._capacity = MOST_EQUILIBRIA
        faces = self._faces(found)
        truth = self._explore(
            parameters, [np.vstack([pool, found[faces == k]]) for k in range(len(self._free))]
        )
        self._capacity = min(2 * truth.shape[1] + 4, MOST_EQUILIBRIA)
        allowed = max(NEWTON_RUNS // (points * len(self._free)), LEAST_SEEDS)
        self._chosen = self._cover(parameters, truth, [pool[:allowed]] * len(self._free))

    def count(self, varied: Mapping[str, Floats]) -> Count:
        """The equilibria at some points."""
        points = max(map(len, varied.values()), default=1)
        return self._count(self.compiled.parameters(varied).at_least(points), self._chosen)

    def _search_thoroughly(
        self, parameters: Parameters, low: Floats, high: Floats
    ) -> tuple[Floats, bool]:
        """The roots at three of the points, as `equilibria` finds them, and whether they are endless."""
        found, endless = [np.empty((0, len(low)))], False
        points = np.unique(np.linspace(0, len(parameters.varied) - 1, 3).astype(np.int64))
        for point in points if len(self._free) <= POOL else ():
            finder = RootFinder(
                self.compiled.system, parameters._replace(varied=parameters.varied[[point]])
            )
            roots, _, notes = search_roots(finder, self._free, low, high)
            found.append(roots)
            endless |= ENDLESS in notes
        return np.concatenate(found), endless

    def _are_linear(self, parameters: Parameters, pool: Floats) -> Flags:
        """The faces on which the Jacobian is the same at several states, at a few of the points."""
        linear = np.full(len(self._free), self.compiled.system.continuous)
        both = self._free[:, :, None] & self._free[:, None, :]
        for point in np.linspace(0, len(parameters.varied) - 1, 5).astype(np.int64):
            points = np.full(len(self._free), point)
            first, *rest = (
                growth_and_jacobian(self.compiled.system, parameters, start * self._free, points)[1]
                for start in pool[:LEAST_POOL]
            )
            linear &= np.all((np.array(rest) == first) | ~both, axis=(0, 2, 3))
        return linear

    def _seeds(self, starts: list[Floats]) -> Seeds:
        starts = [
            rows[: 1 if linear else None] * free
            for rows, free, linear in zip(starts, self._free, self._linear)
        ]
        ends = np.cumsum([len(rows) for rows in starts])
        return Seeds(self._free, self._linear, ends, np.concatenate(starts), *self._limits)

    def _faces(self, roots: Floats) -> Integers:
        switched = ~self._free[0]
        return (roots[:, switched] > 0) @ (1 << np.arange(switched.sum()))

    def _explore(self, parameters: Parameters, starts: list[Floats]) -> Floats:
        """The roots of the sample. The outermost are tried as seeds, since a branch may go on."""
        known = 0
        for _ in range(MOST_EXTENSIONS):
            states = self._count(parameters, self._seeds(starts)).state
            roots = states[np.isfinite(states[:, :, 0])]
            if len(roots) <= known or self._linear.all():
                break
            known, faces = len(roots), self._faces(roots)
            for face in np.unique(faces):
                own = roots[faces == face]
                outermost = own[np.union1d(own.argmin(axis=0), own.argmax(axis=0))]
                starts[face] = np.vstack([starts[face], outermost])
        return states

    def _cover(self, parameters: Parameters, truth: Floats, starts: list[Floats]) -> Seeds:
        """Add roots of the sample as seeds, until the seeds find all that the whole pool found."""
        scale = self.compiled.system.scale
        for done in range(MOST_ROUNDS):
            seeds = self._seeds(starts)
            found = self._count(parameters, seeds).state
            gaps = np.abs(truth[:, :, None] - found[:, None]) / (
                np.abs(truth[:, :, None]) + 1e-3 * scale
            )
            missed = truth[
                np.isfinite(truth[:, :, 0]) & ~np.any(np.all(gaps < 1e-4, axis=3), axis=2)
            ]
            if not len(missed):
                break
            faces = self._faces(missed)
            for face in np.unique(faces):
                roots = missed[faces == face]
                starts[face] = np.vstack([starts[face], roots[:: -(-len(roots) // (3 + done))]])
        return seeds

    def _count(self, parameters: Parameters, seeds: Seeds) -> Count:
        system = self.compiled.system
        census = take_census(system, parameters, seeds, self._capacity)
        usable = np.isfinite(parameters.varied).all(axis=1) & np.isfinite(parameters.fixed).all()
        status = np.where(usable, census.status, Status.NOT_FINITE).astype(np.uint8)
        width = max(int(census.number.max()), 1)
        absent = np.arange(width)[:, None] >= np.where(status == Status.OK, census.number, 0)
        present, state, leading = ~absent, census.state[:width], census.leading[:, :width]
        np.copyto(leading, np.nan, where=absent)
        np.copyto(state, np.nan, where=absent[:, :, None])
        real, imaginary, doubt = leading
        if (hard := present & np.isnan(real)).any():
            real[hard], imaginary[hard] = _leading(
                self.compiled, parameters, state[hard], np.nonzero(hard)[1]
            )
        # NONE is one above NON_HYPERBOLIC, and STABLE and UNSTABLE are one and two below.
        stability = Stability.NON_HYPERBOLIC.value + absent.view(np.uint8)
        stability -= (real < -doubt).view(np.uint8) + 2 * (real > doubt).view(np.uint8)
        whole_states = state.view(f"V{state[0, 0].nbytes}")[:, :, 0]  # Each moves as one item.
        rows = whole_states.T.copy()
        return Count(status, rows[:, :, None].view(np.float64), stability.T, real.T, imaginary.T)


def _leading(
    compiled: CompiledModel, parameters: Parameters, states: Floats, point: Integers
) -> tuple[Floats, Floats]:
    growth, jacobian = growth_and_jacobian(compiled.system, parameters, states, point.copy())
    values = eigenvalues(compiled.system, states, growth, jacobian)[:, -1]
    return values.real, np.abs(values.imag)
