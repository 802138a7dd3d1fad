"""Trajectories at rest in arrays (`Flights`) and in motion in SIMD lanes (`Lanes`)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpop.kernels.block import Block, block
from fastpop.kernels.jit import inline
from fastpop.kernels.machine import LANES
from fastpop.kernels.status import Status
from fastpop.kernels.system import Flags, Floats, Integers, Parameters, load_point, parameter_block

STAGES = 7


class Flights(NamedTuple):
    """Trajectories that can be taken up where they stopped. The first axis runs over cells."""

    y: Floats
    """Coordinates, (cells, n)."""
    slope: Floats
    """Their rates of change, (cells, n)."""
    time: Floats
    step: Floats
    """The size of the next step to try."""
    point: Integers
    """Which of the `Parameters`' points each cell uses."""
    status: NDArray[np.uint8]

    def select(self, cells: Integers | Flags) -> "Flights":
        """A copy of some of the cells."""
        return Flights._make(array[cells] for array in self)

    def update(self, cells: Integers | Flags, moved: "Flights") -> None:
        """Write back cells that were taken with `select`."""
        for name in self._fields:
            getattr(self, name)[cells] = getattr(moved, name)


class Control(NamedTuple):
    """The limits of one call of a stepping kernel."""

    rtol: float
    until: float
    steps: int
    """The attempts that each cell may make."""
    stop: Flags
    """Shape (1,). Another thread sets it to make the kernel return early."""


class Lanes(NamedTuple):
    """The working state of LANES trajectories."""

    cell: Integers
    """The cell in each lane. One more entry holds the next cell waiting for a lane."""
    steps_left: Block
    """Attempts left; negative in an idle lane."""
    time: Block
    step: Block
    y: Block
    k: Block
    """The slopes at each stage, (STAGES, n). `k[0]` is the slope at `y`."""
    trial_time: Block
    trial: Block
    """The point at which a stage is evaluated, and in the end the proposed next `y`."""
    error: Block
    """The mean square of the last attempt's error, in units of the tolerance."""
    parameters: Block


def make_lanes(states: int, parameters: Parameters) -> Lanes:
    """Buffers for one thread."""
    return Lanes(
        cell=np.zeros(LANES + 1, np.int64),
        steps_left=block(),
        time=block(),
        step=block(),
        y=block(states),
        k=block(STAGES, states),
        trial_time=block(),
        trial=block(states),
        error=block(),
        parameters=parameter_block(parameters),
    )


@inline
def board(
    flights: Flights, parameters: Parameters, control: Control, lanes: Lanes, lane: int
) -> bool:
    """Put the next waiting cell in a lane. With none left, idle the lane and return False."""
    cell = lanes.cell[LANES]
    if cell == len(flights.time):
        lanes.steps_left[lane] = -1.0
        lanes.step[lane] = 0.0
        return False
    lanes.cell[LANES] = cell + 1
    lanes.cell[lane] = cell
    lanes.steps_left[lane] = control.steps
    lanes.time[lane] = flights.time[cell]
    lanes.step[lane] = flights.step[cell]
    for i in range(len(lanes.y)):
        lanes.y[i, lane] = flights.y[cell, i]
        lanes.k[0, i, lane] = flights.slope[cell, i]
    load_point(parameters, flights.point[cell], lanes.parameters, lane)
    return True


@inline
def land(flights: Flights, lanes: Lanes, lane: int, status: Status) -> None:
    """Write a lane back to its cell."""
    cell = lanes.cell[lane]
    flights.status[cell] = status.value
    flights.time[cell] = lanes.time[lane]
    flights.step[cell] = lanes.step[lane]
    for i in range(len(lanes.y)):
        flights.y[cell, i] = lanes.y[i, lane]
        flights.slope[cell, i] = lanes.k[0, i, lane]
