"""Progress on standard error: a bar in a terminal, and occasional lines in a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from fastpop.results.jobs import duration

LOG_INTERVAL = 15.0


@contextlib.contextmanager
def progress(title: str) -> Iterator[Callable[[int, int], None]]:
    """Give a function to call with the cells done and in all. Nothing shows until it is called."""
    if not sys.stderr.isatty():
        yield _Log(title)
        return
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True)
    task = bar.add_task(title, total=None)

    def update(done: int, total: int) -> None:
        bar.start()
        stage = "compiling and surveying" if not done else "writing" if done == total else "mapping"
        bar.update(task, description=f"{title}: {stage}", completed=done, total=total)

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()


class _Log:
    def __init__(self, title: str) -> None:
        self.title = title
        self.began = self.shown = time.monotonic()
        self.first = -1

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        if self.first < 0:
            self.first = done  # A run may be taken up part way.
        elif done < total and now - self.shown < LOG_INTERVAL:
            return
        self.shown = now
        line = (
            f"{self.title}: {done:,} of {total:,} cells ({100 * done // total if total else 100}%)"
        )
        if self.first < done < total:
            line += f", about {duration((now - self.began) * (total - done) / (done - self.first))} left"
        print(line, file=sys.stderr, flush=True)
