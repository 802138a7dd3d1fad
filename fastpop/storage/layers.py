"""Write a map's axes and datasets so that xarray and netCDF tools read them."""

import itertools
import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import h5py
import numpy as np
from numpy.typing import DTypeLike, NDArray

from fastpop.running.axes import Axis, Direction, Sweeps
from fastpop.running.grid import Tile, Tiling

SLAB = 1 << 20
"""Values of an axis written at a time."""
TABLE_CHUNK = 2048, 1 << 16
"""The fewest and the most values in a chunk of a table. Between them it has the first rows given."""
_UNLABELLED = "This is a netCDF dimension but not a netCDF variable."
"""The name by which netCDF knows a dimension that has no values."""


@dataclass(frozen=True)
class Layer:
    """A dataset with a value for every cell."""

    name: str
    dtype: DTypeLike
    meaning: str
    categories: type[IntEnum] | None = None
    dimensions: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """Any further dimensions, after the grid's, with their labels."""

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one cell's value."""
        return tuple(map(len, self.dimensions.values()))

    @property
    def compressed(self) -> bool:
        """Labels shrink a hundredfold. Measurements hardly shrink, and would take far longer."""
        return np.dtype(self.dtype).kind != "f"


def slabs(shape: Sequence[int], most: int) -> Iterator[tuple[slice, ...]]:
    """Boxes of at most `most` cells that run through an array in C order."""
    steps: list[int] = []
    for size in reversed(shape):
        steps.insert(0, max(min(size, most), 1))
        most //= size
    for corner in itertools.product(*(range(0, size, step) for size, step in zip(shape, steps))):
        yield tuple(slice(c, min(c + step, size)) for c, step, size in zip(corner, steps, shape))


def name_categories(dataset: h5py.Dataset, categories: type[IntEnum]) -> None:
    """Say what an integer dataset's values stand for, by the CF conventions."""
    dataset.attrs["flag_values"] = np.array(list(categories), dataset.dtype)
    dataset.attrs["flag_meanings"] = " ".join(member.name.lower() for member in categories)


def make_dimension(group: h5py.Group, name: str, values: Any) -> h5py.Dataset:
    """A dimension scale of numbers or names."""
    text = len(values) and isinstance(values[0], str)
    scale = group.create_dataset(name, data=values, dtype=h5py.string_dtype() if text else None)
    scale.make_scale(name)
    return scale


def attach(dataset: h5py.Dataset, scales: Sequence[h5py.Dataset]) -> h5py.Dataset:
    """Name a dataset's dimensions."""
    for dimension, scale in zip(dataset.dims, scales, strict=True):
        dimension.attach_scale(scale)
    return dataset


def append_rows(group: h5py.Group, columns: Mapping[str, NDArray[Any]]) -> None:
    """Lengthen a table that has one dataset per column."""
    for name, values in columns.items():
        rest = values.shape[1:]
        if name not in group:
            entries = np.clip(values.size, *TABLE_CHUNK)
            chunks = (max(int(entries) // math.prod(rest), 1), *rest)
            group.create_dataset(
                name, (0, *rest), values.dtype, maxshape=(None, *rest), chunks=chunks
            )
        dataset = group[name]
        first = len(dataset)
        dataset.resize(first + len(values), axis=0)
        dataset[first:] = values


def name_table_dimensions(
    group: h5py.Group, further: Mapping[str, Any], own: Mapping[str, tuple[str, Any]] | None = None
) -> None:
    """Give a finished table the dimension `row`. A column with more has the last of `further`, or else
    the one whose name and labels are its `own`."""
    columns, own = dict(group), own or {}
    rows = len(next(iter(columns.values())))
    row = group.create_dataset("row", (rows,), np.uint8)  # Never written, so it takes no space.
    row.make_scale(f"{_UNLABELLED}{rows:10d}")
    scales = [make_dimension(group, name, labels) for name, labels in further.items()]
    for name, column in columns.items():
        if name in own:
            scale = (
                group[own[name][0]] if own[name][0] in group else make_dimension(group, *own[name])
            )
            attach(column, [row, scale])
        else:
            attach(column, [row, *scales[len(scales) + 1 - column.ndim :]])


class MapWriter:
    """The datasets of a map, written a tile at a time. Each tile is one HDF5 chunk."""

    def __init__(
        self, file: h5py.File, tiling: Tiling, layers: Sequence[Layer], groups: Sequence[str]
    ) -> None:
        self.file = file
        self.tiling = tiling
        self.layers = {layer.name: layer for layer in layers}
        further = {name: labels for layer in layers for name, labels in layer.dimensions.items()}
        self._further = {
            name: make_dimension(file, name, labels) for name, labels in further.items()
        }
        self._taken = {*self.layers, *groups, *further}
        scales = [self._write_axis(axis) for axis in tiling.grid.axes]
        file.attrs["axes"] = " ".join(scale.name[1:] for scale in scales) or " "
        self._datasets = {layer.name: self._create(layer, scales) for layer in layers}

    def _free_name(self, name: str) -> str:
        """A model may call a parameter `status`, which the map needs for itself."""
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def _write_axis(self, axis: Axis) -> h5py.Dataset:
        numbered = list(axis.least) != [axis.name]
        title = self._free_name(axis.name)
        scale = self.file.create_dataset(title, (axis.size,), np.int64 if numbered else np.float64)
        scale.make_scale(title)
        columns = {} if numbered else {axis.name: scale}
        for name in axis.least if numbered else ():
            column = self.file.create_dataset(self._free_name(name), (axis.size,), np.float64)
            columns[name] = attach(column, [scale])
        scale.attrs["sets"] = " ".join(columns) or " "
        scale.attrs["values_in"] = " ".join(column.name[1:] for column in columns.values()) or " "
        if isinstance(axis, Sweeps):
            name_categories(scale, Direction)
        for first in range(0, axis.size, SLAB):
            indices = np.arange(first, min(first + SLAB, axis.size))
            if numbered:
                scale[first : first + SLAB] = indices
            for name, values in axis.values(indices).items():
                columns[name][first : first + SLAB] = values
        return scale

    def _create(self, layer: Layer, scales: Sequence[h5py.Dataset]) -> h5py.Dataset:
        dataset = self.file.create_dataset(
            layer.name,
            self.tiling.grid.shape + layer.shape,
            layer.dtype,
            chunks=self.tiling.chunk + layer.shape if scales else None,
            compression="gzip" if layer.compressed and scales else None,
            shuffle=layer.compressed and bool(scales),
        )
        dataset.attrs["long_name"] = layer.meaning
        if layer.categories:
            name_categories(dataset, layer.categories)
        return attach(dataset, [*scales, *(self._further[name] for name in layer.dimensions)])

    def encode(self, tile: Tile, values: Mapping[str, NDArray[Any]]) -> dict[str, Any]:
        """A tile's values as chunks. It takes no HDF5 lock, so any number of threads can do it."""
        chunks = {}
        for name, layer in self.layers.items():
            box = self.tiling.arrange(tile, values[name])
            if box.shape == self.tiling.chunk + layer.shape:
                chunk = np.ascontiguousarray(box, layer.dtype)
            else:
                chunk = np.zeros(self.tiling.chunk + layer.shape, layer.dtype)
                chunk[tuple(map(slice, box.shape))] = box
            raw = chunk.reshape(-1).view(np.uint8)
            chunks[name] = (
                _squeeze(raw, chunk.itemsize) if layer.compressed and tile.corner else raw.data
            )
        return chunks

    def write(self, tile: Tile, chunks: Mapping[str, Any]) -> None:
        """Store what `encode` made."""
        for name, dataset in self._datasets.items():
            if tile.corner:
                dataset.id.write_direct_chunk(
                    tile.corner + (0,) * len(self.layers[name].shape), chunks[name]
                )
            else:
                dataset[()] = np.frombuffer(chunks[name], dataset.dtype).reshape(dataset.shape)


def _squeeze(raw: NDArray[np.uint8], itemsize: int) -> bytes:
    """HDF5's shuffle and gzip filters. Labels are long runs, so looking only for those is enough."""
    squeezer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return (
        squeezer.compress(np.ascontiguousarray(raw.reshape(-1, itemsize).T).data) + squeezer.flush()
    )
