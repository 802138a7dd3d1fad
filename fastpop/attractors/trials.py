"""Long runs in stages, with tangent vectors, and the copies of a trajectory that they use."""

from typing import NamedTuple

import numpy as np

from fastpop.attractors.records import Records
from fastpop.attractors.search import Search
from fastpop.kernels.lanes import Flights
from fastpop.kernels.status import Status
from fastpop.kernels.system import Flags, Floats
from fastpop.running.axes import uniform

LEAST_CROSSINGS = 4


class Trial(NamedTuple):
    """What copies of some cells did. The leading axes are (cells, copies, stages)."""

    lively: Flags
    """Whether the copy kept crossing its gate."""
    low: Floats
    high: Floats
    integral: Floats
    duration: Floats
    crossings: Floats
    growth: Floats
    """At the last crossing: time, each vector's growth, and that of volume."""
    places: Floats
    """The last crossings of the last stage, (cells, copies, kept, n)."""


def copies_of(search: Search, records: Records, count: int, spread: float) -> Flights:
    """Flights from each anchor, all but the first moved by about `spread` units."""
    n = records["anchor"].shape[1]
    signs = np.where(uniform(3, np.arange(count * n)) < 0.5, -1.0, 1.0).reshape(count, n)
    signs[2::2] = -signs[1:-1:2]
    offsets = spread * signs * (0.5 + uniform(4, np.arange(count * n))).reshape(count, n)
    offsets[0] = 0.0
    anchors, units = records["anchor"][:, None], records["unit"][:, None]
    # A state that is exactly zero may be bound to stay so, as on an axis of symmetry.
    starts = np.where(anchors == 0, 0.0, search.nudged(anchors, offsets * units))
    point, stiff = records["point"].repeat(count), records["stiff"].repeat(count)
    return search.launch(starts.reshape(-1, n), point, stiff)


def with_tangents(flights: Flights, count: int, excluded: Flags) -> Flights:
    """Flights that carry `count` vectors, none with any part in the `excluded` states."""
    cells, n = flights.y.shape
    vectors = (2 * uniform(5, np.arange(count * n)) - 1).reshape(count, n) * ~excluded[:, None]
    vectors /= np.linalg.norm(vectors, axis=2, keepdims=True)
    extra = np.hstack([vectors.reshape(cells, count * n), np.zeros((cells, count + 1))])
    return flights._replace(
        y=np.hstack([flights.y, extra]), slope=np.hstack([flights.slope, 0 * extra])
    )


def run_trial(
    search: Search,
    records: Records,
    copies: int,
    spread: float,
    vectors: int,
    stages: int,
    steps: int,
    kept: int = 64,
) -> Trial:
    """Fly copies of each record's anchor for a number of stages of `steps` each."""
    flights = copies_of(search, records, copies, spread)
    gates = records["gate"].repeat(copies, axis=0)
    if vectors:
        flights = with_tangents(flights, vectors, flights.y == -np.inf)
    seen = []
    for _ in range(stages):
        began = flights.time.copy()
        log = search.observe(flights, steps, gates, kept=kept, measure=True)
        lively = (flights.status == Status.STEP_BUDGET) & (log.crossings >= LEAST_CROSSINGS)
        growth = log.growth[:, -1] if vectors else log.time[:, -1:]
        seen.append(
            (lively, log.low, log.high, log.integral, flights.time - began, log.crossings, growth)
        )
    columns = [*(np.stack(column, axis=1) for column in zip(*seen)), log.place]
    return Trial._make(c.reshape(len(records), copies, *c.shape[1:]) for c in columns)
