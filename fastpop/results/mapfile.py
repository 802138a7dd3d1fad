"""What all maps share when they are read back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from fastpop.kernels.status import Status
from fastpop.storage.header import Header, Source, reading


@dataclass(frozen=True)
class StoredAxis:
    """An axis of a stored map."""

    name: str
    size: int
    columns: Mapping[str, str]
    """The dataset that holds the values of each parameter or state that it sets."""
    log: bool


@dataclass(frozen=True, repr=False)
class Map:
    """A stored map. Its arrays stay in the file until they are asked for."""

    _source: Source
    _header: Header
    _axes: tuple[StoredAxis, ...]
    outcomes: Mapping[Status, int] = field(hash=False)
    """The number of cells that ended with each status."""

    @property
    def settings(self) -> Mapping[str, Any]:
        """Every value and option that the run used."""
        return self._header.settings

    @property
    def axes(self) -> dict[str, NDArray[Any]]:
        """The values along each axis, in order."""
        return {axis.name: self.read(axis.name) for axis in self._axes}

    @property
    def cells(self) -> int:
        """The size of the map."""
        return sum(self.outcomes.values())

    @property
    def status(self) -> NDArray[np.uint8]:
        """A `Status` for each cell."""
        return self.read("status")

    def read(self, dataset: str, where: Any = ()) -> NDArray[Any]:
        """A dataset of the file, or the part that an index or slices pick."""
        with reading(self._source) as file:
            return np.asarray(file[dataset][where])

    def __repr__(self) -> str:
        return str(self)


def parameter_axes(result: Map) -> list[StoredAxis]:
    """The axes that set a parameter."""
    return [axis for axis in result._axes if axis.columns.keys() & result.settings["parameters"]]


def read_map(source: Source, file: h5py.File) -> dict[str, Any]:
    """The fields of `Map`."""
    header = Header.read(file)
    axes = []
    for name, spec in zip(file.attrs["axes"].split(), header.settings["axes"]):
        attrs = file[name].attrs
        columns = dict(zip(attrs["sets"].split(), attrs["values_in"].split()))
        log = isinstance(spec.get("grid"), str) and spec["grid"].endswith("log")
        axes.append(StoredAxis(name, len(file[name]), columns, log))
    counts = zip(file["status"].attrs["flag_values"], file["status"].attrs["flag_counts"])
    outcomes = {Status(code): int(count) for code, count in counts if count}
    return {"_source": source, "_header": header, "_axes": tuple(axes), "outcomes": outcomes}


def parameters_at(
    file: h5py.File, axes: list[StoredAxis], points: NDArray[np.int64]
) -> list[dict[str, float]]:
    """The values that the parameter axes take at some points."""
    values: list[dict[str, float]] = [{} for _ in points]
    if axes and len(points):
        for axis, indices in zip(axes, np.unravel_index(points, [axis.size for axis in axes])):
            wanted, position = np.unique(indices, return_inverse=True)
            for name, dataset in axis.columns.items():
                for entry, value in zip(values, file[dataset][wanted][position].tolist()):
                    entry[name] = value
    return values
