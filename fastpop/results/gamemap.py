"""The fishermen's game, read from its file."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from fastpop.kernels.status import Status
from fastpop.results import text
from fastpop.results.mapfile import (
    Map,
    counts_as_json,
    headline,
    parameters_at,
    read_map,
    undecided_lines,
)
from fastpop.results.stability import Stability
from fastpop.storage.header import Source, reading

MOST_JSON_ROWS, MOST_TEXT_ROWS, MOST_TEXT_THRESHOLDS = 1000, 20, 30
_NUMBERS = (
    "effort",
    "stock",
    "catch",
    "profit",
    "gain",
    "owner_effort",
    "owner_profit",
    "price_of_anarchy",
    "msy",
)
_FLAGS = ("fishes", "on_floor", "concave")
_EVENTS = {
    "solution_begins": "the game gains a solution",
    "solution_ends": "the game loses its solution",
    "enters": "fisherman {fisherman} enters",
    "leaves": "fisherman {fisherman} leaves",
    "starts_fishing": "fisherman {fisherman} starts fishing {species}",
    "stops_fishing": "fisherman {fisherman} stops fishing {species}",
    "reaches_floor": "{species} reaches its floor",
    "leaves_floor": "{species} leaves its floor",
}


class GameStatus(IntEnum):
    """The values of `Status` that a game can have."""

    NOT_COMPUTED = Status.NOT_COMPUTED
    SOLVED = Status.OK
    NOT_CONCAVE = Status.NOT_CONCAVE
    SINGULAR = Status.SINGULAR
    INFEASIBLE = Status.INFEASIBLE
    UNSOLVED = Status.UNSOLVED


@dataclass(frozen=True, repr=False)
class GameMap(Map):
    """The game in each cell. Arrays have the grid's axes first, and NaN where it has no solution."""

    species: tuple[str, ...]
    thresholds: tuple[Mapping[str, Any], ...]
    """Where a fisherman enters or a floor binds, along each axis through the middle of the grid."""

    @property
    def effort(self) -> NDArray[np.float64]:
        """By fisherman and species."""
        return self.read("effort")

    @property
    def stock(self) -> NDArray[np.float64]:
        """By species."""
        return self.read("stock")

    @property
    def catch(self) -> NDArray[np.float64]:
        """By fisherman."""
        return self.read("catch")

    @property
    def profit(self) -> NDArray[np.float64]:
        """By fisherman."""
        return self.read("profit")

    def to_dict(self) -> dict[str, Any]:
        """The summary, as JSON. With no axes it holds the one game's results at the top level."""
        rows = _rows(self, MOST_JSON_ROWS)
        shared = counts_as_json(self) | self.settings["options"] | {"species": list(self.species)}
        shared["statuses"] = {
            GameStatus(k).name.lower(): count for k, count in self.outcomes.items()
        }
        return shared | (
            {"rows": rows, "thresholds": list(self.thresholds)} if self._axes else rows[0]
        )

    def __str__(self) -> str:
        solution = self.settings["options"]["solution"]
        title = "Nash equilibrium" if solution == "exact" else f"The papers' solution ({solution})"
        rows = _rows(self, MOST_TEXT_ROWS)
        if not self._axes:
            return _one_game(self, f"{title} of {self.settings['model']}", rows[0])
        lines = [
            f"{headline(self, title)}.",
            *undecided_lines(self, "Not solved", "Every game was solved."),
        ]
        lines += [f"The table has {len(rows)} evenly spaced cells; --csv writes them all."] * (
            len(rows) < self.cells
        )
        return "\n\n".join(
            filter(None, ["\n".join(lines), _price_table(self, rows), _threshold_table(self)])
        )


def read_game_map(source: Source, file: h5py.File) -> GameMap:
    """The map in an open file."""
    species, thresholds = tuple(file["species"].asstr()), tuple(json.loads(file["thresholds"][()]))
    return GameMap(**read_map(source, file), species=species, thresholds=thresholds)


def _rows(result: GameMap, most: int) -> list[dict[str, Any]]:
    """Every cell, or evenly spaced ones if there are more than `most`, as JSON."""
    count = result.cells if result.cells <= most else min(most, 101)
    cells = np.linspace(0, result.cells - 1, count).round().astype(np.int64)
    rows = []
    with reading(result._source) as file:
        data = {
            name: file[name] for name in ("status", "stability", *_NUMBERS, *_FLAGS) if name in file
        }
        for cell, values in zip(cells, parameters_at(file, list(result._axes), cells)):
            where = np.unravel_index(cell, data["status"].shape)
            row = {"parameters": values, "status": GameStatus(data["status"][where]).name.lower()}
            row |= {name: text.or_nulls(data[name][where]) for name in _NUMBERS if name in data}
            row |= {name: np.asarray(data[name][where] > 0).tolist() for name in _FLAGS}
            rows.append(row | {"stability": Stability(data["stability"][where]).word})
    return rows


def _figures(values: list[float | None] | None) -> list[str]:
    return ["-" if value is None else f"{value:.6g}" for value in values or ()]


def _one_game(result: GameMap, title: str, row: Mapping[str, Any]) -> str:
    if row["status"] != "solved":
        return f"{title}: {row['status']}.\n{next(iter(result.outcomes)).meaning.capitalize()}."
    gains = row.get("gain") or [None] * len(row["catch"])
    header = ["", *result.species, "catch", "profit", "gain by deviating" * ("gain" in row)]
    lines = [
        [
            f"effort of fisherman {i}",
            *_figures([*effort, catch, profit]),
            *_figures([gain]) * ("gain" in row),
        ]
        for i, (effort, catch, profit, gain) in enumerate(
            zip(row["effort"], row["catch"], row["profit"], gains), 1
        )
    ]
    lines.append(["stock", *_figures(row["stock"])])
    if row["owner_effort"]:
        lines.append(
            [
                "effort of a sole owner",
                *_figures(row["owner_effort"]),
                "",
                *_figures([row["owner_profit"]]),
            ]
        )
    floored = [name for name, binds in zip(result.species, row["on_floor"]) if binds]
    anarchy, msy = _figures([row["price_of_anarchy"], row["msy"]])
    notes = [f"The harvested state is {row['stability']}."]
    notes += [f"At or below the floor: {text.listed(floored)}."] * bool(floored)
    notes += ["The game is not concave, so this need not be an equilibrium."] * (not row["concave"])
    notes += [f"Price of anarchy: {anarchy}. Maximum sustainable yield: {msy}."]
    table = text.table(header, [line + [""] * (len(header) - len(line)) for line in lines])
    return f"{title}: solved.\n\n{table}\n\n" + "\n".join(notes)


def _price_table(result: GameMap, rows: list[dict[str, Any]]) -> str:
    fishermen = range(1, result.read("fisherman").size + 1)
    measures = [name for name in ("effort", "catch", "profit", "gain") if name in rows[0]]
    header = [
        *rows[0]["parameters"],
        *(f"{name} {i}" for name in measures for i in fishermen),
        *result.species,
        "",
    ]
    lines = []
    for row in rows:
        totals = row | {"effort": [sum(efforts) for efforts in row["effort"] or ()]}
        numbers = [
            value
            for name in (*measures, "stock")
            for value in totals[name]
            or [None] * len(result.species if name == "stock" else fishermen)
        ]
        note = (
            row["status"]
            if row["status"] != "solved"
            else "unstable" * (row["stability"] == "unstable")
        )
        lines.append([*_figures([*row["parameters"].values(), *numbers]), note])
    return text.table(header, lines)


def _threshold_table(result: GameMap) -> str:
    rows = [
        [
            entry["axis"],
            text.assignments(entry["parameters"]),
            _EVENTS[entry["event"]].format(**entry),
        ]
        for entry in result.thresholds[:MOST_TEXT_THRESHOLDS]
    ]
    more = "\n... and more; --json lists them." * (len(rows) < len(result.thresholds))
    return text.table(["along", "at", "change"], rows) + more if rows else ""
