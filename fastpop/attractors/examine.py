"""Ask of each trajectory whether it has reached an attractor, by the cheapest test first."""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from fastpop.attractors.cycles import find_cycles
from fastpop.attractors.heteroclinic import find_heteroclinic, has_deep_species
from fastpop.attractors.identity import gap
from fastpop.attractors.irregular import find_irregular
from fastpop.attractors.limits import (
    FADED,
    find_singular_extinction,
    find_slow_escape,
    find_unbounded,
)
from fastpop.attractors.looking import look
from fastpop.attractors.records import Records, blank, pairs
from fastpop.attractors.search import Search
from fastpop.attractors.steady import find_equilibria
from fastpop.kernels.lanes import Flights
from fastpop.kernels.status import Status
from fastpop.kernels.system import Flags, Floats, Integers
from fastpop.results.attractor import Kind

LEAST_CROSSINGS, MOST_CROSSINGS, STEPS_PER_CROSSING = 8, 256, 64
NUMBERS_AT_ONCE = 1 << 19
SAME_TRANSIENT = 0.25
HETEROCLINIC_STEPS = 2048


class Depth(IntEnum):
    """How far an examination goes."""

    NONE = 0
    EQUILIBRIA = 1
    CYCLES = 2
    EVERYTHING = 3


def examine(
    search: Search, flights: Flights, starts: Floats, flown: int, depth: Integers, tried: Records
) -> Records:
    """A record for each flight, which began at coordinates `starts` and has flown some steps.

    Irregular motion that looks like one already `tried` is not put on trial again.
    """
    system, autonomous = search.system, search.compiled.autonomous
    records = blank(*flights.y.shape)

    def test(
        wanted: Flags, find: Callable[[Integers], Records], at_once: int = NUMBERS_AT_ONCE
    ) -> None:
        cells = np.flatnonzero(wanted & (records["kind"] == Kind.UNDECIDED) & ~records["neutral"])
        for first in range(0, len(cells), at_once):
            records[cells[first : first + at_once]] = find(cells[first : first + at_once])

    def moving(cells: Integers) -> Records:
        seen = look(search, flights.select(cells), flown, crossings)
        found = find_cycles(search, seen, flown)
        irregular = (
            (found["kind"] == Kind.UNDECIDED)
            & ~found["neutral"]
            & (depth[cells] == Depth.EVERYTHING)
        )
        irregular &= seen.log.crossings >= LEAST_CROSSINGS
        i, j = pairs(tried["point"], found["point"])
        irregular[j[gap(search, tried[i], found[j]) < SAME_TRANSIENT]] = False
        if irregular.any():
            found[irregular] = find_irregular(search, found[irregular])
        return found

    everyone, flying = np.ones(len(records), np.bool_), flights.status == Status.STEP_BUDGET
    crossings = min(max(flown // STEPS_PER_CROSSING, LEAST_CROSSINGS), MOST_CROSSINGS)
    with np.errstate(all="ignore"):
        test(
            everyone & autonomous,
            lambda k: find_equilibria(search, flights.select(k), starts[k] == 0, flown),
        )
        test(everyone, lambda k: find_unbounded(search, flights.select(k), starts[k]))
        faded = np.any(system.logarithmic & (flights.y < np.log(FADED * system.scale)), axis=1)
        test(faded & autonomous, lambda k: find_singular_extinction(search, flights.select(k)))
        steps = max(flown, HETEROCLINIC_STEPS)
        test(
            (depth >= Depth.CYCLES) & flights.stiff & has_deep_species(search, flights.y),
            lambda k: find_heteroclinic(search, starts[k], flights.point[k], steps),
        )
        if flown >= search.max_steps:
            test(flying, lambda k: find_slow_escape(search, flights.select(k), starts[k], flown))
        test(
            flying & (depth >= Depth.CYCLES),
            moving,
            NUMBERS_AT_ONCE // (64 * len(system.scale)) * 64 // max(crossings, 32) + 1,
        )
    return records
