"""The error for bad input, and help with wording it."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the place, value and remedy."""


class IncompleteRun(RuntimeError):
    """A merge found parts missing. The message lists the shards to run again."""


@contextlib.contextmanager
def naming(place: object, separator: str = ", ") -> Iterator[None]:
    """Begin the message of any input error with the place where it arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}{separator}{error}") from None


def shorten(value: object, limit: int = 60) -> str:
    """A user's value, quoted and cut to a length that suits a one-line message."""
    text = repr(value)
    return text if len(text) <= limit else f"{text[: limit - 4]}...{text[-1]}"


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """Say that a name is unknown, with the nearest known one or else a list of them."""
    names = list(known)
    lowered = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(name.lower()[:100], lowered, n=1)
    if nearest:
        hint = f"Did you mean '{lowered[nearest[0]]}'?"
    elif names:
        hint = f"Choose from {', '.join(names[:30])}{', ...' if len(names) > 30 else '.'}"
    else:
        hint = "There are none."
    return f"unknown {what} {shorten(name)}. {hint}"
