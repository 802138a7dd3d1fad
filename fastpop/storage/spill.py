"""Arrays kept on disk between the passes of a run."""

import tempfile
import threading
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = Mapping[str, NDArray[Any]]


class Spill:
    """A store for any thread, in a nameless file that vanishes with the process."""

    def __init__(self, folder: Path | None) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._lock = threading.Lock()
        self._places: dict[tuple[Hashable, str], tuple[int, Any, tuple[int, ...]]] = {}

    def put(self, key: Hashable, arrays: Arrays) -> None:
        """Keep named arrays."""
        with self._lock:
            for name, array in arrays.items():
                self._places[key, name] = self._file.seek(0, 2), array.dtype, array.shape
                self._file.write(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)

    def get(self, key: Hashable, name: str) -> NDArray[Any]:
        """One of the arrays."""
        offset, dtype, shape = self._places[key, name]
        array = np.empty(shape, dtype)
        with self._lock:
            self._file.seek(offset)
            self._file.readinto(array.reshape(-1).view(np.uint8).data)
        return array

    def close(self) -> None:
        """Free the disk."""
        self._file.close()
