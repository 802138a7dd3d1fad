"""Run a study, or one shard of it, and put shards together."""

import inspect
import os
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from fastpop import checks
from fastpop.batch.study import MAPS, Study, StudyLike, load_study, module_of, table_of
from fastpop.errors import IncompleteRun, InputError, shorten
from fastpop.maps.runner import Job, Progress, shard_of
from fastpop.maps.task import Task
from fastpop.results.jobs import RunStatus
from fastpop.results.opening import Result, open_result
from fastpop.results.trajectory import write_trajectory
from fastpop.storage.journal import Entry, parts_folder, unfinished_runs
from fastpop.storage.output import check_result_file
from fastpop.version import VERSION

RECENT = 60.0


def task_of(study: Study) -> Task:
    """The map that a study describes. Each map's module has a `make_task` beside its function."""
    if study.task not in MAPS:
        raise InputError(f"{study.task} makes no map, so it cannot be split or estimated.")
    module = module_of(study.task)
    function, make_task = getattr(module, study.task), module.make_task
    defaults = {
        key: inspect.signature(function).parameters[key].default
        for key in inspect.signature(make_task).parameters
    }
    return make_task(**defaults | study.arguments | {"model": study.model})


def run(
    study: StudyLike,
    *,
    shard: tuple[int, int] | str | None = None,
    output: str | os.PathLike[str] | None = None,
    force: bool = False,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Result | RunStatus:
    """Run a study file or dictionary. With `shard`, (I, N) or "I/N", run only that part of it."""
    loaded = load_study(study)
    path = Path(output) if output else loaded.output
    function = getattr(module_of(loaded.task), loaded.task)
    if shard is None and loaded.task == "simulate":
        if path:
            check_result_file(path, force)
        trajectory = function(loaded.model, **loaded.arguments)
        if path:
            write_trajectory(trajectory, path)
        return trajectory
    if shard is None:
        how = (
            {"threads": threads, "executor": executor, "progress": progress}
            if loaded.task in MAPS
            else {}
        )
        return function(loaded.model, **loaded.arguments, output=path, force=force, **how)

    number, count = _checked_shard(shard)
    if path is None:
        raise InputError("shards need an output to share.")
    job = Job(task_of(loaded), path, threads)
    if not job.is_finished(force):
        job.check_output(force)
        wanted = np.flatnonzero(shard_of(len(job.tiling), count) == number).tolist()
        job.compute(wanted, executor, progress, count)
    return status(path)


def _checked_shard(shard: tuple[int, int] | str) -> tuple[int, int]:
    parts = (
        [int(part) if part.strip().isdecimal() else part for part in shard.split("/")]
        if isinstance(shard, str)
        else shard
    )
    if len(parts) != 2:
        raise InputError(f"a shard is I/N, such as 0/8, not {shorten(shard)}.")
    count = checks.whole(parts[1], "the number of shards", most=10**9)
    return checks.whole(parts[0], f"a shard of {count}, counted from 0,", 0, count - 1), count


def _unfinished(path: Path, threads: int | None = None) -> Job | None:
    headers = list(unfinished_runs(path).values())
    if len(headers) > 1:
        differences = ", ".join(headers[0].differences(headers[1])[:8])
        raise InputError(
            f"{parts_folder(path)} holds runs that differ in {differences}. Rerun one with --force."
        )
    if not headers:
        if not path.exists():
            raise InputError(f"there is no {path}, and no unfinished run for it.")
        return None
    if headers[0].fastpop_version != VERSION:
        raise InputError(
            f"{path} was begun by fastpop {headers[0].fastpop_version}, which must finish it."
        )
    return Job(task_of(load_study(table_of(headers[0]))), path, threads, headers[0])


def _status(job: Job, entries: list[Entry]) -> RunStatus:
    labels = {entry.label["tile"]: entry.label for entry in entries}
    cells, done = job.task.grid.cells, sum(label["cells"] for label in labels.values())
    latest = max((label["at"] for label in labels.values()), default=0.0)
    shards = job.journal.shards() if job.journal else 1
    recent = [label for label in labels.values() if label["at"] > latest - RECENT]
    span = max((latest - label["at"] + label["seconds"] for label in recent), default=0)
    left = (cells - done) * span / sum(label["cells"] for label in recent) if recent else None
    missing = np.unique(np.delete(shard_of(len(job.tiling), shards), list(labels)))
    return RunStatus(str(job.path), False, cells, done, left, shards, tuple(missing.tolist()))


def status(output: str | os.PathLike[str]) -> RunStatus:
    """How far the run for an output has got."""
    job = _unfinished(Path(output))
    if job is None or job.journal is None:
        cells = getattr(open_result(output), "cells", 1)
        return RunStatus(os.fspath(output), True, cells, cells, 0.0, 1, ())
    return _status(job, list(job.journal.scan()))


def merge(output: str | os.PathLike[str], *, threads: int | None = None) -> Result:
    """Join the shards of a run into its output. Raises `IncompleteRun` if any part is missing."""
    job = _unfinished(Path(output), threads)
    if job and job.journal:
        job.check_output(True)
        job.journal.recover(set(range(len(job.tiling))))
        progress = _status(job, list(job.journal.entries.values()))
        if progress.missing_shards:
            raise IncompleteRun(f"cannot merge, as parts are missing or damaged. {progress}")
        job.task.prepare()
        job.write()
    return open_result(output)
