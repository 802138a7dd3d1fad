"""What a name that was pasted from a paper may stand for."""

import unicodedata
from collections.abc import Collection


def meant(name: str, known: Collection[str]) -> str:
    """The one known name that differs only in its typesetting, as an italic or a micro sign does."""
    if name in known:
        return name
    plain = unicodedata.normalize("NFKC", name)
    twins = [other for other in known if unicodedata.normalize("NFKC", other) == plain]
    return twins[0] if len(twins) == 1 else name


def run_together(name: str, known: Collection[str]) -> list[str]:
    """Known names that spell this one, as in "rN", if there are any."""
    name = unicodedata.normalize("NFKC", name[:100])
    spelled: dict[int, list[str]] = {0: []}
    for end in range(1, len(name) + 1):
        if starts := [start for start in spelled if name[start:end] in known]:
            spelled[end] = [*spelled[starts[0]], name[starts[0] : end]]
    return spelled.get(len(name), [])
