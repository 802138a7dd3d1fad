"""Output files that appear only when whole."""

import contextlib
import io
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar, cast

from fastpop.errors import InputError

Target = TypeVar("Target", bound=Path | io.BytesIO)

DRAFTS: set[Path] = set()
"""Those being written now, for a process that must leave without unwinding."""


def check_writable(path: Path, *, replace: bool, size: int = 0) -> None:
    """Refuse, before any work, an output of about `size` bytes that could not be written."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file. Name a file.")
        if path.exists() and not replace:
            raise InputError(f"{path} already exists. Use --force to replace it.")
        folder = path.resolve().parent
        if not folder.is_dir():
            raise InputError(f"cannot write {path}: the folder {folder} does not exist.")
        with tempfile.TemporaryFile(dir=folder):
            free = shutil.disk_usage(folder).free
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from None
    if size > free:
        raise InputError(
            f"cannot write {path}: the run needs about {size / 1e9:.3g} GB of disk, "
            f"and {free / 1e9:.3g} GB is free."
        )


def check_result_file(path: Path, force: bool) -> None:
    """As `check_writable`, for an HDF5 file, whose name must not promise a picture or a table."""
    if (suffix := path.suffix.lower()) in (".png", ".svg", ".pdf", ".jpg", ".csv"):
        reader = "summary FILE --csv" if suffix == ".csv" else "plot FILE -o"
        raise InputError(
            f"{path} would be an HDF5 file. Name it FILE.h5, then use: fastpop {reader} {path}"
        )
    check_writable(path, replace=force)


def check_replaceable(path: Path, signature: str, force: bool) -> None:
    """As `check_writable`, for a file that is cheap to make again if it bears fastpop's signature."""
    try:
        ours = path.is_file() and signature.encode() in path.read_bytes()
    except OSError:
        ours = False
    check_writable(path, replace=force or ours)


@contextlib.contextmanager
def whole_or_nothing(path: Target, folder: Path | None = None) -> Iterator[Target]:
    """Give a draft, in `folder` or beside `path`, that takes its place if the block succeeds."""
    if not isinstance(path, Path):
        yield path
        return
    target = path.resolve()
    draft = (folder or target.parent) / f".fastpop-{uuid.uuid4().hex}.tmp"
    DRAFTS.add(draft)
    try:
        yield cast(Target, draft)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
        DRAFTS.discard(draft)
