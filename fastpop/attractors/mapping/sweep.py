"""Each cell's own attractor, from its own start or from its neighbour's attractor."""

import numpy as np
from numpy.typing import NDArray

from fastpop.attractors.mapping.settle import settle
from fastpop.attractors.records import Attractors, Detections
from fastpop.attractors.search import Search
from fastpop.kernels.system import Floats, Integers
from fastpop.model.space import StateSpace
from fastpop.results.attractor import Kind
from fastpop.running.axes import uniform

SEED = 1e-6
"""The share of its range at which a lost population is put back, and the size of the nudge."""


def own_attractors(
    search: Search, starts: Floats, point: Integers
) -> tuple[NDArray[np.uint8], Attractors]:
    """The status and the attractor of each cell, given its coordinates."""
    n = search.space.n
    fates = settle(search, starts, point, Detections.blank(0, n))
    or_undecided = Attractors.joined([Attractors.of(fates.found), Attractors.blank(1, n)])
    return fates.status, or_undecided[fates.attractor]


def sweep(
    search: Search, starts: Floats, point: Integers, order: Integers
) -> tuple[NDArray[np.uint8], Attractors]:
    """As `own_attractors`, but the cells in each row of `order` start where the last row ended.

    After a cell with no bounded attractor, the last good start serves.
    """
    status, attractors = np.zeros(len(starts), np.uint8), Attractors.blank(*starts.shape)
    y = starts[order[0]]
    for cells in order:
        y = np.where(np.isnan(y) | np.isnan(starts[cells]), starts[cells], y)
        status[cells], found = own_attractors(search, y, point[cells])
        attractors[cells] = found
        bounded = found.decided & (found.kind != Kind.UNBOUNDED)
        y = np.where(bounded[:, None], restarts(search.space, found, starts[cells]), y)
    return status, attractors


def restarts(space: StateSpace, found: Attractors, starts: Floats) -> Floats:
    """Coordinates beside attractors, from which one that has lost its stability is left.

    They are nudged, and lost populations are put back in trace amounts. Absent ones are as in `starts`.
    """
    nudge = SEED * (0.5 + uniform(6, np.arange(space.n))) * space.units
    trace = space.coordinates(SEED * space.scale)
    moved = np.where(found.survivors, found.anchor + nudge, trace)
    heteroclinic = found.kind == Kind.HETEROCLINIC
    moved[heteroclinic] = np.maximum(moved[heteroclinic], trace)
    return np.where(space.population & found.absent, starts, moved)
