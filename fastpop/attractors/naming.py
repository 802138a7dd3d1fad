"""Give each attractor one id across all the parameter points at which it is seen.

1. In grid order, a sighting takes the *patch* of the sighting that it continues at an earlier
   neighbouring point, or else starts a new patch.
2. Patches that touch are joined into families.
3. Families that can be followed into one another across a gap are joined too.

No join is made if it would put two attractors that coexist anywhere in one family.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastpop.attractors.follow import follow
from fastpop.attractors.identity import alike, gap, same
from fastpop.attractors.records import Records, is_irregular, joined, pairs
from fastpop.attractors.search import Search
from fastpop.kernels.patches import inherit_labels
from fastpop.kernels.system import Flags, Integers
from fastpop.results.attractor import Kind
from fastpop.running.grid import Grid

MOST_BRIDGE_ROUNDS = 32
CLOSE, CLOSE_IRREGULAR, CLEAR_LEAD = 0.1, 0.3, 3.0


class Sources(NamedTuple):
    """For each sighting and parameter axis, the sighting that it continues, or -1."""

    band: Integers
    row: Integers


def continues(
    search: Search, grid: Grid, before: Records, i: Integers, after: Records, j: Integers
) -> Flags:
    """For pairs of rows, whether `before[i]` turns into `after[j]` between their points.

    Following by simulation is slow, so two moving attractors that are close, and far nearer to each
    other than to any rival, are taken to be one.
    """
    a, b = before[i], after[j]
    linked, open_pairs = np.zeros(len(i), np.bool_), alike(a, b)
    by_simulation = open_pairs & (
        (a["kind"] != Kind.EQUILIBRIUM) | (not search.compiled.autonomous)
    )
    if by_simulation.any():
        gaps = np.where(open_pairs, gap(search, a, b), np.inf)
        linked = by_simulation & (gaps <= np.where(is_irregular(a), CLOSE_IRREGULAR, CLOSE))
        for rows in (i, j):
            least = np.full(rows.max() + 1, np.inf)
            np.minimum.at(least, rows, gaps)
            contenders = gaps <= CLEAR_LEAD * least[rows]
            linked &= contenders & (np.bincount(rows, contenders)[rows] == 1)
        open_pairs &= (
            ~np.isin(i, i[linked]) & ~np.isin(j, j[linked]) & (a["kind"] != Kind.UNBOUNDED)
        )
    if not open_pairs.all():
        a, b = a[open_pairs], b[open_pairs]
    if len(a):
        goal = grid.parameters_at(b["point"])
        moved = follow(search, a, grid.parameters_at(a["point"]), goal)
        moved["point"] = b["point"] = np.arange(len(b))
        linked[open_pairs] = same(search.at(goal), b, moved)
    return linked


def find_sources(
    search: Search,
    grid: Grid,
    sightings: Records,
    band_of: Callable[[Integers], Integers],
    load_band: Callable[[int], Records],
) -> Sources:
    """Link one band's sightings to those one step back along each parameter axis."""
    sizes = [axis.size for axis in grid.outer]
    sources = Sources(*np.full((2, len(sightings), len(sizes)), -1))
    for k, size in enumerate(sizes):
        stride = math.prod(sizes[k + 1 :])
        rows = np.flatnonzero(sightings["point"] // stride % size > 0)
        back = sightings["point"][rows] - stride
        bands = band_of(back)
        for band in np.unique(bands):
            earlier = load_band(int(band))
            i, j = pairs(earlier["point"], back[bands == band])
            j = rows[bands == band][j]
            linked = continues(search, grid, earlier, i, sightings, j)
            sources.band[j[linked], -1 - k], sources.row[j[linked], -1 - k] = band, i[linked]
    return sources


class Families:
    """Patches, gathered band by band in grid order, and the ids that they come to."""

    def __init__(self) -> None:
        self._founders: list[Records] = []
        self._parent: list[int] = []
        self._touching: set[tuple[int, int]] = set()
        self._rivals: dict[int, set[int]] = defaultdict(set)

    def add_band(
        self, band: int, sightings: Records, sources: Sources, patches_of: Callable[[int], Integers]
    ) -> Integers:
        """The patch of each sighting. `patches_of` gives this result for earlier bands."""
        known = len(self._parent)
        earlier = {int(b): patches_of(int(b)) for b in np.unique(sources.band) if 0 <= b < band}
        parts = {**earlier, band: known + np.arange(len(sightings))}
        labels, places = np.concatenate(list(parts.values())), sources.row.copy()
        for number, offset in zip(parts, np.cumsum([0, *map(len, parts.values())])):
            places[sources.band == number] += offset
        patches, count = labels[len(labels) - len(sightings) :], known + len(sightings)
        if places.size:
            count = inherit_labels(sightings["point"].copy(), places, labels, known)

        self._parent += range(known, count)
        values, first = np.unique(patches, return_index=True)
        self._founders.append(sightings[first[values >= known]])
        node, axis = np.nonzero(places >= 0)
        self._touching |= _distinct_pairs(labels[places[node, axis]], patches[node])
        for a, b in _distinct_pairs(*(patches[k] for k in pairs(*[sightings["point"]] * 2))):
            self._rivals[a].add(b)
            self._rivals[b].add(a)
        return patches

    def resolve(self, search: Search, grid: Grid) -> tuple[Integers, Records]:
        """The id of each patch, and each id's first sighting."""
        founders = joined(self._founders)
        for a, b in sorted(self._touching):
            self._join(a, b)
        groups = defaultdict(list)
        for root in sorted(set(map(self._root, range(len(founders))))):
            groups[founders["kind"][root], founders["survivors"][root].tobytes()].append(root)
        for group in groups.values():
            self._bridge(search, grid, founders, group)
        roots = np.array([self._root(patch) for patch in range(len(founders))], np.int64)
        heads, ids = np.unique(roots, return_inverse=True)
        return ids, founders[heads]

    def _bridge(self, search: Search, grid: Grid, founders: Records, group: list[int]) -> None:
        for _ in range(MOST_BRIDGE_ROUNDS):
            if len(group) < 2:
                return
            head, *group = group
            others = np.array([root for root in group if root not in self._rivals[head]], np.int64)
            heads, each = founders[[head] * len(others)], np.arange(len(others))
            others = others[np.argsort(gap(search, founders[others], heads), kind="stable")]
            for root in others[continues(search, grid, founders, others, heads, each)].tolist():
                self._join(head, root)
            group = [root for root in group if self._root(root) == root]

    def _root(self, patch: int) -> int:
        while self._parent[patch] != patch:
            self._parent[patch] = self._parent[self._parent[patch]]
            patch = self._parent[patch]
        return patch

    def _join(self, a: int, b: int) -> None:
        """Rivals are always recorded between roots."""
        a, b = sorted((self._root(a), self._root(b)))
        if a != b and b not in self._rivals[a]:
            self._parent[b] = a
            for rival in self._rivals.pop(b, ()):
                self._rivals[rival].discard(b)
                self._rivals[rival].add(a)
                self._rivals[a].add(rival)


def _distinct_pairs(a: Integers, b: Integers) -> set[tuple[int, int]]:
    codes = np.unique((np.minimum(a, b) << 31 | np.maximum(a, b))[a != b])
    return {divmod(code, 1 << 31) for code in codes.tolist()}
