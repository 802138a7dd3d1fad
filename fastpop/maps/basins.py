"""Basin maps: the attractor that each start reaches."""

import functools
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from fastpop.attractors.identity import NO_START, merge
from fastpop.attractors.records import Records, without_traps
from fastpop.attractors.search import Search
from fastpop.attractors.settle import settle, time_own_traps
from fastpop.attractors.survey import survey
from fastpop.kernels.system import Flags
from fastpop.maps.catalogue import write_catalogue
from fastpop.maps.longrun import TRIAL_EFFORT, LongRunTask
from fastpop.maps.runner import Progress, run_map
from fastpop.maps.task import STATUS, Run, Task
from fastpop.model.model import Model
from fastpop.results.basinmap import BasinMap, read_basin_map
from fastpop.running.grid import Grid, Points, Tile, make_grid
from fastpop.storage.header import reading
from fastpop.storage.layers import Layer
from fastpop.storage.spill import Arrays

STARTS_PER_CLONE = 16
SURVEYED_TOGETHER = 8
"""Points with whole tiles to themselves share a survey, which would else leave most lanes idle."""


def basins(
    model: Model,
    grid: Mapping[str, str | ArrayLike] | None = None,
    *,
    points: Points | None = None,
    samples: int | None = None,
    seed: int = 0,
    effort: str | None = None,
    output: str | os.PathLike[str] | None = None,
    force: bool = False,
    rtol: float = 1e-6,
    max_steps: int = 100_000,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> BasinMap:
    """Find the attractor that each cell's trajectory reaches.

    `grid` maps parameters and states to their values, as a list or as "START:STOP:COUNT[:log]".
    `points` adds an axis of listed settings: a CSV file, or its columns. With `effort="nash"` the
    efforts come from the fishermen's game at each cell's prices.
    `samples` adds a last axis of starts drawn from the model's ranges. Without `output` the map is
    kept in memory. `progress` is called with the cells done and the cells in all.
    `executor` computes the tiles in place of this process's threads.
    """
    task = make_task(model, grid, points, samples, seed, effort, rtol, max_steps)
    source = run_map(task, output, force, threads, executor, progress)
    with reading(source) as file:
        return read_basin_map(source, file)


def make_task(
    model: Model,
    grid: Mapping[str, str | ArrayLike] | None,
    points: Points | None,
    samples: int | None,
    seed: int,
    effort: str | None,
    rtol: float,
    max_steps: int,
) -> Task:
    """The task for the arguments of `basins`."""
    return BasinTask(make_grid(model, grid or {}, samples, seed, points, effort), rtol, max_steps)


class BasinTask(LongRunTask):
    """Tiles label cells with their own records, which the final pass turns into ids."""

    name = "basins"
    layers: Sequence[Layer] = (
        STATUS,
        Layer("attractor", np.int32, "id of the attractor reached, or -1"),
        Layer("settling_time", np.float32, "time of entry to the attractor's trapping region"),
    )
    groups: Sequence[str] = ("attractors", "sightings", "portraits")

    def __init__(self, grid: Grid, rtol: float, max_steps: int) -> None:
        clones = max(TRIAL_EFFORT // grid.points, grid.starts // STARTS_PER_CLONE)
        super().__init__(grid, rtol, max_steps, clones, shared_traps=True)
        self._surveys: dict[range, Records] = {}
        self._survey_lock = threading.Lock()

    def _known(self, search: Search, points: range) -> Records:
        """The surveyed attractors, with points counted from the first of `points`."""
        if self.grid.starts < 512 or len(points) > 1:
            return survey(search, self.grid, points)
        first = points.start - points.start % SURVEYED_TOGETHER
        group = range(first, min(first + SURVEYED_TOGETHER, self.grid.points))
        with self._survey_lock:
            if group not in self._surveys:
                self._surveys = dict(list(self._surveys.items())[-3:])
                self._surveys[group] = survey(search, self.grid, group)
            found = self._surveys[group]
        known = found[found["point"] == points.start - first]
        known["point"] = 0
        return known

    def compute(self, tile: Tile, stop: Flags) -> Arrays:
        points = np.arange(tile.points.start, tile.points.stop)
        starts = np.arange(tile.starts.start, tile.starts.stop)
        search = self.search(stop).at(self.grid.parameters_at(points))
        known = self._known(search, tile.points)
        point = np.repeat(points - points[0], len(starts))
        states = self.grid.states_at(points, starts)
        coordinates = search.compiled.coordinates(states)
        fates = settle(search, coordinates, point, known)
        time_own_traps(search, coordinates, point, fates, len(known))

        records = without_traps(fates.records)
        start = np.tile(starts, len(points))
        first_start = np.full(len(records) + 1, NO_START)
        np.minimum.at(first_start, fates.attractor, start)
        records["first_start"] = first_start[:-1]
        records["rank"][len(known) :] = first_start[len(known) : -1]
        records["cells"] = np.bincount(fates.attractor + 1, minlength=len(records) + 1)[1:]
        records["without"] = search.system.population & (~records["survivors"])
        for i, zero in enumerate((states == 0).T):
            with_it = (
                np.bincount(fates.attractor[~zero] + 1, minlength=len(records) + 1)[1:]
                if zero.any()
                else records["cells"]
            )
            records["without"][with_it > 0, i] = False
        records, position = merge(search, records)
        records["point"] += points[0]
        return {
            "status": self.with_game_status(fates.status, points),
            "record": np.append(position, -1).astype(np.int32)[fates.attractor],
            "settling_time": np.minimum(fates.time, np.finfo(np.float32).max).astype(np.float32),
            "records": records,
        }

    def join(self, run: Run, file: h5py.File) -> Callable[[Tile], Arrays]:
        ids_of = write_catalogue(self.search, run, file)
        return functools.partial(_layers, run, ids_of)


def _layers(run: Run, ids_of: Callable[[Tile], Any], tile: Tile) -> Arrays:
    layers = {name: run.stored(tile.index, name) for name in ("status", "settling_time")}
    ids = np.append(ids_of(tile), -1).astype(np.int32)
    return layers | {"attractor": ids[run.stored(tile.index, "record")]}
