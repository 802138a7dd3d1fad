"""The one way in to the measures."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from fastpop import checks
from fastpop.errors import InputError, shorten, unknown
from fastpop.resilience import counting
from fastpop.resilience.reading import Reading, Row
from fastpop.results.basinmap import BasinMap
from fastpop.results.opening import Result
from fastpop.results.table import Table
from fastpop.storage.header import reading

COUNTED_POINTS, INTEGRATED_POINTS = 10_000, 100
COUNTED = ("stability", "extinction", "tipping", "predictability")
MEASURES = (*COUNTED, "shock", "recovery", "disappearance")


def measure(
    result: Result,
    name: str,
    *,
    at: Mapping[str, float] | None = None,
    jump: tuple[str, float, float] | None = None,
    species: Sequence[str] = (),
) -> Table:
    """One of the resilience measures of a basin map, at each of its parameter points.

    `at` fixes parameter axes. `jump`, for "tipping", is a parameter axis and its values before and
    after. `species` limits "shock" to some states.
    """
    if name not in MEASURES:
        raise InputError(unknown("measure", name, MEASURES))
    if not isinstance(result, BasinMap):
        raise InputError(f"{name} is measured on a basin map. Run basins to make one.")
    if (name == "tipping") != (jump is not None):
        raise InputError("tipping, and no other measure, needs --jump NAME=BEFORE:AFTER.")
    if species and name != "shock":
        raise InputError("--species applies only to the shock.")
    if jump is not None and len(jump) != 3:
        raise InputError(f"a jump is a name and two values, not {shorten(jump)}.")
    function = _function(name)
    arguments: tuple[Any, ...] = (
        (jump[0], *(checks.finite(v, "the jump") for v in jump[1:])) if jump else ()
    )
    with reading(result._source) as file:
        most = COUNTED_POINTS if name in COUNTED else INTEGRATED_POINTS
        opened = Reading(result, file, at or {}, most)
        rows = tuple(function(opened, *((list(species),) if name == "shock" else arguments)))
    return Table(" ".join([str(function.__doc__), *opened.notes]), rows)


def _function(name: str) -> Callable[..., Iterable[Row]]:
    """Those that integrate are imported late, so that the others need no compiler."""
    if name in COUNTED:
        return getattr(counting, name)
    from fastpop.resilience import persistence, shocks

    return shocks.shocks if name == "shock" else getattr(persistence, name)
