"""The path that every map takes from its grid to its file."""

import contextlib
import io
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from fastpop.kernels.status import Status
from fastpop.kernels.system import Flags
from fastpop.model.model import settings_of
from fastpop.running.grid import Grid, Tile, Tiling
from fastpop.running.pool import in_parallel, thread_count
from fastpop.storage.header import Header, Source, holds_run, writing
from fastpop.storage.layers import Layer, MapWriter
from fastpop.storage.output import check_writable, whole_or_nothing
from fastpop.storage.spill import Arrays, Spill

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], None]
"""Called with the cells that are done and the cells in all."""

SMALLEST_TILE, LARGEST_TILE = 512, 32768
TILES_WANTED = 32
TILE_ENTRIES = 1 << 21
"""A cell may need a few matrices over the states, and this bounds their entries in one tile."""

STATUS = Layer("status", np.uint8, "how the cell ended", Status)


@dataclass(frozen=True)
class Run:
    """What a task's final pass works with."""

    tiling: Tiling
    spill: Spill
    """Each tile's arrays, under its index."""
    threads: int

    def each(
        self, work: Callable[[Item, Flags], Result], items: Iterable[Item]
    ) -> Iterator[Result]:
        """Do work on the run's threads, and give the results in order."""
        with in_parallel(work, items, self.threads) as results:
            yield from results

    def stored_layers(self, layers: Sequence[Layer]) -> Callable[[Tile], Arrays]:
        """For a task whose tiles need no joining."""
        return lambda tile: {layer.name: self.spill.get(tile.index, layer.name) for layer in layers}

    def once(self, work: Callable[[Flags], Result]) -> Result:
        """Do one piece of work on another thread, so that Ctrl-C can stop it."""
        [result] = self.each(lambda _, stop: work(stop), [None])
        return result


class Task(ABC):
    """One kind of map."""

    name: str
    grid: Grid
    options: dict[str, Any]
    layers: Sequence[Layer]
    groups: Sequence[str] = ()
    """The names of the other things that it puts at the root of the file."""
    least_tile = 1
    """The cells that must stay together."""

    def prepare(self) -> None:  # noqa: B027
        """Compile, and whatever else comes before any tile. All input has been accepted by now."""

    @abstractmethod
    def compute(self, tile: Tile, stop: Flags) -> Arrays:
        """One tile's arrays. Called on any thread, in any order."""

    def join(self, run: Run, file: h5py.File) -> Callable[[Tile], Arrays]:
        """Write whatever spans the tiles. Returns the function that gives a tile's layers."""
        return run.stored_layers(self.layers)

    def annotate(self, run: Run, file: h5py.File) -> None:  # noqa: B027
        """Add whatever needs the written layers."""


def tile_size(grid: Grid) -> int:
    """Small enough to share out evenly, large enough that Python's part is slight."""
    size = min(max(grid.cells // TILES_WANTED, SMALLEST_TILE), LARGEST_TILE)
    return max(min(size, TILE_ENTRIES // len(grid.model.states) ** 2), 64)


def run_map(
    task: Task,
    output: str | os.PathLike[str] | None,
    force: bool,
    threads: int | None,
    progress: Progress | None,
) -> Source:
    """Compute a map, unless `output` holds this very map already. Returns where it is."""
    grid, threads = task.grid, thread_count(threads)
    axes = [axis.describe() for axis in grid.axes]
    settings = settings_of(grid.model) | {"axes": axes, "options": task.options}
    header = Header(task.name, grid.model.text, settings)
    path = None if output is None else Path(output)
    if path is not None:
        if not force and holds_run(path, header):
            return path.absolute()
        cell_bytes = sum(
            np.dtype(layer.dtype).itemsize * math.prod(layer.shape) for layer in task.layers
        )
        check_writable(path, replace=force, size=grid.cells * cell_bytes)

    report = progress or (lambda done, total: None)
    report(0, grid.cells)
    task.prepare()
    with contextlib.ExitStack() as stack:
        spill = stack.enter_context(contextlib.closing(Spill(path and path.resolve().parent)))
        run = Run(Tiling(grid, max(tile_size(grid), task.least_tile)), spill, threads)
        _compute(task, run, report)
        target = io.BytesIO() if path is None else stack.enter_context(whole_or_nothing(path))
        with writing(target, header) as file:
            _write(task, run, file)
    return target if path is None else path.absolute()


def _compute(task: Task, run: Run, report: Progress) -> None:
    def work(index: int, stop: Flags) -> int:
        tile = run.tiling.tile(index)
        run.spill.put(index, task.compute(tile, stop))
        return tile.cells

    done = 0
    with in_parallel(work, range(len(run.tiling)), run.threads) as counts:
        for count in counts:
            done += count
            report(done, task.grid.cells)


def _write(task: Task, run: Run, file: h5py.File) -> None:
    layers_of = task.join(run, file)
    writer = MapWriter(file, run.tiling, task.layers, task.groups)

    def encode(index: int, stop: Flags) -> tuple[Tile, dict[str, bytes], Any]:
        tile = run.tiling.tile(index)
        layers = layers_of(tile)
        counts = {name: np.bincount(layers[name].ravel(), minlength=256) for name in counted}
        return tile, writer.encode(tile, layers), counts

    counted = {layer.name: np.zeros(256, np.int64) for layer in task.layers if layer.categories}
    for tile, chunks, counts in run.each(encode, range(len(run.tiling))):
        writer.write(tile, chunks)
        for name, total in counted.items():
            total += counts[name]
    for name, total in counted.items():
        file[name].attrs["flag_counts"] = total[file[name].attrs["flag_values"]]
    task.annotate(run, file)
