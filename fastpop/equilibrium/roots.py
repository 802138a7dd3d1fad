"""Roots of growth on a model's boundary faces, from many starts at once."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpop.equilibrium.spectrum import margins
from fastpop.errors import InputError
from fastpop.kernels.equilibria import newton
from fastpop.kernels.equilibria.sameness import FLOOR
from fastpop.kernels.equilibria.spectra import without
from fastpop.kernels.programs.boxes import bound_growth
from fastpop.kernels.programs.jacobian import growth_and_jacobian
from fastpop.kernels.system import Flags, Floats, Integers, Parameters
from fastpop.model.compiled import CompiledModel

MOST_FACE_STATES = 20
"""A million faces."""
FARTHEST = 1e12
"""Roots are sought up to this many ranges away. Further out, the ranges are lost in rounding."""
LAST_DIGITS = 1e-14
"""How far rounding leaves a state from a well-conditioned root, as a share of its size."""


class Roots(NamedTuple):
    """Roots at some parameter points."""

    state: Floats
    point: Integers
    radius: Floats
    """How well each is known. It is `BLUR` at a multiple root."""

    def take(self, which: Flags | Integers) -> "Roots":
        """Some of them."""
        return Roots._make(column[which] for column in self)

    def plus(self, *others: "Roots") -> "Roots":
        """These, then the others."""
        return Roots._make(map(np.concatenate, zip(self, *others)))


class RootFinder:
    """A model at some parameter points. Each row of states comes with the number of its `point`."""

    def __init__(self, compiled: CompiledModel, parameters: Parameters) -> None:
        self.compiled, self.system, self.parameters = compiled, compiled.system, parameters
        system, space = self.system, compiled.space
        self.low = np.where(system.angle, space.middle - np.pi, space.ranges[:, 0])
        self.high = np.where(system.angle, space.middle + np.pi, space.ranges[:, 1])
        # A population that is not logarithmic can reach zero by itself, but not be held there.
        few = system.population.sum() <= MOST_FACE_STATES // 2
        self.switched = system.logarithmic | (
            space.clamped & (few | np.array(compiled.programs.drained))
        )
        self.domain = newton.Domain(self.switched, *self.box(FARTHEST))

    @classmethod
    def at(cls, compiled: CompiledModel, varied: Mapping[str, Floats]) -> "RootFinder":
        """With an array for some parameters, which has an entry for each point."""
        points = max(map(len, varied.values()), default=1)
        return cls(compiled, compiled.parameters(varied).at_least(points))

    def box(self, reach: float) -> tuple[Floats, Floats]:
        """The ranges, with so many widths more on each side, but for angles and below zero."""
        margin = np.where(self.system.angle, newton.BLUR, reach) * self.system.scale
        low = self.low - margin
        return np.where(self.system.population, np.maximum(low, 0.0), low), self.high + margin

    def faces(self) -> Flags:
        """For each face, the states that are free to be other than zero."""
        switched = np.flatnonzero(self.switched)
        if len(switched) > MOST_FACE_STATES:
            raise InputError(
                f"{len(switched)} populations have too many boundary faces to search; the limit is "
                f"{MOST_FACE_STATES}. Without `complete`, those that cannot be invaded are listed."
            )
        faces = np.ones((1 << len(switched), len(self.switched)), np.bool_)
        for bit, state in enumerate(switched):
            faces[:, state] = np.arange(len(faces)) >> bit & 1
        return faces

    def face_of(self, states: Floats) -> Integers:
        """The row of `faces` on which each state lies."""
        return (states[:, self.switched] > 0) @ (1 << np.arange(self.switched.sum()))

    def evaluate(self, states: Floats, point: Integers) -> tuple[Floats, Floats]:
        """Growth, and its derivatives by the states."""
        return growth_and_jacobian(self.system, self.parameters, states, point.copy())

    def bound(self, low: Floats, high: Floats, point: Integers) -> tuple[Floats, Floats]:
        """The least and greatest that `evaluate` can give in each box."""
        return bound_growth(self.compiled.listing, self.parameters, low, high, point)

    def sizes(self, states: Floats) -> Floats:
        """The change in each state that counts as one."""
        relative = self.switched & (states > 0)
        return np.abs(states) + np.where(relative, 0.0, FLOOR * self.system.scale)

    def present(self, states: Floats) -> Flags:
        """All but the populations at zero."""
        return ~self.system.population | (states > 0)

    def may_hold_a_root(self, free: Flags, growth: Floats) -> Flags:
        """From bounds on growth: what is free must be able to rest, and a stock at zero to stay."""
        can_fall = (growth[0] <= 0) | (self.system.logarithmic & ~free)
        can_rise = (growth[1] >= 0) | ~free
        return np.all(can_fall & can_rise, axis=1)

    def examine(self, faces: Flags, point: int) -> tuple[Flags, Flags]:
        """Whether each face may hold a root, and whether growth is linear all over it."""
        corners = self.domain.low * faces, self.domain.high * faces
        growth, (least, most) = self.bound(*corners, np.full(len(faces), point))
        constant = most - least <= LAST_DIGITS * np.minimum(np.abs(least), np.abs(most))
        matters = faces[:, :, None] & faces[:, None, :]
        linear = np.all(constant & np.isfinite(most), (1, 2), where=matters)
        return self.may_hold_a_root(faces, growth), linear & self.system.continuous

    def may_vanish(self, states: Floats, point: Integers) -> Flags:
        """For each state, whether its growth is zero but for rounding error."""
        error = LAST_DIGITS * self.sizes(states) * self.present(states)
        least, most = self.bound(states - error, states + error, point)[0]
        return (least <= 0) & (most >= 0) & np.isfinite(most - least)

    def at_rest(self, states: Floats, point: Integers) -> Flags:
        """Whether the growth of all that is present is zero but for rounding error."""
        return np.all(self.may_vanish(states, point), axis=1, where=self.present(states))

    def are_real(self, states: Floats, point: Integers) -> Flags:
        """Of the roots that the solver suspects, those that are not made by rounding.

        At a threshold of invasion it also stops just inside a face. That is the boundary's own root,
        as its faint populations can be halved, singly or together, with no effect on growth.
        """
        real = self.at_rest(states, point)
        faint = self.switched & (states > 0) & (states < newton.FAINT * self.system.scale)
        singly = np.eye(len(self.switched), dtype=np.bool_)[faint.any(axis=0)]
        for halved in (faint, *(faint & one for one in singly)):
            k = np.flatnonzero(real & halved.any(axis=1))
            real[k] = ~self.at_rest(states[k] / (1 + halved[k]), point[k])
        return real

    def solve(self, starts: Floats, point: Integers) -> Roots:
        """Where each start leads, on its own face. The radius is NaN if that is no equilibrium."""
        states, radius, suspect = newton.solve(
            self.system, self.parameters, self.domain, starts, point
        )
        k = np.flatnonzero(suspect & np.isfinite(radius))
        radius[k[~self.are_real(states[k], point[k])]] = np.nan

        empty = self.compiled.space.clamped & (states == 0)
        k = np.flatnonzero(empty.any(axis=1) & np.isfinite(radius))
        growth, slopes = self.evaluate(states[k], point[k])
        # One whose inflow keeps it at next to nothing, far down a chain, has been put at zero.
        slight = -2 * newton.SNAP * self.system.scale * slopes.diagonal(axis1=1, axis2=2)
        held = (growth <= np.fmax(slight, 0)) | self.may_vanish(states[k], point[k])
        radius[k[np.any(empty[k] & ~held, axis=1)]] = np.nan
        radius[~self.admits(states, point)] = np.nan
        return Roots(states, point, radius)

    def admits(self, states: Floats, point: Integers) -> Flags:
        """Whether each root meets the constraints, and lies on the level set."""
        return self.compiled.admits(self.parameters, states, point)

    def spectra(self, states: Floats, point: Integers) -> NDArray[np.complex128]:
        """The `margins` within the level set."""
        every = margins(self.compiled, self.parameters, point, states, self.evaluate(states, point))
        return without(every, self.compiled.added_rates(self.parameters, point))

    def first_copies(self, roots: Roots) -> Integers:
        """For each root, the position of the first at its point that is the same."""
        if self.switched.sum() > MOST_FACE_STATES:
            face = np.unique(roots.state[:, self.switched] > 0, axis=0, return_inverse=True)[1]
        else:
            face = self.face_of(roots.state)
        group = roots.point << MOST_FACE_STATES | face
        order = np.argsort(group, kind="stable")
        columns = roots.state[order], roots.radius[order], group[order]
        first = np.empty_like(order)
        first[order] = order[newton.first_copies(self.system, self.domain, *columns)]
        return first

    def distinct(self, roots: Roots) -> Roots:
        """One copy of each, leaving out the starts that failed."""
        roots = roots.take(np.isfinite(roots.radius))
        return roots.take(self.first_copies(roots) == np.arange(len(roots.point)))

    def singular_directions(self, roots: Roots, free: Flags) -> tuple[Floats, Floats]:
        """The singular values and vectors of the free states' Jacobian, in units of `sizes`."""
        jacobian = self.evaluate(roots.state, roots.point)[1]
        both = free[:, :, None] & free[:, None, :]
        fixed = np.eye(len(self.switched)) * ~free[:, :, None]
        matrix = np.where(both, jacobian * self.sizes(roots.state)[:, None, :], fixed)
        matrix = np.nan_to_num(matrix / np.abs(matrix).max(axis=2, keepdims=True))
        return np.linalg.svd(matrix)[1:]
