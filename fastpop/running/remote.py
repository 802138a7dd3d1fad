"""Run tiles on any `concurrent.futures.Executor`."""

import itertools
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import TypeVar

Result = TypeVar("Result")

IN_HAND = 4096
"""Tiles submitted at a time, which must exceed the number of workers to keep them all busy."""


def as_they_finish(
    executor: Executor, work: Callable[[int], Result], indices: Iterable[int]
) -> Generator[tuple[int, Result], None, None]:
    """Each index with its result. Closing the iterator cancels whatever has not begun."""
    waiting = iter(indices)
    pending: dict[Future[Result], int] = {}
    try:
        while True:
            for index in itertools.islice(waiting, IN_HAND - len(pending)):
                pending[executor.submit(work, index)] = index
            if not pending:
                return
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                yield pending.pop(future), future.result()
    finally:
        for future in pending:
            future.cancel()
