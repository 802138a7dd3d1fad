"""Orbit maps: what each cell does in the long run, in numbers."""

import dataclasses
import itertools
from collections.abc import Sequence

import h5py
import numpy as np

from fastpop.attractors.criteria import Scrutiny
from fastpop.attractors.mapping.sweep import own_attractors, sweep
from fastpop.attractors.measures.auxiliary import summarise_auxiliary
from fastpop.attractors.measures.lyapunov import exponents
from fastpop.attractors.measures.portraits import local_maxima
from fastpop.attractors.search import Search
from fastpop.errors import InputError, unknown
from fastpop.kernels.system import Flags, Floats, Integers
from fastpop.maps.longrun import LongRunTask
from fastpop.maps.options import OrbitOptions, taking
from fastpop.maps.runner import run_map
from fastpop.maps.task import STATUS, Run, grid_of
from fastpop.model.model import is_autonomous, is_smooth_flow
from fastpop.results.attractor import AUXILIARY, ExponentStatus, Kind, Neutrality
from fastpop.results.community import faintest
from fastpop.results.opening import read_result
from fastpop.results.orbitmap import OrbitMap
from fastpop.results.remarks import far_outside, store_far
from fastpop.running.axes import Direction, Sweeps
from fastpop.running.grid import Grid, Tile
from fastpop.storage.layers import Layer
from fastpop.storage.spill import Arrays

DIAGRAM_MAXIMA, MAP_MAXIMA = 64, 8
LARGEST_DIAGRAM = 10_000
BATCH_ENTRIES, SMALLEST_BATCH = 8192 * 3**2, 512
"""In cells times the square of the states. A batch's slowest cells cost as much as a thousand
others, however few they are, but a kill loses the batches in hand. These take some seconds."""


@taking(OrbitOptions)
def orbits(options: OrbitOptions) -> OrbitMap:
    """Measure the attractor that each cell reaches. The arguments are those of `basins`, and:

    `spectrum` stores every Lyapunov exponent. `follow` names a parameter axis along which each cell
    starts on its neighbour's attractor, and adds a last axis for the two directions. `maxima` is
    the number of local maxima kept for each state.
    """
    return read_result(run_map(make_task(options), options))


def make_task(options: OrbitOptions) -> "OrbitTask":
    """The task for the arguments of `orbits`."""
    grid = grid_of(options)
    if options.follow is not None:
        names = [axis.name for axis in grid.outer if axis.name in grid.model.parameters]
        if options.follow not in names:
            raise InputError(f"follow: {unknown('parameter axis', options.follow, names)}")
        grid = grid.with_axes([*grid.axes, Sweeps(options.follow)])
    if options.maxima is None:
        maxima = DIAGRAM_MAXIMA if grid.cells <= LARGEST_DIAGRAM else MAP_MAXIMA
        options = dataclasses.replace(options, maxima=maxima)
    return OrbitTask(grid, options)


class OrbitTask(LongRunTask):
    """Every cell is measured on its own, so tiles need no joining."""

    name = "orbits"
    options: OrbitOptions

    def __init__(self, grid: Grid, options: OrbitOptions) -> None:
        copies, patient = Scrutiny.ORBIT_COPIES // grid.cells, grid.cells <= Scrutiny.PATIENT_CELLS
        super().__init__(grid, options, copies, patient=patient, wide_traps=False, describes=True)
        if is_smooth_flow(grid.model):
            self.needs = ["rest"] * is_autonomous(grid.model) + ["tangents"]
        self._maxima = self.options.maxima or 0
        self._sweeps = any(isinstance(axis, Sweeps) for axis in grid.axes)
        self.least_tile = grid.starts * grid.outer[-1].size if self._sweeps else 1
        self.largest_tile = max(
            BATCH_ENTRIES // max(len(grid.model.states), 3) ** 2, SMALLEST_BATCH
        )
        self.batch = 0 if self._sweeps else self.largest_tile
        states = {"state": grid.model.states}
        ranks = {"rank": range(len(grid.model.states))}
        peaks = {"peak": range(self._maxima)}
        self.layers: list[Layer] = [
            STATUS,
            Layer("kind", np.uint8, "kind of attractor", Kind),
            Layer("period", np.float64, "least period of a cycle"),
            Layer("lyapunov", np.float64, "largest Lyapunov exponent"),
            Layer("exponent_status", np.uint8, "why any exponent is NaN", ExponentStatus),
            Layer("watched", np.float64, "time for which chaos was watched, and did not end"),
            Layer("escaped", np.float32, "share of the watched copies for which it did end"),
            Layer("neutral", np.uint8, "whether neighbouring starts end on others", Neutrality),
            Layer("minimum", np.float64, "least value on the attractor", dimensions=states),
            Layer("maximum", np.float64, "greatest value on the attractor", dimensions=states),
            Layer("mean", np.float64, "time average on the attractor", dimensions=states),
            Layer("maxima", np.float64, "successive local maxima", dimensions=states | peaks),
        ]
        if formulas := list(grid.model.auxiliary):
            self.layers += [
                Layer(
                    name, np.float64, f"{what} on the attractor", dimensions={"formula": formulas}
                )
                for name, what in AUXILIARY.items()
            ]
        if self.options.spectrum:
            self.layers += [Layer("spectrum", np.float64, "Lyapunov exponents", dimensions=ranks)]

    def compute(self, tile: Tile, stop: Flags) -> Arrays:
        return self.compute_batch([tile], stop)[0]

    def compute_batch(self, tiles: Sequence[Tile], stop: Flags) -> list[Arrays]:
        boxes = [self.cells_to_compute(tile) for tile in tiles]
        points = np.concatenate([points.repeat(len(starts)) for points, starts in boxes])
        states = np.concatenate([self.grid.states_at(*box) for box in boxes])
        layers = self._measure(self.search(stop), points, states)
        ends = np.cumsum([0, *(tile.cells for tile in tiles)])
        return [{name: layers[name][a:b] for name in layers} for a, b in itertools.pairwise(ends)]

    def _measure(self, search: Search, points: Integers, states: Floats) -> Arrays:
        """Of cells with these points and starts."""
        search = search.at(self.grid.parameters_at(points))
        point = np.arange(len(points))
        y = search.depart(states, point)[0]
        if self._sweeps:
            status, found = sweep(search, y, point, self._sweep_order(len(point)))
        else:
            status, found = own_attractors(search, y, point)

        n = len(self.grid.model.states)  # Any more are hidden.
        measured = exponents(search, found, n if self.options.spectrum else 1)
        layers = {"spectrum": measured.values} if self.options.spectrum else {}
        if count := len(self.grid.model.auxiliary):
            layers |= zip(AUXILIARY, summarise_auxiliary(search, found, count))
        return layers | {
            "status": self.with_game_status(status, points),
            "kind": found.kind,
            "period": found.period,
            "lyapunov": measured.values[:, 0].copy(),
            "exponent_status": measured.status,
            "watched": found.watched,
            "escaped": found.escaped.astype(np.float32),
            "neutral": found.neutral.astype(np.uint8),
            "minimum": found.low[:, :n],
            "maximum": found.high[:, :n],
            "mean": found.mean[:, :n],
            "maxima": local_maxima(search, found, self._maxima)[:, :n],
        }

    def annotate(self, run: Run, file: h5py.File) -> None:
        """So that a summary need not read every cell."""
        tiles = (run.stored(index, "watched") for index in range(len(run.tiling)))
        file["watched"].attrs["least"] = np.fmin.reduce([np.fmin.reduce(tile) for tile in tiles])
        tiles = (run.stored(index, "escaped") for index in range(len(run.tiling)))
        file["escaped"].attrs["cells"] = sum(np.count_nonzero(tile > 0) for tile in tiles)
        far, free_chaos, faint = set(), 0, []
        for index in range(len(run.tiling)):
            kind, neutral = run.stored(index, "kind"), run.stored(index, "neutral")
            ends = (run.stored(index, k)[kind != Kind.UNBOUNDED] for k in ("minimum", "maximum"))
            far |= set(far_outside(self.grid.model.ranges, *ends))
            lowest = run.stored(index, "minimum")[kind != Kind.HETEROCLINIC]
            faint.append(faintest(self.grid.model.ranges, lowest))
            free_chaos += int(neutral[kind == Kind.CHAOS].sum())
        store_far(file["maximum"], self.grid.model.states, far)
        file["minimum"].attrs["faintest"] = np.fmin.reduce(faint)
        file["neutral"].attrs["chaotic"] = free_chaos

    def _sweep_order(self, count: int) -> np.ndarray:
        """A tile's cells, with a row for each step of the sweeps and a column for each sweep."""
        axis = self.grid.outer[-1]
        rising = np.argsort(axis.values(np.arange(axis.size))[axis.name], kind="stable")
        shape = -1, axis.size, self.grid.starts // 2, len(Direction)
        cells = np.arange(count).reshape(shape).swapaxes(0, 1)
        up, down = cells[rising, ..., Direction.UP], cells[rising[::-1], ..., Direction.DOWN]
        return np.hstack([up.reshape(axis.size, -1), down.reshape(axis.size, -1)])
