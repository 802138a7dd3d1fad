"""Find the attractors at each parameter point from a few of the grid's own starts.

The survey depends on the grid and not on its tiling, so every tile sees the same traps.
"""

import math

import numpy as np

from fastpop.attractors.criteria import Identity
from fastpop.attractors.mapping.settle import settle
from fastpop.attractors.matching.identity import leaders
from fastpop.attractors.measures.extents import gap
from fastpop.attractors.records import Detections, pairs
from fastpop.attractors.search import Search
from fastpop.kernels.system import Integers
from fastpop.results.attractor import Kind
from fastpop.running.axes import uniform
from fastpop.running.grid import Grid

MOST_SURVEYED = 4096
MOST_TRAPS, MOST_ENTRIES = 64, 1 << 21
"""Per point, and in their matrices. Cells bound for any further attractors find them for themselves."""
FIRST_WAVE, WAVE_GROWTH = 1, 8
"""Starts go in waves, so that most are caught by the traps of earlier ones and need no examining."""


def surveyed_starts(grid: Grid) -> Integers:
    """The starts that are tried at every point."""
    count = min(grid.starts // 4, 2 * math.isqrt(grid.starts), MOST_SURVEYED)
    return (uniform(1, np.arange(count)) * grid.starts).astype(np.int64)


def survey(search: Search, grid: Grid, points: range) -> Detections:
    """In order of point, counted from the first of `points`. A `finder` counts the surveyed starts."""
    surveyed, done = surveyed_starts(grid), 0
    known = Detections.blank(0, search.space.n)
    if len(surveyed):
        search = search.at(grid.parameters_at(np.array(points)))
    while done < len(surveyed):
        wave = surveyed[done : max(FIRST_WAVE, done * WAVE_GROWTH)]
        point = np.repeat(np.arange(len(points)), len(wave))
        starts = search.depart(grid.states_at(np.array(points), wave), point)[0]
        found = settle(search, starts, point, known).found
        new = found[len(known) :]
        new.finder = done + new.finder % len(wave)
        known = _distinct(search, found)
        done += len(wave)
    return known


def _distinct(search: Search, found: Detections) -> Detections:
    """The first of each attractor, in order of point and of finder."""
    found = found[leaders(search, found, found.finder, by_absence=True) == np.arange(len(found))]
    found = found[np.lexsort([found.finder, found.point])]

    # Chaos that one start failed to escape is still a transient if another start did.
    i, j = pairs(found.point, found.point)
    suspect = found.transient[i] & (found.kind[j] == Kind.CHAOS)
    suspect &= found.retried[i] >= found.retried[j]  # Error may be what let the first one escape.
    i, j = i[suspect], j[suspect]
    false_chaos = j[gap(search.space, found[i], found[j]) < Identity.SAME_MOTION]
    found = found[np.setdiff1d(np.arange(len(found)), false_chaos)]

    first_at_point = np.searchsorted(found.point, found.point)
    decided: Integers = np.cumsum(found.decided) - found.decided
    decided_before: Integers = decided - decided[first_at_point]
    place_at_point = np.arange(len(found)) - first_at_point
    most = min(MOST_TRAPS, MOST_ENTRIES // found.n**2)
    return found[np.where(found.decided, decided_before, place_at_point) < most]
