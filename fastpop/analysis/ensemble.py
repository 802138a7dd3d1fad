"""Many trajectories to a fixed time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastpop import checks
from fastpop.errors import InputError, unknown
from fastpop.kernels.advance import advance
from fastpop.kernels.lanes import Control, Flights
from fastpop.kernels.launch import launch
from fastpop.kernels.machine import LANES
from fastpop.kernels.status import Status
from fastpop.kernels.system import Flags, Floats
from fastpop.model.compiled import CompiledModel
from fastpop.model.model import Model, require_feasible
from fastpop.running.pool import in_parallel, thread_count

LARGEST_TILE, SMALLEST_TILE = 16384, 8 * LANES


@dataclass(frozen=True)
class Ensemble:
    """Where each of many trajectories ended."""

    final: Floats
    """The states at the final time, (cells, states). NaN where the status is not OK."""
    status: NDArray[np.uint8]
    """A `Status` for each cell."""
    time: Floats
    """The time that each cell reached."""


def ensemble(
    model: Model,
    starts: ArrayLike,
    until: float,
    *,
    parameters: Mapping[str, ArrayLike] | None = None,
    rtol: float = 1e-6,
    max_steps: int = 1_000_000,
    threads: int | None = None,
) -> Ensemble:
    """Integrate `starts`, of shape (cells, states), from time 0 to `until`.

    Each of `parameters` is a number, or an array with one entry per cell.
    """
    initial = _checked_starts(model, starts)
    cells = len(initial)
    model, varied = _checked_parameters(model, parameters or {}, cells)
    limits = checks.tolerance(rtol), checked_until(until), checks.whole(max_steps, "max_steps")
    threads = thread_count(threads)
    compiled = CompiledModel(model)
    result = Ensemble(np.empty(initial.shape), np.empty(cells, np.uint8), np.empty(cells))

    def integrate(tile: slice, stop: Flags) -> None:
        values = {name: np.ascontiguousarray(column[tile]) for name, column in varied.items()}
        flights, _ = fly(compiled, initial[tile], values, Control(*limits, stop))
        finished = flights.status[:, None] == Status.OK
        result.final[tile] = np.where(finished, compiled.states(flights.y), np.nan)
        result.status[tile], result.time[tile] = flights.status, flights.time

    share = cells if threads == 1 else -(-cells // (4 * threads))
    size = min(max(share, SMALLEST_TILE), LARGEST_TILE)
    tiles = (slice(first, first + size) for first in range(0, cells, size))
    with in_parallel(integrate, tiles, threads) as done:
        for _ in done:
            pass
    return result


def fly(
    compiled: CompiledModel,
    starts: Floats,
    varied: Mapping[str, Floats],
    control: Control,
    times: Floats | None = None,
) -> tuple[Flights, Floats]:
    """Integrate one tile. Returns the flights as they ended, and their coordinates at `times`."""
    parameters = compiled.parameters(varied)
    y = compiled.coordinates(starts)
    flights = launch(compiled.system, parameters, y, np.arange(len(y)), control.rtol)
    samples = advance(compiled.system, parameters, flights, control, times)
    overflowed = np.isinf(compiled.states(flights.y))
    if overflowed.any():
        flights.status[overflowed.any(axis=1)] = Status.BLOW_UP
    return flights, samples


def checked_until(until: float) -> float:
    """A final time."""
    if checks.finite(until, "until") < 0:
        raise InputError(f"until must not be negative ({until:g}).")
    return float(until)


def _checked_starts(model: Model, starts: ArrayLike) -> Floats:
    array = checks.finite_array(starts, "starts")
    if array.ndim != 2 or array.shape[1] != len(model.states):
        raise InputError(
            f"starts must have shape (cells, {len(model.states)}), with a column for each of "
            f"{', '.join(model.states)}, not {array.shape}."
        )
    for name, column in zip(model.states, array.T):
        require_feasible(model, name, column.min(initial=0.0))
    return array


def _checked_parameters(
    model: Model, parameters: Mapping[str, ArrayLike], cells: int
) -> tuple[Model, dict[str, Floats]]:
    """The model with the numbers set, and the arrays."""
    fixed, varied = {}, {}
    for name, values in parameters.items():
        if name not in model.parameters:
            raise InputError(unknown("parameter", name, model.parameters))
        array = checks.finite_array(values, f"parameter {name}")
        if array.shape == ():
            fixed[name] = float(array)
        elif array.shape == (cells,):
            varied[name] = array
        else:
            raise InputError(
                f"parameter {name} must be a number or have shape ({cells},), not {array.shape}."
            )
    return model.with_values(fixed), varied
