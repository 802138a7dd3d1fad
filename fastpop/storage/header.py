"""What every result file says about itself, and opening one to read."""

import contextlib
import io
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from fastpop.errors import InputError
from fastpop.version import VERSION

FORMAT_VERSION = 1

Source = Path | io.BytesIO
"""Where a result lives: in a file, or in memory."""


@dataclass(frozen=True)
class Header:
    """Everything that decides a run's results."""

    task: str
    model_text: str
    settings: Mapping[str, Any]
    """The model's name and values, the axes and the options, as JSON."""
    fastpop_version: str = VERSION

    def write(self, file: h5py.File) -> None:
        """Store as attributes of the root."""
        file.attrs["format"] = "fastpop"
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["fastpop_version"] = self.fastpop_version
        file.attrs["task"] = self.task
        file.attrs["model_text"] = self.model_text
        file.attrs["settings"] = json.dumps(self.settings)

    @classmethod
    def read(cls, file: h5py.File) -> "Header":
        """The reverse of `write`."""
        attrs = file.attrs
        settings = json.loads(attrs["settings"])
        return cls(attrs["task"], attrs["model_text"], settings, attrs["fastpop_version"])

    def differences(self, other: "Header") -> list[str]:
        """The names of what makes this another run than `other`."""
        mine, theirs = self.identity(), other.identity()
        return [key for key in {**mine, **theirs} if mine.get(key) != theirs.get(key)]

    def identity(self) -> dict[str, Any]:
        """What two runs must share to be the same, by name."""
        flat: dict[str, Any] = {
            "task": self.task,
            "model text": self.model_text,
            "version": self.fastpop_version,
        }
        for key, value in json.loads(json.dumps(self.settings)).items():
            if isinstance(value, dict):
                flat |= {f"{key}.{name}": entry for name, entry in value.items()}
            elif key == "axes":
                flat |= {f"axis {axis['name']}": axis for axis in value}
                flat["the list of axes"] = [axis["name"] for axis in value]
            elif key != "model":  # The same text under another path is the same model.
                flat[key] = value
        return flat


@contextlib.contextmanager
def reading(source: Source) -> Iterator[h5py.File]:
    """Open a result file, or say why it is not one."""
    if isinstance(source, Path) and not source.is_file():
        raise InputError(f"cannot read {source}: there is no such file.")
    try:
        # No lock: finished files never change, and cluster file systems often refuse locks.
        with _open(source) as file:
            if str(file.attrs.get("format")) != "fastpop":
                raise InputError(f"{source} is not a fastpop result file.")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(f"{source} is in the newer format {version}. Upgrade fastpop.")
            yield file
    except PermissionError:
        raise InputError(f"cannot read {source}: permission denied.") from None
    except (OSError, KeyError, json.JSONDecodeError) as error:
        raise InputError(f"{source} is not a fastpop result file, or is damaged: {error}") from None


def _open(source: Source) -> h5py.File:
    try:
        return h5py.File(source, "r", locking=False)
    except OSError:  # HDF5 insists on the same setting as any other handle in this process.
        return h5py.File(source, "r")


@contextlib.contextmanager
def writing(target: Source, header: Header) -> Iterator[h5py.File]:
    """Create a result file."""
    # Through a Python file, so that a full disk is an ordinary OSError that HDF5 can unwind from.
    with contextlib.ExitStack() as stack:
        stream = stack.enter_context(target.open("w+b")) if isinstance(target, Path) else target
        file = stack.enter_context(h5py.File(stream, "w", track_order=True))
        header.write(file)
        yield file


def holds_run(path: Path, header: Header) -> bool:
    """Whether a file is the result of this very run. The result of another is an error."""
    try:
        with reading(path) as file:
            stored = Header.read(file)
    except (InputError, OSError):
        return False
    if differences := header.differences(stored):
        raise InputError(
            f"{path} already exists, from a run that differs in {', '.join(differences[:8])}. "
            "Use --force to replace it."
        )
    return True
