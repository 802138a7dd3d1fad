"""Find a model by built-in name or by path, in any format that fastpop reads."""

import dataclasses
import importlib.util
import os
from pathlib import Path

import fastpop.data
from fastpop.errors import InputError, naming, unknown
from fastpop.model.model import Model
from fastpop.model.ranges import Ranges, guess_ranges
from fastpop.model.tomlfile import build_model, read_model
from fastpop.model.tomltext import Table, unmeant_escape
from fastpop.textfiles import doubting, text_of

MAX_FILE_BYTES = 20_000_000

_BUILT_IN = Path(fastpop.data.__file__).with_name("models")


def built_in_models() -> list[str]:
    """The names of the models that come with fastpop."""
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load_model(source: str | os.PathLike[str], *, ranges: Ranges | None = None) -> Model:
    """Load a built-in model by name or a model file by path, optionally followed by `:PRESET`.

    A file is XPPAUT's if it ends in .ode, SBML if in .xml or .sbml, and else fastpop's own.
    `ranges`, each a pair or "LOW:HIGH", supplies or replaces those of some states.
    """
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
    if path.suffix.lower() not in _IMPORTERS:
        with text_of(path, MAX_FILE_BYTES) as text, doubting(unmeant_escape(text)):
            return read_model(text, name, preset, ranges, path.parent)

    translate = _IMPORTERS[path.suffix.lower()]
    with text_of(path, MAX_FILE_BYTES) as text:
        with naming(name):
            document = translate(text)
        guesses = guess_ranges(document)
        model = build_model({**document, "ranges": guesses}, name, preset, ranges)
    return dataclasses.replace(model, _guessed=tuple(k for k in guesses if k not in (ranges or ())))


def _from_xpp(text: str) -> Table:
    from fastpop.model.importers.xpp import read_xpp

    return read_xpp(text)


def _from_sbml(text: str) -> Table:
    if importlib.util.find_spec("libsbml") is None:
        raise InputError("SBML needs python-libsbml. Install that, or fastpop's 'sbml' extra.")
    from fastpop.model.importers.sbml import read_sbml

    return read_sbml(text)


_IMPORTERS = {".ode": _from_xpp, ".xml": _from_sbml, ".sbml": _from_sbml}
