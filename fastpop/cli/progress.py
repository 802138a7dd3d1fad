"""Progress on standard error: a bar in a terminal, and occasional lines in a log.

The time left is judged without the time spent compiling.
"""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator

from fastpop.kernels.compiling.waiting import waiting
from fastpop.results.jobs import duration

LOG_INTERVAL, PATIENCE = 15.0, 3.0


@contextlib.contextmanager
def progress(title: str, unit: str = "cells") -> Iterator[Callable[[int, int], None]]:
    """Give a function to call with the units done and in all. Nothing shows until it is called."""

    @functools.cache
    def say_compiling() -> None:
        print(f"{title}: compiling kernels, which is done once for a machine", file=sys.stderr)

    with contextlib.ExitStack() as stack:
        waiting.listeners.append(say_compiling)
        stack.callback(waiting.listeners.remove, say_compiling)
        yield stack.enter_context(_bar(title)) if sys.stderr.isatty() else _Log(title, unit)


@contextlib.contextmanager
def progress_if_slow(title: str) -> Iterator[Callable[[int, int], None]]:
    """The same for a search that is usually quick, and adds to its parts as it goes."""
    with contextlib.ExitStack() as stack:
        began = waiting.clock()
        shown = functools.cache(lambda: stack.enter_context(progress(title, "parts so far")))

        def report(done: int, total: int) -> None:
            if waiting.clock() - began > PATIENCE:
                shown()(done, total)

        yield report


@contextlib.contextmanager
def _bar(title: str) -> Iterator[Callable[[int, int], None]]:
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, get_time=waiting.clock)
    task = bar.add_task(title, total=None)

    def update(done: int, total: int) -> None:
        bar.start()
        stage = "writing" if done == total else "computing"
        bar.update(task, description=f"{title}: {stage}", completed=done, total=total)

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()


class _Log:
    def __init__(self, title: str, unit: str) -> None:
        self.title, self.unit = title, unit
        self.began = self.shown = waiting.clock()
        self.first = -1

    def __call__(self, done: int, total: int) -> None:
        now = waiting.clock()
        if self.first < 0:
            self.first = done  # A run may be taken up part way.
        elif done < total and now - self.shown < LOG_INTERVAL:
            return
        self.shown = now
        share = 100 * done // total if total else 100
        line = f"{self.title}: {done:,} of {total:,} {self.unit} ({share}%)"
        if self.first < done < total:
            pace = (now - self.began) / (done - self.first)
            line += f", about {duration(pace * (total - done))} left"
        print(line, file=sys.stderr, flush=True)
