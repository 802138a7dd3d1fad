"""Prove a region around an equilibrium from which every trajectory converges to it.

States at the equilibrium are *residents*, or else zero because they are *vanishing* or *absent*.
The region is an ellipsoid d' P d <= r^2 in the residents' coordinates, times 0 <= z <= ceiling for
the others. Interval arithmetic over its bounding box shows that

1. every vanishing population falls throughout it;
2. the residents' flow contracts in the norm of P, which solves the Lyapunov equation;
3. that contraction outweighs the push from the vanishing populations on the ellipsoid's surface.

No saddle passes this test, however slow its escape. The matrices have rows only for the *members*,
which are resident in some lane, so many species cost little where few survive.
"""

import math
from typing import NamedTuple

import numpy as np

from fastpop.kernels.compiling.jit import inline, kernel, subroutine
from fastpop.kernels.compiling.machine import LANES
from fastpop.kernels.programs import intervals
from fastpop.kernels.programs.intervals import Bounds, Listing
from fastpop.kernels.programs.jacobian import Site, evaluate, make_site
from fastpop.kernels.system import (
    Flags,
    Floats,
    Integers,
    Parameters,
    System,
    gather,
    load_points,
    parameter_block,
    scatter,
)
from fastpop.kernels.vector import linalg
from fastpop.kernels.vector.block import Block, block, resized
from fastpop.kernels.vector.elementary import exp
from fastpop.kernels.vector.simd import Mask, Row, any_lane, splat, sqrt, where

RESIDENT, VANISHING, ABSENT = 0.0, 1.0, 2.0
MOST_TRIES = 40
"""Each halves a region, so the last is far smaller than integration can resolve."""


class Regions(NamedTuple):
    """One trapping region per cell."""

    proved: Flags
    form: Floats
    """P / r^2 in the model's coordinates, (cells, n, n). Zero outside the residents."""
    ceiling: Floats
    """As states, (cells, n). Infinite for residents."""


class _Work(NamedTuple):
    widest: float
    site: Site
    bounds: Bounds
    role: Block
    unit: Block
    """The change in each coordinate that counts as one in the matrices below."""
    reach: Block
    """The half-widths of the ellipsoid when r is 1."""
    ceiling: Block
    members: Integers
    proved: Block


class _Matrices(NamedTuple):
    form: Block
    middle: Block
    spread: Block
    """The Jacobian over the box is `middle`, give or take `spread`."""
    scratch: linalg.Scratch


def trapping_regions(
    system: System,
    listing: Listing,
    parameters: Parameters,
    roots: Floats,
    absent: Flags,
    point: Integers,
    widest: float,
) -> Regions:
    """Regions around `roots`, (cells, n), among the populations that are not `absent`.

    None reaches further than the share `widest` of a population, or of any other state's range.
    """
    cells, n = roots.shape
    form, ceiling, proved = np.zeros((cells, n, n)), np.empty((cells, n)), np.empty((cells, 1))
    if not cells:
        return Regions(np.zeros(0, np.bool_), form, ceiling)
    work = _Work(
        widest=widest,
        site=make_site(n, parameter_block(parameters)),
        bounds=intervals.make_bounds(listing, n),
        role=block(n),
        unit=block(n),
        reach=block(n),
        ceiling=block(n),
        members=np.empty(n, np.int64),
        proved=block(1),
    )
    room = _Matrices(block(n, n), block(n, n), block(n, n), linalg.make_scratch(n))
    inputs = np.array(roots, order="C"), np.array(absent * ABSENT, order="C")
    _trap(system, parameters, point, work, room, inputs, (proved, form, ceiling))
    return Regions(proved[:, 0] > 0, form, ceiling)


@inline
def _resident(work: _Work, member: int) -> Mask:
    return work.role[work.members[member]] == RESIDENT


@inline
def _both_resident(work: _Work, i: int, j: int) -> Mask:
    return _resident(work, i) & _resident(work, j)


@subroutine
def _assign_roles(system: System, work: _Work) -> Mask:
    """False where a vanishing population could invade."""
    site, n = work.site, len(work.role)
    closed = splat(True)
    for i in range(n):
        x, growth = site.x[i], site.jacobian[i, n + 1]
        work.unit[i] = 1.0 if system.logarithmic[i] else system.scale[i]
        if system.population[i]:
            falls = splat(system.logarithmic[i]) | (growth < 0.0)
            vanishing = (x == 0.0) & falls & (work.role[i] != ABSENT)
            work.role[i] = where(vanishing, VANISHING, work.role[i])
            closed &= ~vanishing | (growth < 0.0)
            if not system.logarithmic[i]:
                work.unit[i] = where(x > 0.0, max(x, 1e-3 * system.scale[i]), system.scale[i])
    return closed


@inline
def _list_members(work: _Work, room: _Matrices) -> _Matrices:
    """Returns matrices of their order."""
    m = 0
    for i in range(len(work.role)):
        work.members[m], work.reach[i] = i, 0.0
        m += any_lane(work.role[i] == RESIDENT)
    first, second, third = room.scratch
    scratch = linalg.Scratch(resized(first, m), resized(second, m), resized(third, m))
    return _Matrices(
        resized(room.form, m), resized(room.middle, m), resized(room.spread, m), scratch
    )


@subroutine
def _shape_ellipsoid(system: System, work: _Work, matrices: _Matrices) -> Mask:
    """Fill `form` and `reach`. False where the residents are not stable."""
    site, (p, a, _, scratch), m = work.site, matrices, len(matrices.form)
    residents = splat(0.0)
    for i in range(m):
        row, pace = work.members[i], splat(0.0)
        for j in range(m):
            k = work.members[j]
            entry = site.jacobian[row, k] * (site.x[k] if system.logarithmic[k] else work.unit[k])
            a[i, j] = where(_both_resident(work, i, j), entry / work.unit[row], 0.0)
            pace += abs(a[i, j])
            p[i, j] = 0.0
        p[i, i] = pace  # Weighting Q by each row's pace keeps P round when time scales differ.
        residents += where(_resident(work, i), 1.0, 0.0)
    shift = where(residents > 0.0, linalg.total_size(a) / residents, 1.0)
    for i in range(m):  # With this rate, another lane's resident has no effect on the iteration.
        a[i, i] = where(_resident(work, i), a[i, i], -shift)
        p[i, i] = where(_resident(work, i), p[i, i], shift)
    stable = linalg.solve_lyapunov(a, p, shift, scratch)

    linalg.copy(p, scratch.first)
    linalg.invert(scratch.first, scratch.second)
    widest = splat(1e-300)
    for i in range(m):
        widest = max(widest, where(_resident(work, i), scratch.second[i, i], 0.0))
    for i in range(m):
        reach = sqrt(scratch.second[i, i] / widest)
        work.reach[work.members[i]] = where(_resident(work, i), reach, 0.0)
        for j in range(m):
            p[i, j] = where(_both_resident(work, i, j), p[i, j] * widest, 0.0)
    return stable


@subroutine
def _enclose(system: System, work: _Work, radius: Row) -> None:
    """Bound growth and its derivatives over the box around the region."""
    bounds = work.bounds
    for i in range(len(work.role)):
        x, reach = work.site.x[i], radius * work.reach[i] * work.unit[i]
        if system.logarithmic[i]:
            factor = exp(reach)
            low, high = x / factor, x * factor
        else:
            low, high = max(x - reach, 0.0 if system.population[i] else -math.inf), x + reach
        bounds.state_low[i] = low
        bounds.state_high[i] = where(work.role[i] == RESIDENT, high, work.ceiling[i])
    intervals.enclose(bounds, work.site.parameters)


@subroutine
def _others_fall(system: System, work: _Work) -> Mask:
    n = len(work.role)
    fall = splat(True)
    for i in range(n):
        most = intervals.output(work.bounds, i * (n + 2) + n + 1)[1]
        fall &= (work.role[i] != VANISHING) | (most < 0.0)
        fall &= (work.role[i] != ABSENT) | (most <= 0.0) | splat(system.logarithmic[i])
    return fall


@subroutine
def _bound_jacobian(system: System, work: _Work, matrices: _Matrices) -> None:
    bounds, n, m = work.bounds, len(work.role), len(matrices.form)
    for i in range(m):
        row = work.members[i]
        half = 0.5 / work.unit[row]
        for j in range(m):
            k, both = work.members[j], _both_resident(work, i, j)
            chain = work.unit[k], work.unit[k]
            if system.logarithmic[k]:
                chain = bounds.state_low[k], bounds.state_high[k]
            low, high = intervals.product(intervals.output(bounds, row * (n + 2) + k), chain)
            matrices.middle[i, j] = where(both, half * (high + low), 0.0)
            matrices.spread[i, j] = where(both, half * (high - low), 0.0)


@subroutine
def _push(work: _Work, matrices: _Matrices) -> Row:
    """The most that the residents' growth can be, in the norm of P, over the enclosed box."""
    n, m, size = len(work.role), len(matrices.form), matrices.scratch.first[0]
    for i in range(m):
        row = work.members[i]
        low, high = intervals.output(work.bounds, row * (n + 2) + n + 1)
        size[i] = where(_resident(work, i), max(-low, high) / work.unit[row], 0.0)
    total = splat(0.0)
    for i in range(m):
        for j in range(m):
            total += size[i] * abs(matrices.form[i, j]) * size[j]
    return sqrt(total)


@subroutine
def _contracts(work: _Work, matrices: _Matrices, rate: Row) -> Mask:
    """Whether -(J' P + P J) - 2 rate P is positive definite for every J within the bounds."""
    p, n = matrices.form, len(matrices.form)
    margin, pj, slack = matrices.scratch
    for i in range(n):
        for j in range(n):
            margin[i, j] = abs(p[i, j])
    linalg.multiply(margin, matrices.spread, slack, False)
    linalg.multiply(p, matrices.middle, pj, False)
    for i in range(n):
        for j in range(i + 1):
            margin[i, j] = -(pj[i, j] + pj[j, i]) - 2.0 * rate * p[i, j]
        # |d_i d_j| <= (w d_i^2 + d_j^2 / w) / 2 for any w > 0 moves the doubt onto the diagonal.
        for j in range(n):
            doubt = (slack[i, j] + slack[j, i]) * sqrt(pj[i, i] / pj[j, j])
            margin[i, i] -= where(_both_resident(work, i, j), doubt, 0.0)
        margin[i, i] = where(_resident(work, i), margin[i, i], 1.0)
    return linalg.is_positive_definite(margin)


@subroutine
def _size_region(system: System, work: _Work, matrices: _Matrices, going: Mask) -> Row:
    """Shrink the region until the proof holds. Returns its radius, and fills `proved`."""
    radius, height, proved = splat(work.widest), splat(work.widest), splat(False)
    for _ in range(MOST_TRIES):
        if not any_lane(going):
            break
        for i in range(len(work.role)):
            work.ceiling[i] = where(work.role[i] == VANISHING, height * system.scale[i], 0.0)
        _enclose(system, work, radius)
        _bound_jacobian(system, work, matrices)
        small_enough = _others_fall(system, work) & _contracts(work, matrices, splat(0.0))
        _enclose(system, work, splat(0.0))
        proved |= going & small_enough & _contracts(work, matrices, _push(work, matrices) / radius)
        going &= ~proved
        radius = where(going & ~small_enough, 0.5 * radius, radius)
        height = where(going, where(small_enough, 0.25, 0.5) * height, height)
    work.proved[0] = where(proved, 1.0, 0.0)
    return radius


@inline
def _store_form(work: _Work, p: Block, radius: Row, first: int, form: Floats) -> None:
    for i in range(len(p)):
        for j in range(len(p)):
            row, k = work.members[i], work.members[j]
            p[i, j] /= radius * radius * work.unit[row] * work.unit[k]
            for lane in range(min(LANES, len(form) - first)):
                form[first + lane, row, k] = p[i, j, lane]


@kernel
def _trap(
    system: System,
    parameters: Parameters,
    point: Integers,
    work: _Work,
    room: _Matrices,
    inputs: tuple[Floats, Floats],
    outputs: tuple[Floats, Floats, Floats],
) -> None:
    n = len(work.role)
    for first in range(0, len(point), LANES):
        load_points(parameters, point, first, work.site.parameters)
        gather(inputs[0], first, work.site.x)
        gather(inputs[1], first, work.role)
        evaluate(system, work.site)
        hopeful = _assign_roles(system, work)
        matrices = _list_members(work, room)
        hopeful &= _shape_ellipsoid(system, work, matrices)
        radius = _size_region(system, work, matrices, hopeful)
        for i in range(n):
            work.ceiling[i] = where(work.role[i] == RESIDENT, math.inf, work.ceiling[i])
        scatter(work.proved, first, outputs[0])
        _store_form(work, matrices.form, radius, first, outputs[1])
        scatter(work.ceiling, first, outputs[2])
