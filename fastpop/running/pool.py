"""Run tiles on threads, in bounded memory."""

import collections
import contextlib
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from fastpop import checks
from fastpop.kernels.system import Flags
from fastpop.running import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_THREADS = 4096
REUSED_BYTES = 31 << 20
"""Once it has freed a block of this size, glibc reuses smaller ones in place of mapping fresh pages,
whose faults took a fifth of a map's time."""
LOOK_AHEAD = 4
"""Tiles in hand per thread, so that one slow tile does not leave the others idle."""


def thread_count(threads: int | None) -> int:
    """The number asked for, or else every CPU that this process has been given."""
    if threads is not None:
        return checks.whole(threads, "threads", most=MAX_THREADS)
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return max(1, min(allowed or 1, int(granted) if granted.isdecimal() else MAX_THREADS))


@contextlib.contextmanager
def in_parallel(
    work: Callable[[Item, Flags], Result], items: Iterable[Item], threads: int
) -> Iterator[Iterator[Result]]:
    """Give `work(item, stop)` for each item, in order.

    Leaving the block, for whatever reason, sets `stop[0]`, which makes running kernels return.
    """
    np.empty(REUSED_BYTES, np.uint8)
    stop = np.zeros(1, np.bool_)
    pool = ThreadPoolExecutor(threads, thread_name_prefix="fastpop")

    def results() -> Iterator[Result]:
        pending: collections.deque[Future[Result]] = collections.deque()
        for item in items:
            pending.append(pool.submit(work, item, stop))
            if len(pending) > LOOK_AHEAD * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    interrupted = False
    try:
        yield results()
    except KeyboardInterrupt:
        interrupted = True
        raise
    finally:
        stop[0] = True
        # A thread in the compiler does not see the flag, and Ctrl-C should not wait for it.
        pool.shutdown(wait=not interrupted, cancel_futures=True)


class Crew:
    """Threads and a report of progress, for a search that learns as it goes how much there is to do."""

    def __init__(self, threads: int | None = 1, progress: Progress | None = None) -> None:
        self.threads, self._progress = thread_count(threads), progress
        self._done = self._total = 0

    def each(self, items: Sequence[Item]) -> Iterator[Item]:
        """The items, for this thread to work on."""
        self._total += len(items)
        for item in items:
            self._report(self._total + 1)
            yield item
            self._done += 1

    def share(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """`work(item)` for each item, in order, with NumPy as silent as it is here."""
        if min(self.threads, len(items)) < 2:
            return [work(item) for item in self.each(items)]
        quietly = np.errstate(**np.geterr())(work)
        with in_parallel(lambda item, _: quietly(item), items, self.threads) as results:
            return [next(results) for _ in self.each(items)]

    def finish(self) -> None:
        """Report that there is no more."""
        self._done = self._total = self._total + 1
        self._report(self._total)

    def _report(self, total: int) -> None:
        if self._progress:
            self._progress(self._done, total)


def stoppable(work: Callable[[Flags], Result]) -> Result:
    """Give `work(stop)`, from another thread so that Ctrl-C reaches this one while a kernel runs."""
    with in_parallel(lambda _, stop: work(stop), [None], 1) as results:
        return next(results)
