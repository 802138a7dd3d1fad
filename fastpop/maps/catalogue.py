"""The final pass of a basin map: from each tile's records to the file's tables of attractors."""

import functools
from collections.abc import Callable

import h5py
import numpy as np

from fastpop.attractors.identity import merge
from fastpop.attractors.naming import Families, Sources, find_sources
from fastpop.attractors.records import Records
from fastpop.attractors.search import Search
from fastpop.kernels.system import Flags, Integers
from fastpop.maps.runner import Run
from fastpop.results.attractor import Kind
from fastpop.running.grid import Tile
from fastpop.storage.layers import append_rows, attach, make_dimension, name_categories

Searcher = Callable[[Flags], Search]


def write_catalogue(searcher: Searcher, run: Run, file: h5py.File) -> Callable[[Tile], Integers]:
    """Write `attractors` and `sightings`. Returns the function that gives a tile's records' ids.

    Only a band or two is in memory at a time, so the grid may have any number of points.
    """
    tiling, spill = run.tiling, run.spill
    bands = range(tiling.bands)
    if tiling.per_band > 1:
        for _ in run.each(functools.partial(_merge_band, searcher, run), bands):
            pass

    def sightings_of(band: int) -> Records:
        return spill.get(("band", band) if tiling.per_band > 1 else band, "records")

    def patches_of(band: int) -> Integers:
        return spill.get(("band", band), "patches")

    def link(band: int, stop: Flags) -> tuple[Records, Sources]:
        found = sightings_of(band)
        return found, find_sources(searcher(stop), tiling.grid, found, tiling.band_of, sightings_of)

    families = Families()
    for band, linked in enumerate(run.each(link, bands)):
        spill.put(("band", band), {"patches": families.add_band(band, *linked, patches_of)})
    [(ids, firsts)] = run.each(lambda _, stop: families.resolve(searcher(stop), tiling.grid), [0])

    table = file.create_group("sightings", track_order=True)
    firsts["cells"] = 0
    for band in bands:
        found, found_ids = sightings_of(band), ids[patches_of(band)]
        np.add.at(firsts["cells"], found_ids, found["cells"])
        rows, present = np.nonzero(~found["without"])
        firsts["without"][found_ids[rows], present] = False
        columns = {name: found[name] for name in ("point", "cells", "state", "period")}
        append_rows(table, {"id": found_ids.astype(np.int32), **columns})
    _write_attractors(file, firsts, tiling.grid.model.states)

    def ids_of(tile: Tile) -> Integers:
        patches = patches_of(tile.index // tiling.per_band)
        return ids[patches[spill.get(tile.index, "rows")] if tiling.per_band > 1 else patches]

    return ids_of


def _merge_band(searcher: Searcher, run: Run, band: int, stop: Flags) -> None:
    """Merge the records of tiles that share their points."""
    tiles = run.tiling.band(band)
    parts = [run.spill.get(tile.index, "records") for tile in tiles]
    points = tiles[0].points
    search = searcher(stop).at(run.tiling.grid.parameters_at(np.array(points)))
    records = np.concatenate(parts)
    records["point"] -= points.start
    merged, rows = merge(search, records)
    merged["point"] += points.start
    run.spill.put(("band", band), {"records": merged})
    for tile, part in zip(tiles, np.split(rows, np.cumsum([len(part) for part in parts]))):
        run.spill.put(tile.index, {"rows": part})


def _write_attractors(file: h5py.File, records: Records, states: tuple[str, ...]) -> None:
    group = file.create_group("attractors", track_order=True)
    scales = (
        make_dimension(group, "id", np.arange(len(records))),
        make_dimension(group, "name", states),
    )
    for name in ("kind", "cells", "point", "state", "period", "survivors", "without"):
        values = records[name].astype(np.uint8) if records[name].dtype == bool else records[name]
        attach(group.create_dataset(name, data=values), scales[: values.ndim])
    name_categories(group["kind"], Kind)
