"""A basin map's table of each attractor at each parameter point."""

import bisect
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from fastpop.results import text
from fastpop.results.attractor import AUXILIARY
from fastpop.results.export import Lookup
from fastpop.results.mapfile import Map, parameter_axes, parameters_at
from fastpop.results.shares import allowed_starts, point_count
from fastpop.storage.header import reading


def sightings_at(file: h5py.File, points: NDArray[np.int64], columns: list[str]) -> dict[str, Any]:
    """The rows of the `sightings` table for some points, which must be in increasing order."""
    group, point = file["sightings"], file["sightings/point"]
    if len(point) <= 100 * len(points) + 100_000:
        rows = np.isin(point[()], points)
        return {name: group[name][()][rows] for name in ["point", *columns]}
    spans = [slice(bisect.bisect_left(point, p), bisect.bisect_right(point, p)) for p in points]
    return {name: np.concatenate([group[name][s] for s in spans]) for name in ["point", *columns]}


def fractions_by_parameter(result: Map, most: int) -> list[dict[str, Any]]:
    """Basin fractions at each parameter point, or at evenly spread ones if there are too many."""
    axes = parameter_axes(result)
    if not axes:
        return []
    count = point_count(result)
    shown = count if count <= most else min(most, 101)
    points = np.linspace(0, count - 1, shown).round().astype(np.int64)
    with reading(result._source) as file:
        values = parameters_at(file, axes, points)
        rows = sightings_at(file, points, ["id", "cells", "state", "period"])
        formulas = sighted_formulas(file)
        summaries = sightings_at(file, points, list(AUXILIARY) if formulas else [])
        starts = [allowed_starts(result, file, point) for point in points.tolist()]
    entries: list[dict[str, Any]] = [
        {"parameters": setting, "starts": size, "undecided": size, "attractors": []}
        for setting, size in zip(values, starts)
    ]
    table = zip(*(column.tolist() for column in rows.values()))
    for row, (point, id_, cells, state, period) in enumerate(table):
        entry = entries[np.searchsorted(points, point)]
        entry["undecided"] -= cells
        named = dict(zip(result.settings["initial"], state))
        entry["attractors"].append(
            {
                "id": id_,
                "fraction": cells / entry["starts"],
                "state": named,
                "period": text.or_null(period),
            }
            | {
                key: dict(zip(formulas, map(text.or_null, summaries[key][row])))
                for key in AUXILIARY
                if formulas
            }
        )
    return entries


def sighted_formulas(file: h5py.File) -> list[str]:
    """The auxiliary formulas that the table sums up. Format 1 has none."""
    return list(file["sightings/formula"].asstr()) if "sightings/formula" in file else []


def auxiliary_by_cell(result: Map) -> list[Lookup]:
    """For a table of cells: the formulas on the attractor that each reaches."""
    with reading(result._source) as file:
        formulas = sighted_formulas(file)
    places = [k for k, axis in enumerate(result._axes) if axis in parameter_axes(result)]
    sizes = [result._axes[k].size for k in places]

    def read(file: h5py.File, box: tuple[slice, ...]) -> NDArray[np.float64]:
        ids = np.ravel(file["attractor"][box])
        steps = np.meshgrid(*(np.arange(part.start, part.stop) for part in box), indexing="ij")
        points = np.ravel(np.ravel_multi_index([steps[k] for k in places], sizes) if places else 0)
        rows = sightings_at(file, np.unique(points), ["id", *AUXILIARY])
        known = {key: k for k, key in enumerate(zip(rows["point"].tolist(), rows["id"].tolist()))}
        table = np.hstack([rows[name] for name in AUXILIARY])
        table = np.pad(table, [(0, 1), (0, 0)], constant_values=np.nan)
        cells = zip(np.broadcast_to(points, len(ids)).tolist(), ids.tolist())
        return table[[known.get(cell, -1) for cell in cells]]

    header = [f"{key}_{name}" for key in AUXILIARY for name in formulas]
    return [Lookup(header, read)] if formulas else []
