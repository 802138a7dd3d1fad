"""Models from Python values. Each becomes the text of a model file, which its results keep."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fastpop import checks
from fastpop.errors import InputError, shorten
from fastpop.model.model import Model
from fastpop.model.tomlfile import read_model
from fastpop.model.tomltext import decode_toml, encode_toml

Ranges = Mapping[str, Sequence[float]]


def from_equations(
    equations: Mapping[str, str],
    ranges: Ranges,
    *,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    definitions: Mapping[str, str] | None = None,
) -> Model:
    """A model from the tables of a model file, as dictionaries."""

    def formulas(title: str, table: object) -> dict[str, str]:
        return {name: str(formula) for name, formula in _named(title, table).items()}

    def numbers(title: str, table: object) -> dict[str, float]:
        return {k: checks.finite(v, f"{title}: {k}") for k, v in _named(title, table).items()}

    document = {
        "parameters": numbers("parameters", parameters),
        "definitions": formulas("definitions", definitions),
        "equations": formulas("equations", equations),
        "initial": numbers("initial", initial),
        "ranges": {
            k: _array(v, f"range {k}").tolist() for k, v in _named("ranges", ranges).items()
        },
    }
    return read_model(encode_toml(document), "model")


def lotka_volterra(growth: ArrayLike, interactions: ArrayLike, ranges: Ranges) -> Model:
    """The model x_i' = x_i (r_i + sum of a_ij x_j), whose states are named by `ranges`, in order.

    The parameters are r1, r2 and so on, and a1_1, a1_2 and so on. Competition is negative.
    """
    states = list(_named("ranges", ranges))
    r, a, n = _array(growth, "growth"), _array(interactions, "interactions"), len(states)
    if r.shape != (n,) or a.shape != (n, n):
        raise InputError(
            f"ranges names {n} states, so growth must have the shape {(n,)} and interactions "
            f"{(n, n)}, not {r.shape} and {a.shape}."
        )
    parameters = {f"r{i + 1}": r[i] for i in range(n)}
    parameters |= {f"a{i + 1}_{j + 1}": a[i, j] for i, j in np.ndindex(n, n)}
    equations = {
        x: f"{x}*(r{i}" + "".join(f" + a{i}_{j}*{y}" for j, y in enumerate(states, 1)) + ")"
        for i, x in enumerate(states, 1)
    }
    return from_equations(equations, ranges, parameters=parameters)


def text_of(model: Model) -> str:
    """A model file with the model's current values. Presets go if what they build on has changed."""
    base, tables = read_model(model.text, model.name), ("parameters", "initial", "ranges")
    if all(getattr(model, title) == getattr(base, title) for title in tables):
        return model.text
    current = {title: getattr(model, title) for title in tables}
    return encode_toml({**decode_toml(model.text), **current, "presets": {}})


def _named(title: str, table: object) -> Mapping[str, object]:
    if table is None:
        return {}
    if not isinstance(table, Mapping) or not all(isinstance(name, str) for name in table):
        raise InputError(f"{title} must be a dictionary by name, not {shorten(table)}.")
    return table


def _array(values: object, what: str) -> np.ndarray:
    try:
        array = np.array(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of numbers, not {shorten(values)}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be finite.")
    return array
