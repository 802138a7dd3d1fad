"""Each cell's own attractor, from its own start or from its neighbour's attractor."""

import numpy as np
from numpy.typing import NDArray

from fastpop.attractors.records import Records, blank, joined
from fastpop.attractors.search import Search
from fastpop.attractors.settle import settle
from fastpop.kernels.system import Floats, Integers
from fastpop.results.attractor import Kind
from fastpop.running.axes import uniform

SEED = 1e-6
"""The share of its range at which a lost population is put back, and the size of the nudge."""


def own_attractors(
    search: Search, starts: Floats, point: Integers
) -> tuple[NDArray[np.uint8], Records]:
    """The status and the record of each cell, given its coordinates."""
    n = starts.shape[1]
    fates = settle(search, starts, point, blank(0, n))
    return fates.status, joined([fates.records, blank(1, n)])[fates.attractor]


def sweep(
    search: Search, starts: Floats, point: Integers, order: Integers
) -> tuple[NDArray[np.uint8], Records]:
    """As `own_attractors`, but the cells in each row of `order` start where the last row ended.

    They are nudged, and lost populations are put back in trace amounts, so that an attractor that
    has lost its stability is left. After a cell with no bounded attractor, the last good start serves.
    """
    system, n = search.system, starts.shape[1]
    status, records = np.zeros(len(starts), np.uint8), blank(*starts.shape)
    nudge = SEED * (0.5 + uniform(6, np.arange(n))) * search.compiled.units
    trace = search.compiled.coordinates(SEED * system.scale)
    y = starts[order[0]]
    for cells in order:
        status[cells], found = own_attractors(search, y, point[cells])
        records[cells] = found
        moved = np.where(found["survivors"], found["anchor"] + nudge, trace)
        moved = np.where(
            found["kind"][:, None] == Kind.HETEROCLINIC, np.maximum(moved, trace), moved
        )
        moved = np.where(system.population & found["without"], starts[cells], moved)
        usable = ~np.isin(found["kind"], [Kind.UNDECIDED, Kind.UNBOUNDED])
        y = np.where(usable[:, None], moved, y)
    return status, records
