"""Find a model by built-in name or by path."""

import os
from pathlib import Path

import fastpop.data
from fastpop.errors import InputError, unknown
from fastpop.model.model import Model
from fastpop.model.tomlfile import read_model
from fastpop.textfiles import read_text

MAX_FILE_BYTES = 1_000_000

_BUILT_IN = Path(fastpop.data.__file__).with_name("models")


def built_in_models() -> list[str]:
    """The names of the models that come with fastpop."""
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load_model(source: str | os.PathLike[str]) -> Model:
    """Load a built-in model by name or a model file by path, optionally followed by `:PRESET`."""
    name, preset = os.fspath(source), None
    stem, colon, suffix = name.rpartition(":")
    if colon and not os.path.exists(name) and not {"/", "\\"} & set(suffix):
        name, preset = stem, suffix
    if name in built_in_models():
        path = _BUILT_IN / f"{name}.toml"
    elif os.path.exists(name) or Path(name).suffix or os.sep in name:
        path = Path(name)
    else:
        raise InputError(unknown("model", name, built_in_models()))
    return read_model(read_text(path, MAX_FILE_BYTES), name, preset)
