"""Every equilibrium at many parameter points, one point per lane.

All lanes try the same seeds, face by face, with Newton's method on growth. So they share one set of
free states at a time, and no point's result depends on its neighbours.
"""

import math
from typing import NamedTuple

import numpy as np

from fastpop.kernels.block import Block, block
from fastpop.kernels.eigen import leading_eigenvalue
from fastpop.kernels.jacobian import Site, evaluate, make_site
from fastpop.kernels.jit import inline, kernel, subroutine
from fastpop.kernels.linalg import solve_leading
from fastpop.kernels.machine import LANES
from fastpop.kernels.simd import Mask, Row, any_lane, lanes_in, rint, splat, where
from fastpop.kernels.status import Status
from fastpop.kernels.system import Flags, Floats, Integers, Parameters, System, load_points

MOST_ITERATIONS, FREE_ITERATIONS, MOST_RETREATS = 70, 12, 5.0
CONVERGED, STALLED = 1e-10, 1e-6
NUDGE = 3e-7
SAME, TINY, NEUTRAL = 1e-5, 1e-13, 1e-12


class Seeds(NamedTuple):
    """Where Newton's method starts."""

    free: Flags
    """For each face, the states that may be other than zero, (faces, n)."""
    linear: Flags
    """The faces on which one step is exact."""
    ends: Integers
    """Where each face's rows of `starts` end."""
    starts: Floats
    low: Floats
    high: Floats
    """Roots outside these are dropped."""


class Census(NamedTuple):
    """The equilibria at each point, in order of face."""

    status: Integers
    number: Integers
    state: Floats
    """(capacity, points, n). Only the first `number` slots of each point are written, as below."""
    leading: Floats
    """The leading eigenvalue's real and imaginary parts, and the doubt about the real one,
    (3, capacity, points). NaN where the residents are too many for `leading_eigenvalue`."""


class _Work(NamedTuple):
    site: Site
    order: Integers
    """The states in play, first."""
    matrix: Block
    change: Block
    roots: Block
    """Those found so far on this face, with NaN in lanes that have fewer, (capacity, n)."""
    doubt: Block


def take_census(system: System, parameters: Parameters, seeds: Seeds, capacity: int) -> Census:
    """The equilibria at each of the parameters' points, up to `capacity` of them."""
    points, n = len(parameters.varied), len(system.scale)
    census = Census(
        np.full(points, Status.OK.value),
        np.zeros(points, np.int64),
        np.empty((capacity, points, n)),
        np.empty((3, capacity, points)),
    )
    buffers = block(n, n), block(n, 1), block(capacity, n), block(capacity)
    work = _Work(make_site(n, parameters), np.zeros(n, np.int64), *buffers)
    _take_census(system, parameters, np.arange(points), seeds, work, census)
    return census


@inline
def _size(system: System, x: Row, i: int) -> Row:
    return abs(x) + (1e-5 if system.logarithmic[i] else 1e-3) * system.scale[i]


@subroutine
def _find_change(system: System, work: _Work, count: int) -> None:
    """Newton's step for the first `count` states in `order`."""
    site, order, n = work.site, work.order, len(work.order)
    evaluate(system, site)
    for a in range(count):
        work.change[a, 0] = -site.jacobian[order[a], n + 1]
        for b in range(count):
            work.matrix[a, b] = site.jacobian[order[a], order[b]]
    solve_leading(work.matrix, work.change, count)


@subroutine
def _is_multiple(system: System, work: _Work, count: int, slot: int) -> Mask:
    """From close by, one step all but returns to a simple root, and misses a multiple one."""
    x, root, miss = work.site.x, work.roots[slot], splat(0.0)
    for i in range(len(x)):
        x[i] = root[i]
    for a in range(count):  # A state of exactly zero has no rounding error, and stays put.
        x[work.order[a]] *= 1.0 + NUDGE / math.sqrt(a + 1.0)
    _find_change(system, work, count)
    for a in range(count):
        i = work.order[a]
        miss += abs(x[i] + work.change[a, 0] - root[i]) / (abs(root[i]) + 1e-2 * system.scale[i])
    return miss > 0.05 * NUDGE


@subroutine
def _newton(system: System, work: _Work, count: int, linear: bool) -> Row:
    """Solve for the first `count` states in `order`. Returns the relative error, or infinity."""
    site, order = work.site, work.order
    going, error, last, retreats = splat(True), splat(math.inf), splat(math.inf), splat(0.0)
    for iteration in range(MOST_ITERATIONS):
        _find_change(system, work, count)
        length, crossed = splat(0.0), splat(False)
        for a in range(count):
            i = order[a]
            moved = site.x[i] + work.change[a, 0]
            length += abs(work.change[a, 0]) / _size(system, site.x[i], i)
            if system.logarithmic[i]:
                crossed |= moved <= 0.0
                moved = where(moved <= 0.0, 0.03 * site.x[i], moved)
            elif system.population[i]:
                crossed |= moved < -TINY * system.scale[i]
                moved = max(moved, 0.0)
            site.x[i] = where(going, moved, site.x[i])
        if linear:
            return where(~crossed & (length < math.inf), 0.0, math.inf)
        # Rounding errors stop the approach to a multiple root, which is then known less well.
        slow = iteration > FREE_ITERATIONS
        ended = (length < CONVERGED) | (splat(slow) & (length >= last) & (length < STALLED))
        multiple = splat(slow) & (length > 0.2 * last)
        error = where(going & ended & ~crossed, where(multiple, STALLED, 0.0), error)
        retreats += where(crossed, 1.0, 0.0)
        going &= (
            ~ended & (retreats < MOST_RETREATS) & (length < (last if slow else splat(math.inf)))
        )
        last = length
        if not any_lane(going):
            break
    return error


@subroutine
def _is_new(system: System, seeds: Seeds, face: int, work: _Work, found: int) -> Mask:
    """Whether the root in `site.x` belongs on this face, and is not among those found."""
    x, new = work.site.x, splat(True)
    for i in range(len(x)):
        if system.angle[i]:
            x[i] -= math.tau * rint((x[i] - 0.5 * (seeds.low[i] + seeds.high[i])) / math.tau - 1e-9)
        elif not system.population[i]:
            x[i] = where(abs(x[i]) < TINY * system.scale[i], 0.0, x[i])
        new &= (x[i] >= seeds.low[i]) & (x[i] <= seeds.high[i])
        if system.population[i] and seeds.free[face, i] and not seeds.free[0, i]:
            new &= x[i] > TINY * system.scale[i]
    for slot in range(found):
        distance = splat(0.0)
        for i in range(len(x)):
            distance += abs(x[i] - work.roots[slot, i]) / _size(system, x[i], i)
        new &= ~(distance < SAME)
    return new


@subroutine
def _search_face(system: System, seeds: Seeds, face: int, work: _Work) -> tuple[int, Mask]:
    """Fill `roots` and `doubt`. Returns the slots in use, and the lanes that ran out of them."""
    n, count, used, full = len(work.order), 0, 0, splat(False)
    for i in range(n):
        work.order[count] = i
        count += seeds.free[face, i]
    for seed in range(seeds.ends[face - 1] if face else 0, seeds.ends[face]):
        for i in range(n):
            work.site.x[i] = seeds.starts[seed, i]
        error = _newton(system, work, count, seeds.linear[face]) if count else splat(0.0)
        new = (error < math.inf) & _is_new(system, seeds, face, work, used)
        for slot in range(len(work.roots)):
            if not any_lane(new):
                break
            if slot == used:
                work.roots[slot, 0], used = math.nan, used + 1
            here = new & (work.roots[slot, 0] != work.roots[slot, 0])
            for i in range(n):
                work.roots[slot, i] = where(here, work.site.x[i], work.roots[slot, i])
            work.doubt[slot], new = where(here, error, work.doubt[slot]), new & ~here
        full |= new
    for slot in range(0 if seeds.linear[face] else used):
        multiple = _is_multiple(system, work, count, slot)
        work.doubt[slot] = where(multiple, STALLED, work.doubt[slot])
    return used, full


@subroutine
def _judge(system: System, seeds: Seeds, face: int, work: _Work) -> tuple[Mask, Row, Row, Row]:
    """Whether `site.x` is at rest, its leading eigenvalue, and the size of its rates."""
    site, order, n = work.site, work.order, len(work.order)
    evaluate(system, site)
    at_rest, invasion, count = site.x[0] == site.x[0], splat(-math.inf), 0
    for i in range(n):
        growth = site.jacobian[i, n + 1]
        if system.logarithmic[i] and not seeds.free[face, i]:
            invasion = where((growth <= invasion) | (invasion != invasion), invasion, growth)
        else:
            at_rest &= splat(seeds.free[face, i]) | (growth <= 0.0)
            order[count], count = i, count + 1
    size, moving = splat(0.0), splat(False)
    for a in range(count):
        i = order[a]
        held = splat(not seeds.free[face, i]) & (site.jacobian[i, n + 1] < 0.0)
        for b in range(count):
            entry = site.jacobian[i, order[b]] * (
                site.x[i] if system.logarithmic[i] else splat(1.0)
            )
            work.matrix[a, b] = where(held, 0.0, entry)
            size += abs(work.matrix[a, b]) * (system.scale[order[b]] / system.scale[i])
        work.change[a, 0], moving = where(held, 1.0, 0.0), moving | ~held
    for a in range(count):  # A stock held at zero returns there at once.
        work.matrix[a, a] -= work.change[a, 0] * 4.0 * size
    real, imaginary = leading_eigenvalue(work.matrix, count)
    real = where(moving, real, -math.inf)
    invades = (invasion > real) | (invasion != invasion)
    return at_rest, where(invades, invasion, real), where(invades, 0.0, imaginary), size


@kernel
def _take_census(
    system: System,
    parameters: Parameters,
    point: Integers,
    seeds: Seeds,
    work: _Work,
    census: Census,
) -> None:
    n, capacity = len(work.order), len(work.roots)
    for first in range(0, len(point), LANES):
        load_points(parameters, point, first, work.site.parameters)
        for face in range(len(seeds.ends)):
            used, full = _search_face(system, seeds, face, work)
            for slot in range(used):
                for i in range(n):
                    work.site.x[i] = work.roots[slot, i]
                at_rest, real, imaginary, size = _judge(system, seeds, face, work)
                doubt = where(work.doubt[slot] > 0.0, math.inf, NEUTRAL * size)
                work.change[0, 0], work.matrix[0, 0], work.doubt[slot] = real, imaginary, doubt
                for lane in lanes_in(at_rest):
                    cell = first + lane
                    if cell < len(point):
                        _record(work, census, cell, slot, lane, capacity)
            for lane in lanes_in(full):
                census.status[min(first + lane, len(point) - 1)] = Status.TOO_MANY.value


@inline
def _record(work: _Work, census: Census, cell: int, slot: int, lane: int, capacity: int) -> None:
    row = census.number[cell]
    if row == capacity:
        census.status[cell] = Status.TOO_MANY.value
        return
    census.number[cell] += 1
    for i in range(len(work.order)):
        census.state[row, cell, i] = work.site.x[i, lane]
    census.leading[0, row, cell] = work.change[0, 0, lane]
    census.leading[1, row, cell] = work.matrix[0, 0, lane]
    census.leading[2, row, cell] = work.doubt[slot, lane]
