"""A basin map's tiles: each numbers its own attractors, to which the final pass gives ids."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import h5py
import numpy as np

from fastpop.attractors.criteria import Scrutiny
from fastpop.attractors.mapping.settle import Fates, settle, time_own_traps
from fastpop.attractors.mapping.survey import MOST_SURVEYED, survey, surveyed_starts
from fastpop.attractors.matching.identity import merge
from fastpop.attractors.records import Basins, Detections
from fastpop.attractors.search import Search
from fastpop.attractors.tracking.links import sources_within
from fastpop.errors import InputError
from fastpop.kernels.labels import tally_labels
from fastpop.kernels.status import Status
from fastpop.kernels.system import Flags, Floats, Integers
from fastpop.maps.catalogue import write_catalogue
from fastpop.maps.longrun import LongRunTask
from fastpop.maps.options import BasinOptions
from fastpop.maps.refinement import Labels, halo, refine
from fastpop.maps.task import STATUS, Run
from fastpop.model.model import is_autonomous, is_smooth_flow, is_stocked
from fastpop.results.basinmap import Origin
from fastpop.running.grid import Grid, Tile
from fastpop.storage.layers import Layer
from fastpop.storage.spill import Arrays

SURVEYED_TOGETHER = 8
"""Points with whole tiles to themselves share a survey, which would else leave most lanes idle."""
REFINED_ROWS = 256
LONGEST_TIME = float(np.finfo(np.float32).max)


class BasinTask(LongRunTask):
    """Finds each start's attractor."""

    name = "basins"
    groups = ("attractors", "sightings", "portraits")
    options: BasinOptions

    def __init__(self, grid: Grid, options: BasinOptions) -> None:
        copies = max(Scrutiny.BASIN_COPIES // grid.points, grid.starts // Scrutiny.STARTS_PER_COPY)
        super().__init__(grid, options, copies, patient=grid.points <= Scrutiny.PATIENT_POINTS)
        self.layers: list[Layer] = [
            STATUS,
            Layer("attractor", np.int32, "id of the attractor reached, or -1"),
            Layer("settling_time", np.float32, "time of entry to the attractor's trap"),
        ]
        if is_smooth_flow(grid.model):
            self.needs = ["rest"] if is_autonomous(grid.model) else ["returns", "tangents"]
        if self.options.refine:
            over_states = all(axis.size > 1 and axis.name in axis.least for axis in grid.inner)
            if grid.spread > 1:
                raise InputError(
                    "refine needs starts that all have the same totals. Set the total, so that the "
                    "other states make it up."
                )
            if len(grid.inner) != 2 or not over_states:
                raise InputError(
                    "refine needs a plane of starts: --grid over just two states, and no samples."
                )
            self.layers += [Layer("inferred", np.uint8, "how the label was got", Origin)]
            self.least_tile = min(REFINED_ROWS, grid.inner[0].size) * grid.inner[1].size
        least = dict(grid.model.initial)
        for axis in grid.axes:
            least |= axis.least
        lacking = [
            k for k in grid.model.populations if not least[k] and not is_stocked(grid.model, k)
        ]
        n, hidden = len(grid.model.states), len(grid.plan.closure.simplices)
        scaled = [name for total, _ in grid.plan.kept for name in total.weights]
        self._may_lack = [*map(grid.model.states.index, {*lacking, *scaled}), *range(n, n + hidden)]
        self._surveys: dict[range, Detections] = {}
        self._survey_lock = threading.Lock()

    def _surveyed_with(self, tile: Tile) -> range | None:
        """The points that share a survey with those of a tile, or None if it has its own."""
        points = tile.points
        if len(points) > 1 or len(tile.starts) == self.grid.starts < 512:
            return None
        first = points.start - points.start % SURVEYED_TOGETHER
        return range(first, min(first + SURVEYED_TOGETHER, self.grid.points))

    def cells_to_compute(self, tile: Tile) -> tuple[Integers, Integers]:
        starts = tile.starts
        if self.options.refine:
            height, width = (axis.size for axis in self.grid.inner)
            first, last = halo(range(starts.start // width, starts.stop // width), height)
            starts = range(first * width, (last + 1) * width)
        own = np.arange(starts.start, starts.stop)
        points = self._surveyed_with(tile) or tile.points
        return np.array(points), np.append(own, surveyed_starts(self.grid))

    def _known(self, search: Search, tile: Tile) -> Detections:
        """The surveyed attractors, with points counted from the tile's first."""
        points = tile.points
        if (group := self._surveyed_with(tile)) is None:
            return survey(search, self.grid, points)
        with self._survey_lock:
            if group not in self._surveys:
                for old in list(self._surveys)[:-3]:  # In place, as copies of the task share it.
                    del self._surveys[old]
                self._surveys[group] = survey(search, self.grid, group)
            found = self._surveys[group]
        known = found[found.point == points.start - group.start]
        known.point = 0
        return known

    def compute(self, tile: Tile, stop: Flags) -> Arrays:
        points, starts = (np.arange(run.start, run.stop) for run in (tile.points, tile.starts))
        search = self.search(stop).at(self.grid.parameters_at(points))
        known, more = self._known(search, tile), {}
        if self.options.refine:
            fates, more["inferred"] = self._refined(search, tile, known)
        else:
            point = np.repeat(points - points[0], len(starts))
            fates = _fates(search, self.grid.states_at(points, starts), point, known)

        basins, row = merge(search, self._basins(search, tile, fates, len(known)))
        basins.point += points[0]
        if len(starts) == self.grid.starts:  # Or else the band must be merged first.
            more["sources"] = sources_within(search, self.grid, basins, tile.points).astype(
                np.int32
            )
        row_or_none = np.append(row, -1).astype(np.min_scalar_type(-len(basins) - 1))
        return more | {
            "status": self.with_game_status(fates.status, points),
            "record": row_or_none[fates.attractor],
            "settling_time": np.minimum(fates.time, LONGEST_TIME).astype(np.float32, copy=False),
            "records": basins.rows,
        }

    def _basins(self, search: Search, tile: Tile, fates: Fates, known: int) -> Basins:
        """What was found, with the tile's cells that reached each."""
        points, starts = (np.arange(run.start, run.stop) for run in (tile.points, tile.starts))
        basins = Basins.of(fates.found)
        labels = fates.attractor.astype(np.int64, copy=False)
        cells, first_start = basins.cells.copy(), basins.first_start.copy()
        tally_labels(labels.reshape(len(points), -1), starts, cells, first_start)
        basins.cells, basins.first_start = cells, first_start
        # What the survey found is the same in every tile, so it stands for the rest.
        basins.precedence = np.append(
            fates.found.finder[:known] - MOST_SURVEYED, first_start[known:]
        )

        lost = search.space.population & ~basins.survivors
        basins.absent = lost & (cells == 0)[:, None]
        states = self.grid.states_at(points, starts) if self._may_lack else np.empty((0, 0))
        for i in self._may_lack:
            began_with_it = np.isin(np.arange(len(basins)), labels[states[:, i] > 0])
            basins.absent[:, i] = lost[:, i] & ~began_with_it
        return basins

    def _refined(self, search: Search, tile: Tile, known: Detections) -> tuple[Fates, np.ndarray]:
        shape = self.grid.inner[0].size, self.grid.inner[1].size
        rows = range(tile.starts.start // shape[1], tile.starts.stop // shape[1])
        status = np.full((len(tile.points), len(tile.starts)), Status.OK, np.uint8)
        time: Any = np.full(status.shape, np.nan, np.float32)
        found = [known]

        def compute(k: int, starts: Integers) -> Labels:
            states = self.grid.states_at(np.array([tile.points[k]]), starts)
            fates = _fates(search, states, np.full(len(starts), k), known)
            inside = (starts >= tile.starts.start) & (starts < tile.starts.stop)
            cells = starts[inside] - tile.starts.start
            status[k, cells] = fates.status[inside]
            time[k, cells] = np.minimum(fates.time[inside], LONGEST_TIME)
            own = fates.attractor >= len(known)
            earlier = sum(map(len, found[1:]))
            found.append(fates.found[len(known) :])
            return (fates.attractor + own * earlier).astype(np.int32)

        planes = [
            refine(shape, rows, point, functools.partial(compute, k))
            for k, point in enumerate(tile.points)
        ]
        labels, origin = (np.concatenate(parts).ravel() for parts in zip(*planes))
        return Fates(status.ravel(), labels, time.ravel(), Detections.joined(found)), origin

    def join(self, run: Run, file: h5py.File) -> Callable[[Tile], Arrays]:
        ids_of = write_catalogue(self.search, run, file)
        stored = run.stored_layers([layer for layer in self.layers if layer.name != "attractor"])

        def layers_of(tile: Tile) -> Arrays:
            ids = np.append(ids_of(tile), -1).astype(np.int32)
            return {**stored(tile), "attractor": ids[run.stored(tile.index, "record")]}

        return layers_of


def _fates(search: Search, states: Floats, point: Integers, known: Detections) -> Fates:
    coordinates, began = search.depart(states, point)
    fates = settle(search, coordinates, point, known)
    time_own_traps(search, coordinates, point, fates, len(known))
    fates.time += began
    return fates
