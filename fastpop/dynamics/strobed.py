"""A forced model seen once in each period, which makes it a map whose periodic states can be followed."""

import dataclasses
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from fastpop.dynamics.forced import Forced
from fastpop.dynamics.protocol import Varied
from fastpop.equilibrium.spectrum import map_margins
from fastpop.kernels.drivers.observe import Watch
from fastpop.kernels.drivers.sections import STROBE, sections_of
from fastpop.kernels.system import Flags, Floats, Integers
from fastpop.model.space import StateSpace
from fastpop.running.axes import uniform
from fastpop.running.pool import Crew

RTOL, STEPS = 1e-10, 50_000
"""Of one period."""
STARTS, WARMING = 6, 40
"""On each face. Every other one is first run for so many periods."""
NEWTON_STEPS, CONVERGED, SAME = 25, 1e-7, 1e-4
MOST_INDEPENDENT = 6
"""With more populations, only the faces that have or lack at most one are searched."""


@dataclass(frozen=True)
class Strobed:
    """A `protocol.Continuable`. A state of rest is one that the next period brings back."""

    motion: Any
    """The forced dynamics."""

    discrete: ClassVar[bool] = True
    strobed: ClassVar[bool] = True
    broken: ClassVar[bool] = False
    smooth: ClassVar[bool] = True

    @classmethod
    def of(cls, forced: Forced) -> Self:
        """At the accuracy that differences need."""
        return cls(forced.within(RTOL))

    @property
    def space(self) -> StateSpace:
        return self.motion.space

    def at(self, varied: Varied) -> Self:
        return dataclasses.replace(self, motion=self.motion.at(varied))

    def residual(self, states: Floats, point: Integers) -> tuple[Floats, Floats]:
        """Each column of the derivatives is a tangent vector with a trajectory to itself.

        That of an absent species grows as the species would.
        """
        space, (cells, n) = self.space, states.shape
        y, vectors = space.coordinates(states), np.tile(np.diag(space.units), (cells, 1))[:, None]
        moving = self.motion.start(y.repeat(n, axis=0), point.repeat(n)).with_vectors(vectors)
        log = self.motion.observe(moving, STEPS, Watch(sections_of(STROBE, cells * n), 1))
        gain, absent = log.growth[:, -1, 1].reshape(cells, n), space.logarithmic & (states == 0)
        factors = np.where(np.isnan(gain), 0.0, np.exp(gain))[:, :, None]  # NaN if it is forgotten.
        monodromy = (factors * moving.vectors.reshape(cells, n, n)).mT / space.units
        slopes = (monodromy - np.eye(n)) / np.where(space.logarithmic, states, 1.0)[:, None]
        growth = np.where(absent, gain, space.difference(log.place[::n, -1], y))
        return growth, np.where(absent[:, None] | absent[:, :, None], 0.0, slopes)

    def margins(
        self, states: Floats, point: Integers, residual: tuple[Floats, Floats]
    ) -> NDArray[np.complex128]:
        return map_margins(self.motion.compiled.system, states, *residual)

    def on_threshold(self, roots: Floats, point: Integers) -> Flags:
        return np.zeros(len(point), np.bool_)

    def sides(self, states: Floats, varied: Varied) -> Floats:
        return np.empty((len(states), 0))

    def limits(self, states: Floats, point: Integers) -> Floats:
        return self.motion.limits(states, point)

    def added_rates(self, point: Integers) -> Floats:
        rates: Floats = self.motion.added_rates(point)
        compiled, nowhere = self.motion.compiled, np.empty((len(point), 0))
        return rates * compiled.evaluate(
            [compiled.model._period], self.motion.parameters, nowhere, point
        )

    def derivative(
        self, x: Floats, values: Mapping[str, float], *directions: NDArray[np.complex128]
    ) -> NDArray[np.complex128]:
        """Higher ones are not known."""
        return np.full(len(x), np.nan, np.complex128)

    def rests(self, sample: Varied, points: int, crew: Crew) -> tuple[Any, bool]:
        return self._rests_at, False

    def _rests_at(self, varied: Varied) -> Floats:
        """By Newton's method, from several starts on each face."""
        space, here, faces = self.space, self.at(varied), self._faces()
        low, high, points = *space.ranges.T, len(next(iter(varied.values())))
        lots = uniform(11, np.arange(STARTS * space.n)).reshape(STARTS, -1)
        starts = low + (high - low) * np.where(space.stage, lots**6, lots)
        x = np.tile((faces[:, None] * starts).reshape(-1, space.n), (points, 1))
        point = np.arange(points).repeat(len(faces) * STARTS)
        returns = np.where(np.arange(len(x)) % 2, WARMING, 1)
        moving = here.motion.within(1e-6).start(space.coordinates(x), point)
        here.motion.within(1e-6).observe(moving, STEPS, Watch(sections_of(STROBE, len(x)), returns))
        x = here._converge(space.states(moving.y), point)
        found: list[list[Floats]] = [[] for _ in range(points)]
        for k in np.flatnonzero(np.isfinite(x).all(axis=1) & here.motion.admits(x, point)):
            size = np.where(space.population, x[k], space.scale)
            if not any(np.all(np.abs(x[k] - other) <= SAME * size) for other in found[point[k]]):
                found[point[k]].append(x[k])
        table = np.full((points, max(map(len, found)), space.n), np.nan)
        for slots, roots in zip(table, found):
            slots[: len(roots)] = np.reshape(roots, (-1, space.n))
        return table

    def _faces(self) -> Flags:
        space = self.space
        labels = np.where(space.logarithmic, space.n + np.arange(space.n), space.group)
        members = labels == np.unique(labels[labels >= 0])[:, None]
        count = len(members)
        few = [*np.eye(count), np.zeros(count)]
        choices = [*few, *(1 - row for row in few)]
        if count <= MOST_INDEPENDENT:
            choices = [np.array(row) for row in itertools.product((0, 1), repeat=count)]
        return np.asarray(np.reshape(choices, (len(choices), count)) @ members + (labels < 0) > 0)

    def _converge(self, x: Floats, point: Integers) -> Floats:
        """In the logarithms of the populations that are present. NaN where it fails."""
        space, roots, going = self.space, np.full(x.shape, np.nan), np.arange(len(x))
        deep = space.logarithmic | space.stage
        for _ in range(NEWTON_STEPS):
            if not len(going):
                break
            growth, slopes = self.residual(x, point[going])
            sizes, absent = np.where(deep, x, space.scale), deep & (x == 0)
            units = np.where(space.logarithmic, 1.0, sizes)
            matrix = slopes * sizes[:, None] / units[:, :, None]
            matrix = np.where(absent[:, :, None] | absent[:, None], np.eye(space.n), matrix)
            misfit = np.where(absent, 0.0, growth / units)
            sound = np.isfinite(np.linalg.slogdet(matrix)[1] + misfit.sum(axis=1))
            x, going = x[sound], going[sound]
            step = -np.linalg.solve(matrix[sound], misfit[sound, :, None])[:, :, 0]
            length = np.abs(step * np.where(deep, 0.5, 3.0)).max(axis=1, keepdims=True)
            step /= np.maximum(length, 1.0)
            x = np.where(deep, x * np.exp(step), x + step * space.scale)
            x = np.where(space.population & ~deep & (x < CONVERGED**2 * space.scale), 0.0, x)
            done = length[:, 0] < CONVERGED
            roots[going[done]] = x[done]
            x, going = x[~done], going[~done]
        return roots
