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
RIVALS = {"owner": "sole owner", "open_access": "open access"}
_MEASURES = ("effort", "stock", "catch", "profit")
_NUMBERS = (
    *_MEASURES,
    "gain",
    *(f"{regime}_{name}" for regime in RIVALS for name in _MEASURES),
    "price_of_anarchy",
    "msy",
)
_STATUSES = ("status", "open_access_status")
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
    COLLAPSE = Status.COLLAPSE
    CYCLES = Status.CYCLES
    NO_EQUILIBRIUM = Status.NO_EQUILIBRIUM
    SEVERAL = Status.SEVERAL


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
        tables = _price_table(self, rows), _comparison_table(self, rows), _threshold_table(self)
        return "\n\n".join(filter(None, ["\n".join(lines), *tables]))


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
        names = ("stability", *_STATUSES, *_NUMBERS, *_FLAGS)
        data = {name: file[name] for name in names if name in file}
        for cell, values in zip(cells, parameters_at(file, list(result._axes), cells)):
            where = np.unravel_index(cell, data["status"].shape)
            row: dict[str, Any] = {"parameters": values, "concave": None}
            row |= {k: GameStatus(data[k][where]).name.lower() for k in _STATUSES if k in data}
            row |= {k: text.or_nulls(data[k][where]) for k in _NUMBERS if k in data}
            row |= {k: np.asarray(data[k][where] > 0).tolist() for k in _FLAGS if k in data}
            rows.append(row | {"stability": Stability(data["stability"][where]).word})
    return rows


def _figures(values: list[float | None] | None) -> list[str]:
    return ["-" if value is None else f"{value:.6g}" for value in values or ()]


def _one_game(result: GameMap, title: str, row: Mapping[str, Any]) -> str:
    heading, notes = f"{title}: {row['status'].replace('_', ' ')}.", []
    if row["status"] != "solved":
        heading += f"\n{_meaning(row['status']).capitalize()}."
        heading += " This one has the greatest rent." * (row["status"] == "several")
    if row["effort"]:
        floored = [name for name, binds in zip(result.species, row["on_floor"]) if binds]
        notes += [f"The harvested state is {row['stability']}."]
        notes += [f"At or below the floor: {text.listed(floored)}."] * bool(floored)
        if row["concave"] is False:
            notes += ["The game is not concave, so this need not be an equilibrium."]
    if row.get("open_access_status") in ("collapse", "cycles"):
        notes += [f"Under open access, {_meaning(row['open_access_status'])}."]
    if row["effort"] or row["msy"] is not None:
        anarchy, msy = _figures([row["price_of_anarchy"], row["msy"]])
        notes += [f"Price of anarchy: {anarchy}. Maximum sustainable yield: {msy}."]
    tables = _fishermen_table(result, row), _regime_table(result, row)
    return "\n\n".join(filter(None, [heading, *tables, "\n".join(notes)]))


def _meaning(status: str) -> str:
    return Status(GameStatus[status.upper()]).meaning


def _fishermen_table(result: GameMap, row: Mapping[str, Any]) -> str:
    if not row["effort"]:
        return ""
    columns = {"catch": row["catch"], "profit": row["profit"]}
    columns |= {"gain by deviating": row["gain"]} if row.get("gain") else {}
    lines = [
        [f"fisherman {i}", *_figures([*effort, *others])]
        for i, (effort, *others) in enumerate(zip(row["effort"], *columns.values()), 1)
    ]
    return text.table(["", *(f"effort on {x}" for x in result.species), *columns], lines)


def _regime_table(result: GameMap, row: Mapping[str, Any]) -> str:
    regimes: dict[str, Any] = {
        title: [row.get(f"{key}_{name}") for name in _MEASURES] for key, title in RIVALS.items()
    }
    if row["effort"]:
        totals = np.sum(row["effort"], axis=0), row["stock"], sum(row["catch"]), sum(row["profit"])
        regimes = {"all fishermen": list(totals), **regimes}
    blank = [None] * len(result.species)
    lines = [
        [title, *_figures([*effort, *(stock or blank), catch, profit])]
        for title, (effort, stock, catch, profit) in regimes.items()
        if profit is not None
    ]
    header = ["", *(f"effort on {x}" for x in result.species), *result.species, "catch", "profit"]
    return text.table(header, lines) if lines else ""


def _comparison_table(result: GameMap, rows: list[dict[str, Any]]) -> str:
    """Totals over the species, under the sole owner and under open access."""
    if "open_access_status" not in rows[0]:  # An older file.
        return ""
    columns = [(key, name) for key in RIVALS for name in _MEASURES]
    lines = []
    for row in rows:
        parts = (row[f"{key}_{name}"] for key, name in columns)
        totals = [sum(part) if isinstance(part, list) else part for part in parts]
        note = row["open_access_status"] if totals[-1] is None else ""
        lines.append([*_figures([*row["parameters"].values(), *totals]), note])
    names = [f"{RIVALS[key]}: {name}" if name == "effort" else name for key, name in columns]
    return text.table([*rows[0]["parameters"], *names, ""], lines)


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
