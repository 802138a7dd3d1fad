"""Whether two records, at the same parameter values, describe one attractor."""

import numpy as np

from fastpop.attractors.records import Records
from fastpop.attractors.search import Search
from fastpop.kernels.system import Flags, Floats, Integers

NO_START = np.iinfo(np.int64).max


def alike(a: Records, b: Records) -> Flags:
    """Whether the rows have the same kind and the same survivors."""
    return (a["kind"] == b["kind"]) & (a["survivors"] == b["survivors"]).all(axis=1)


def units(search: Search, a: Records, b: Records) -> Floats:
    """The difference in each state that counts as one: a population's size, or else the range."""
    system = search.system
    least = np.where(system.logarithmic, 1e-300, 1e-6 * system.scale)
    return np.where(system.population, np.maximum(a["state"], b["state"]) + least, system.scale)


def same(search: Search, a: Records, b: Records) -> Flags:
    """Whether each row of `a` is the attractor in that row of `b`."""
    distance = np.abs((a["state"] - b["state"]) / units(search, a, b)).max(axis=1)
    return alike(a, b) & (distance <= np.maximum(a["blur"], b["blur"]))


def leaders(search: Search, records: Records, by_absence: bool = False) -> Integers:
    """For each row, the row of lowest rank that describes the same attractor at the same point.

    With `by_absence`, rows that were reached with different species absent stay apart.
    """
    leader = np.arange(len(records))
    rest = np.lexsort([records["rank"], records["point"]])
    while len(rest):
        points = records["point"][rest]
        heads = rest[np.searchsorted(points, points)]
        rest, heads = rest[rest != heads], heads[rest != heads]
        matched = same(search, records[heads], records[rest])
        if by_absence:
            matched &= (records["without"][heads] == records["without"][rest]).all(axis=1)
        leader[rest[matched]] = heads[matched]
        rest = rest[~matched]
    return leader


def merge(search: Search, records: Records) -> tuple[Records, Integers]:
    """One row per attractor, in order of point and first start, and where each old row went."""
    leader = leaders(search, records)
    merged = records.copy()
    others = np.flatnonzero(leader != np.arange(len(records)))
    np.add.at(merged["cells"], leader[others], records["cells"][others])
    np.minimum.at(merged["first_start"], leader[others], records["first_start"][others])
    np.logical_and.at(merged["without"], leader[others], records["without"][others])
    kept = np.flatnonzero((leader == np.arange(len(records))) & (merged["cells"] > 0))
    kept = kept[np.lexsort([merged["first_start"][kept], merged["point"][kept]])]
    position = np.full(len(records), -1)
    position[kept] = np.arange(len(kept))
    return merged[kept], position[leader]
