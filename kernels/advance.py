"""Integrate many trajectories to a fixed time, refilling lanes as they finish."""

import math
from typing import NamedTuple

import numpy as np

from fastpop.kernels.block import Block, block
from fastpop.kernels.jit import inline, kernel
from fastpop.kernels.lanes import Control, Flights, Lanes, board, land, make_lanes
from fastpop.kernels.machine import LANES
from fastpop.kernels.rk45 import dense_output, value_at
from fastpop.kernels.simd import lanes_in
from fastpop.kernels.status import Status
from fastpop.kernels.stepping import diagnose, take_step, try_step
from fastpop.kernels.system import Floats, Integers, Parameters, System


class Sampler(NamedTuple):
    """Where the dense output is read on the way."""

    times: Floats
    """Increasing, and ended by infinity."""
    values: Floats
    """Coordinates, (cells, len(times) - 1, n)."""
    taken: Integers
    """How many of the times each lane has passed."""
    due: Block
    """The next of them."""


def advance(
    system: System,
    parameters: Parameters,
    flights: Flights,
    control: Control,
    times: Floats | None = None,
) -> Floats:
    """Move `flights` on to `control.until`, or as far as each can go.

    Returns the coordinates at `times`, (cells, len(times), n), with NaN for those not reached.
    """
    cells, states = flights.y.shape
    times = np.append([] if times is None else times, math.inf)
    values = np.full((cells, len(times) - 1, states), math.nan)
    sampler = Sampler(times, values, np.zeros(LANES, np.int64), block())
    _advance(system, parameters, flights, control, make_lanes(states, parameters), sampler)
    return values


@inline
def _sample(lanes: Lanes, sampler: Sampler, lane: int) -> None:
    while sampler.due[lane] <= lanes.trial_time[lane]:
        theta = (sampler.due[lane] - lanes.time[lane]) / lanes.step[lane]
        for i in range(len(lanes.y)):
            value = value_at(dense_output(lanes, i, lane), theta)
            sampler.values[lanes.cell[lane], sampler.taken[lane], i] = value
        sampler.taken[lane] += 1
        sampler.due[lane] = sampler.times[sampler.taken[lane]]


@kernel
def _advance(
    system: System,
    parameters: Parameters,
    flights: Flights,
    control: Control,
    lanes: Lanes,
    sampler: Sampler,
) -> None:
    busy = 0
    for lane in range(LANES):
        busy += board(flights, parameters, control, lanes, lane)
    sampler.due[:] = sampler.times[0]

    while busy and not control.stop[0]:
        accepted = try_step(system, control, lanes)
        for lane in lanes_in(accepted & (sampler.due[:] <= lanes.trial_time[:])):
            _sample(lanes, sampler, lane)
        for lane in lanes_in(take_step(system, control, lanes, accepted)):
            status = diagnose(system, control, lanes, lane)
            if status != Status.NOT_COMPUTED:
                land(flights, lanes, lane, status)
                busy -= 1 - board(flights, parameters, control, lanes, lane)
                sampler.taken[lane], sampler.due[lane] = 0, sampler.times[0]
