"""Attractors as rows of a structured array, so that a million are as easy to handle as one."""

import functools
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fastpop.kernels.capture import FAR, Traps
from fastpop.kernels.system import Flags, Floats, Integers

Records: TypeAlias = NDArray[Any]


@functools.cache
def record_type(n: int, with_trap: bool = True) -> np.dtype[Any]:
    """The fields that describe one attractor, of n states, at one parameter point."""
    description: list[Any] = [
        ("point", np.int64),
        ("kind", np.uint8),
        ("survivors", np.bool_, (n,)),
        ("without", np.bool_, (n,)),  # Populations absent from the starts that reached it.
        ("anchor", np.float64, (n,)),  # A point on it, in coordinates.
        ("state", np.float64, (n,)),  # The same point.
        ("period", np.float64),
        ("blur", np.float64),  # How far, relatively, another record of it may differ.
        ("rank", np.int64),  # Of several records of one attractor, the lowest stands for all.
        ("cells", np.int64),
        ("first_start", np.int64),
    ]
    trap: list[Any] = [("form", np.float64, (n, n)), ("ceiling", np.float64, (n,))]
    return np.dtype(description + trap * with_trap, align=True)


def blank(count: int, n: int) -> Records:
    """Records with no period and no trap."""
    records = np.zeros(count, record_type(n))
    records["period"] = records["ceiling"] = np.nan
    return records


def without_traps(records: Records) -> Records:
    """A smaller copy, for storing."""
    light = np.zeros(len(records), record_type(records["state"].shape[1], False))
    for name in light.dtype.names or ():
        light[name] = records[name]
    return light


def traps_of(records: Records) -> Traps:
    """The regions from which each attractor is sure to be reached."""
    centre = np.where(records["anchor"] < -FAR, 0.0, records["anchor"])
    return Traps(centre, records["form"].copy(), records["ceiling"].copy())


def contain(records: Records, coordinates: Floats) -> Flags:
    """Whether each point lies in the trap of the record in the same row."""
    traps = traps_of(records)
    offset = np.clip(coordinates, -FAR, FAR) - traps.centre
    with np.errstate(all="ignore"):
        level = ((traps.form * offset[:, None, :]).sum(axis=2) * offset).sum(axis=1)
    return (level <= 1) & (coordinates <= traps.ceiling).all(axis=1)


def spans(sorted_points: Integers, points: Integers) -> tuple[Integers, Integers]:
    """Where the rows for each of `points` begin, and how many there are."""
    first = np.searchsorted(sorted_points, points)
    return first, np.searchsorted(sorted_points, points, side="right") - first


def pairs(sorted_points: Integers, points: Integers) -> tuple[Integers, Integers]:
    """Every (i, j) with sorted_points[i] == points[j]."""
    first, count = spans(sorted_points, points)
    j = np.repeat(np.arange(len(points)), count)
    return first[j] + np.arange(len(j)) - (np.cumsum(count) - count)[j], j
