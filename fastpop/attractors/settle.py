"""Fly trajectories until each one's fate is known.

Flights go in legs of doubling length, counted in steps so that the model's unit of time plays no
part. A leg ends early in the trap of a known attractor. After it, the cells that are left are
examined for an attractor of their own. No cell's result depends on any other cell.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastpop.attractors.records import Records, spans, traps_of
from fastpop.attractors.search import Search
from fastpop.attractors.steady import find_equilibria
from fastpop.kernels.capture import capture
from fastpop.kernels.launch import launch
from fastpop.kernels.status import Status
from fastpop.kernels.system import Floats, Integers
from fastpop.results.attractor import Kind

FIRST_LEG, FIRST_LEG_WHEN_KNOWN = 128, 1024


@dataclass(frozen=True)
class Fates:
    """How each cell ended."""

    status: NDArray[np.uint8]
    attractor: Integers
    """A row of `records`, or -1."""
    time: Floats
    records: Records
    """The attractors that were known, then one for each cell that found its own."""


def settle(search: Search, starts: Floats, point: Integers, known: Records) -> Fates:
    """The fates of `starts`, (cells, n). `known` holds attractors in order of their points."""
    flights = launch(search.system, search.parameters, starts, point, search.rtol)
    status, attractor = flights.status.copy(), np.full(len(starts), -1)
    time = np.full(len(starts), np.nan)
    records = [known]

    def examine(cells: Integers, ended: NDArray[np.bool_]) -> NDArray[np.bool_]:
        found = find_equilibria(search, flights.select(ended), starts[cells[ended]] == 0)
        decided = found["kind"] != Kind.UNDECIDED
        chosen = cells[ended][decided]
        status[chosen] = Status.OK
        attractor[chosen] = sum(map(len, records)) + np.arange(len(chosen))
        time[chosen] = flights.time[ended][decided]
        records.append(found[decided])
        return attractor[cells] < 0

    cells = np.arange(len(starts))
    if (status != Status.OK).any():
        going = status == Status.OK
        examine(cells, status == Status.NOT_ATTRACTING)
        cells, flights = cells[going], flights.select(going)

    traps = traps_of(known)
    first, count = spans(known["point"], np.arange(point.max(initial=0) + 1))
    flown, leg = 0, FIRST_LEG
    while len(cells) and flown < search.max_steps:
        steps = min(leg, search.max_steps - flown)
        slots = first[flights.point], count[flights.point]
        caught = capture(
            search.system, search.parameters, flights, search.control(steps), traps, *slots
        )
        flown, leg = flown + steps, flown + steps
        attractor[cells], time[cells] = caught, np.where(caught >= 0, flights.time, np.nan)
        stranded = (caught < 0) & (flights.status == Status.OK)
        status[cells] = np.where(stranded, Status.NOT_ATTRACTING, flights.status)
        going = flights.status == Status.STEP_BUDGET
        due = (slots[1] == 0) | (flown >= min(FIRST_LEG_WHEN_KNOWN, search.max_steps))
        if (ended := stranded | (going & due)).any():
            going &= examine(cells, ended)
        cells, flights = cells[going], flights.select(going)

    fates = Fates(status, attractor, time, np.concatenate(records))
    _time_own_traps(search, starts, point, fates, len(known))
    return fates


def _time_own_traps(
    search: Search, starts: Floats, point: Integers, fates: Fates, known: int
) -> None:
    """Fly again the cells that found their own trap, to see when they entered it."""
    cells = np.flatnonzero((fates.attractor >= known) & (fates.time > 0))
    if not len(cells):
        return
    flights = launch(search.system, search.parameters, starts[cells], point[cells], search.rtol)
    control, traps = search.control(search.max_steps), traps_of(fates.records)
    slots = fates.attractor[cells], np.ones(len(cells), np.int64)
    caught = capture(search.system, search.parameters, flights, control, traps, *slots) >= 0
    fates.time[cells[caught]] = flights.time[caught]
