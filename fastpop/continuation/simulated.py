"""The periodic attractors that simulation finds, as seeds for continuation."""

from typing import Any

import numpy as np

from fastpop.attractors.mapping.sweep import own_attractors
from fastpop.attractors.matching.identity import leaders
from fastpop.attractors.search import Search
from fastpop.continuation.family import Findings
from fastpop.kernels.system import Floats
from fastpop.results.attractor import Kind
from fastpop.running.axes import uniform

STEPS, SEASONAL_STEPS, RTOL = 8191, 32767, 1e-6
MOST_LOOPS = 8
"""Cycles with more returns than this are windows in chaos, and left out."""


def simulated_cycles(
    findings: Findings, shares: Floats, count: int, initial: Floats
) -> list[dict[str, Any]]:
    """Those that so many starts reach at each row of `shares`, shortest first.

    In a forced model rest counts too, and the period and extremes are those of the period's map.
    """
    family, strobed = findings.family, findings.family.dynamics.strobed
    space, (low, high) = family.space, family.space.ranges.T
    lots = uniform(9, np.arange(count * space.n)).reshape(-1, space.n)
    starts = low + (high - low) * np.where(space.stage, lots**6, lots)  # Outbreaks begin small.
    starts[0] = initial
    y = np.tile(space.coordinates(starts), (len(shares), 1))
    motion = family.dynamics.at(family.values(shares)).motion.within(RTOL)
    search = Search(motion, SEASONAL_STEPS if strobed else STEPS, wide_traps=False)
    found = own_attractors(search, y, np.arange(len(shares)).repeat(count))[1]

    resting = (found.kind == Kind.EQUILIBRIUM) & strobed
    cycling = (found.kind == Kind.CYCLE) & (found.stroboscopic | (not strobed))
    found = found[resting | (cycling & (found.returns <= MOST_LOOPS))]
    rows = np.arange(len(found))
    found = found[leaders(search, found, rows) == rows]
    if strobed:
        found.period = found.returns = np.maximum(found.returns, 1)
        if (rows := np.flatnonzero(found.returns > 1)).size:
            log = search.observe(
                search.start_on(found[rows]),
                STEPS * 8,
                found.section[rows],
                found.returns[rows],
                MOST_LOOPS,
            )
            places = space.states(log.place)
            found.low[rows], found.high[rows] = np.nanmin(places, axis=1), np.nanmax(places, axis=1)
    fine = search.finely()
    return [
        {
            "shares": shares[found.point[k]],
            "period": found.period[k],
            "minimum": found.low[k],
            "maximum": found.high[k],
            "search": fine,
            "cycle": found[k : k + 1],
        }
        for k in np.lexsort([found.period, found.returns])
    ]
