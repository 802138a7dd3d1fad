"""Follow attractors from one set of parameter values to another."""

from collections.abc import Mapping

import numpy as np

from fastpop.attractors.identity import alike, units
from fastpop.attractors.records import Records, without_traps
from fastpop.attractors.search import Search
from fastpop.attractors.steady import resting_at
from fastpop.kernels.newton import newton
from fastpop.kernels.system import Floats
from fastpop.results.attractor import Kind

LARGEST_MOVE, AIM = 0.1, 0.06
QUICK_ITERATIONS = 6
"""Newton's method takes more than this only when it leaves the branch, or nears its end."""
BEND, SLIGHT = 0.3, 1e-3
FIRST_STRIDE, LEAST_STRIDE = 1e-4, 1e-9
MOST_STRIDES = 1000


def follow(
    search: Search, records: Records, origin: Mapping[str, Floats], goal: Mapping[str, Floats]
) -> Records:
    """Each attractor as it is at `goal`, or an undecided record if it is lost on the way.

    A stride counts only if the attractor keeps its kind and survivors, moves a little, and lands
    near where the last stride pointed. Otherwise it is halved, so a jump is not taken for a move.
    """
    records = records.copy()
    done, stride = np.zeros(len(records)), np.full(len(records), FIRST_STRIDE)
    velocity = np.zeros(records["state"].shape)
    going = np.arange(len(records))
    for _ in range(MOST_STRIDES):
        if not len(going):
            break
        share = np.minimum(done[going] + stride[going], 1.0)
        length = (share - done[going])[:, None]
        values = {name: _between(origin[name][going], goal[name][going], share) for name in goal}
        before = records[going]
        after = _find_again(search.at(values), before)
        move, unit = after["state"] - before["state"], units(search, before, after)
        size = np.abs(move / unit).max(axis=1)
        surprise = np.abs((move - length * velocity[going]) / unit).max(axis=1)
        near = alike(before, after) & (size <= LARGEST_MOVE) & (surprise <= BEND * size + SLIGHT)
        moved = going[near]
        velocity[moved] = (move / length)[near]
        growth = np.minimum(np.where(done[going] == 0, np.inf, 2.0), AIM / (size + 1e-300))
        stride[going] = length[:, 0] * np.where(near, growth, 0.4)
        records[moved], done[moved] = after[near], share[near]
        going = going[(done[going] < 1) & (stride[going] > LEAST_STRIDE)]
    records["kind"][done < 1] = Kind.UNDECIDED
    return records


def _between(start: Floats, end: Floats, share: Floats) -> Floats:
    """Geometric where possible, so that a parameter can cross many decades in even strides."""
    with np.errstate(all="ignore"):
        ratio = end / start
        usable = (ratio > 0) & np.isfinite(ratio)
        values = np.where(usable, start * ratio**share, start + share * (end - start))
    return np.where(share == 1, end, values)


def _find_again(search: Search, records: Records) -> Records:
    """The attractors nearest to `records`, with row k at the search's point k."""
    point = np.arange(len(records))
    roots, iterations = newton(search.system, search.parameters, records["state"], point)
    found = without_traps(resting_at(search, roots, point))
    found["kind"][iterations > QUICK_ITERATIONS] = Kind.UNDECIDED
    return found
