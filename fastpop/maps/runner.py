"""The path that every map takes from its grid to its file."""

import contextlib
import io
import os
from collections.abc import Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fastpop.dynamics.ahead import compiling_ahead
from fastpop.kernels.system import Flags
from fastpop.maps.options import MapOptions
from fastpop.maps.task import Run, Task
from fastpop.maps.workers import Packer, compute_parcel
from fastpop.running import Progress
from fastpop.running.axes import uniform
from fastpop.running.grid import Grid, Tile, Tiling
from fastpop.running.pool import in_parallel, thread_count
from fastpop.running.remote import as_they_finish
from fastpop.storage.header import Header, Source, writing
from fastpop.storage.journal import Journal
from fastpop.storage.layers import MapWriter
from fastpop.storage.output import check_writable, whole_or_nothing
from fastpop.storage.spill import Arrays, Spill

SMALLEST_TILE, TILES_WANTED = 512, 32
TILE_ENTRIES = 1 << 23
"""A cell may need a few matrices over the states, and this bounds their entries in one tile."""
TILE_BYTES = 1 << 23


def tile_size(grid: Grid) -> int:
    """Small enough to share out evenly, large enough that Python's part is slight."""
    size = max(grid.cells // TILES_WANTED, SMALLEST_TILE)
    return max(min(size, TILE_ENTRIES // len(grid.model.states) ** 2), 32)


def shard_of(tiles: int, shards: int) -> Any:
    """Each tile's shard. Every run of tiles is dealt from a random hand, so work is shared evenly."""
    index = np.arange(tiles)
    return (index + (uniform(10, index // shards) * shards).astype(np.int64)) % shards


class Job:
    """A task bound to its output. Its tiling depends on nothing else, so any process can join in."""

    def __init__(
        self,
        task: Task,
        output: str | os.PathLike[str] | None,
        threads: int | None,
        header: Header | None = None,
    ) -> None:
        """`header` is that of a run that was begun earlier, from which the task was made."""
        size = min(tile_size(task.grid), task.largest_tile, TILE_BYTES // task.cell_bytes())
        size = max(size, task.least_tile)
        self.task, self.tiling = task, Tiling(task.grid, size)
        self.header, self.threads = header or task.header(), thread_count(threads)
        self.path = None if output is None else Path(output)
        self.journal = Journal(self.path, self.header, size) if self.path else None
        self._memory: dict[int, Arrays] = {}

    def is_finished(self, force: bool) -> bool:
        """Whether the output holds this very run. Another run's, without `force`, is an error."""
        return not force and self.journal is not None and self.journal.is_finished()

    def check_output(self, force: bool) -> None:
        """Refuse an output that cannot be written."""
        if self.path and self.journal:
            self.journal.check(force)
            kept = sum(entry.label["bytes"] for entry in self.journal.scan())
            size = self.task.grid.cells * self.task.cell_bytes()
            check_writable(self.path, replace=True, size=size + max(size - kept, 0))

    def begin(self, force: bool, shards: int = 1) -> bool:
        """Take the output for this run, or refuse it. False if the run is finished already."""
        if self.journal is None:
            return True
        if self.is_finished(force):
            return False
        self.check_output(force)
        with self._explaining_faults():
            if not self.journal.take(force):
                return False
            with self.journal.shared():
                self.journal.split(shards)
                return True
        return False

    def compute(
        self,
        wanted: list[int],
        executor: Executor | None,
        progress: Progress | None,
        sync: bool = False,
    ) -> bool:
        """Compute and keep the wanted tiles. False if another process finished the run meanwhile.

        With `sync`, the tiles have reached the disk itself when this returns.
        """
        if self.journal:
            self.journal.recover(set(wanted))
        kept = self.journal.entries if self.journal else self._memory
        missing = [index for index in wanted if index not in kept]
        total, left = (
            sum(self.tiling.tile(index).cells for index in part) for part in (wanted, missing)
        )
        report = progress or (lambda done, total: None)

        def keep(index: int, arrays: Arrays, seconds: float) -> int:
            cells = self.tiling.tile(index).cells
            if self.journal:
                self.journal.put(index, arrays, cells=cells, seconds=seconds)
            else:
                self._memory[index] = arrays
            return cells

        def work(batch: list[int], stop: Flags) -> int:
            results = self.task.timed([self.tiling.tile(index) for index in batch], stop)
            stopped_early = stop[0]
            return 0 if stopped_early else sum(keep(i, *done) for i, done in zip(batch, results))

        with self._explaining_faults(), self._shared(), contextlib.ExitStack() as stack:
            if self.journal:
                stack.callback(self.journal.close, sync)
            report(total - left, total)
            spare = self.threads - 1 if executor is None and missing else 0
            stack.enter_context(compiling_ahead(self.task.needs, spare))
            self.task.threads = 1 if executor else self.threads
            self.task.prepare()
            if executor is None:
                batches = self._batches(missing, left)
                self.task.threads = max(self.threads // max(len(batches), 1), 1)
                counts = stack.enter_context(in_parallel(work, batches, self.threads))
            else:
                packer = Packer(self.task)
                parcels = (packer.pack(self.tiling.tile(index)) for index in missing)
                results = as_they_finish(executor, compute_parcel, zip(missing, parcels))
                stack.enter_context(contextlib.closing(results))
                counts = (keep(index, *result) for index, result in results)
            for count in counts:
                left -= count
                report(total - left, total)
            if self.journal:
                self.journal.require_held()
            return True
        return False

    def _batches(self, tiles: list[int], cells: int) -> list[list[int]]:
        """Deal the tiles out, so that each batch has a like share of the costly ones."""
        count = -(-cells // max(self.task.batch, 1))
        if count > self.threads:
            count += -count % self.threads
        return [tiles[first::count] for first in range(min(count, len(tiles)))]

    @property
    def target(self) -> Source:
        """Where the result goes."""
        return self.path.absolute() if self.path else io.BytesIO()

    def write(self) -> Source:
        """Join the tiles into the output, and return where it is."""
        journal, target = self.journal, self.target
        folder, self.task.threads = journal.folder if journal else None, 1
        stored = journal.get if journal else lambda index, name: self._memory[index][name]
        with (
            self._explaining_faults(),
            self._shared(),
            contextlib.closing(Spill(folder)) as spill,
            whole_or_nothing(target, folder, replace=bool(journal and journal.forced)) as draft,
            writing(draft, self.header) as file,
        ):
            _write(self.task, Run(self.tiling, stored, spill, self.threads), file)
        if journal:
            journal.release()
        return target

    def _shared(self) -> contextlib.AbstractContextManager[None]:
        return self.journal.shared() if self.journal else contextlib.nullcontext()

    @contextlib.contextmanager
    def _explaining_faults(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if self.path is None:
                raise
            reason = os.strerror(error.errno) if error.errno else str(error).partition("\n")[0]
            raise OSError(
                error.errno,
                f"cannot write {self.path}: {reason}. Finished work is kept. Put that right, "
                "and run the same command again.",
            ) from error


def run_map(task: Task, how: MapOptions) -> Source:
    """Compute a map, or whatever is left of it, and return where it is."""
    job = Job(task, how.output, how.threads)
    if not job.begin(how.force):
        return job.target
    ours_to_write = job.compute(list(range(len(job.tiling))), how.executor, how.progress)
    return job.write() if ours_to_write else job.target


def _count_codes(codes: Any) -> Any:
    """As `bincount`, which is ten times slower when the codes are few."""
    counts = np.zeros(256, np.int64)
    for code in range(codes.min(), codes.max() + 1):
        counts[code] = np.count_nonzero(codes == code)
    return counts


def _write(task: Task, run: Run, file: h5py.File) -> None:
    layers_of = task.join(run, file)
    writer = MapWriter(file, run.tiling, task.layers, task.groups)
    counted = {layer.name: np.zeros(256, np.int64) for layer in task.layers if layer.categories}

    def encode(index: int, stop: Flags) -> tuple[Tile, dict[str, Any], dict[str, Any]]:
        tile = run.tiling.tile(index)
        layers = layers_of(tile)
        counts = {name: _count_codes(layers[name]) for name in counted}
        return tile, writer.encode(tile, layers), counts

    for tile, chunks, counts in run.each(encode, range(len(run.tiling))):
        writer.write(tile, chunks)
        for name, total in counted.items():
            total += counts[name]
    for name, total in counted.items():
        file[name].attrs["flag_counts"] = total[file[name].attrs["flag_values"]]
    task.annotate(run, file)
