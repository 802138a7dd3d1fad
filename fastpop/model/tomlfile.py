"""Check the tables of a TOML model file and build the model."""

import copyreg
import dataclasses
import graphlib
import math
from collections.abc import Mapping
from typing import Any

from fastpop import checks
from fastpop.errors import InputError, shorten, unknown
from fastpop.model import expression, parser
from fastpop.model.expression import Expr
from fastpop.model.fishery import read_fishery
from fastpop.model.model import Model
from fastpop.model.tomltext import Table, decode_toml

MAX_STATES = 200

_KEYS = (
    "description", "citation", "parameters", "definitions", "equations", "initial", "ranges",
    "presets", "dynamics", "fishery",
)  # fmt: skip
_DYNAMICS = ("angles", "forcing_period")


def read_model(text: str, name: str, preset: str | None = None) -> Model:
    """The model that a file's text describes. `name` begins any error message."""
    try:
        document = decode_toml(text)
        model = _build(document, text, name)
        presets = _table(document, "presets")
        variants = {key: _apply_preset(model, key, _table(presets, key)) for key in presets}
        if preset is not None and preset not in variants and preset != "default":
            raise InputError(unknown("preset", preset, variants))
    except InputError as error:
        raise InputError(f"{name}, {error}") from None
    return model if preset is None else variants.get(preset, model)


def _restore(text: str, fields: dict[str, Any]) -> Model:
    return dataclasses.replace(read_model(text, fields["name"]), **fields)


def _reduce(model: Model) -> tuple[Any, ...]:
    """Expressions are equal only if identical, so another process must parse its own."""
    fields = {
        key: value
        for key, value in vars(model).items()
        if key not in ("_rates", "_period", "_names")
    }
    return _restore, (model.text, fields)


copyreg.pickle(Model, _reduce)


def _table(document: Table, key: str) -> Table:
    table = document.get(key, {})
    if not isinstance(table, dict):
        raise InputError(f"'{key}' must be a table, not {shorten(table)}.")
    return table


def _prose(document: Table, key: str) -> str:
    if not isinstance(text := document.get(key, ""), str):
        raise InputError(f"'{key}' must be text in quotes, not {shorten(text)}.")
    return text


def _formula(value: object, what: str) -> str:
    return value if isinstance(value, str) else repr(checks.finite(value, what))


def _build(document: Table, text: str, name: str) -> Model:
    for key in document:
        if key not in _KEYS:
            raise InputError(unknown("table or key", key, _KEYS))
    tables = {key: _table(document, key) for key in ("parameters", "definitions", "equations")}
    if not tables["equations"]:
        raise InputError('no equations. Add an [equations] table with lines like x = "r*x".')
    if (count := len(tables["equations"])) > MAX_STATES:
        raise InputError(f"{count} states are over the limit of {MAX_STATES}.")
    _check_names(tables)

    parameters = {k: checks.finite(v, f"parameter {k}") for k, v in tables["parameters"].items()}
    definitions = {k: _formula(v, f"definition {k}") for k, v in tables["definitions"].items()}
    equations = {k: _formula(v, f"equation {k}") for k, v in tables["equations"].items()}
    names = {key: expression.parameter(i) for i, key in enumerate(parameters)}
    names |= {key: expression.state(i) for i, key in enumerate(equations)}
    _define(definitions, names)
    rates = tuple(parser.parse(rate, names, f"equation {key}") for key, rate in equations.items())

    angles, period = _dynamics(_table(document, "dynamics"), equations)
    period_node = None if period is None else parser.parse(period, names, "forcing_period")
    if period_node and period_node.variables:
        raise InputError("forcing_period: it must not depend on a state or on t.")
    turns = dict.fromkeys(angles, (-math.pi, math.pi))
    ranges = _ranges(_table(document, "ranges"), equations, turns)
    model = Model(
        name=name,
        description=_prose(document, "description"),
        citation=_prose(document, "citation"),
        equations=equations,
        definitions=definitions,
        parameters=parameters,
        initial={key: low / 2 + high / 2 for key, (low, high) in ranges.items()},
        ranges=ranges,
        angles=angles,
        forcing_period=period,
        presets=tuple(_table(document, "presets")),
        text=text,
        _rates=rates,
        _period=period_node,
        _names=names,
        _fishery=read_fishery(_table(document, "fishery"), parameters, equations)
        if "fishery" in document
        else None,
    )
    _with_defaults(model, parameters, "[parameters]")
    for key in (initial := _table(document, "initial")):
        if key not in equations:
            raise InputError(f"[initial]: {unknown('state', key, equations)}")
    return _with_defaults(model, initial, "[initial]")


def _dynamics(table: Table, states: Table) -> tuple[tuple[str, ...], str | None]:
    """The angles, and the formula for the period of the forcing."""
    for key in table:
        if key not in _DYNAMICS:
            raise InputError(f"[dynamics]: {unknown('key', key, _DYNAMICS)}")
    angles, period = table.get("angles", []), table.get("forcing_period")
    if not isinstance(angles, list) or not all(isinstance(name, str) for name in angles):
        raise InputError(
            f'[dynamics]: angles must be a list like ["theta"], not {shorten(angles)}.'
        )
    for name in angles:
        if name not in states:
            raise InputError(f"[dynamics] angles: {unknown('state', name, states)}")
    return tuple(angles), None if period is None else _formula(period, "forcing_period")


def _check_names(tables: Mapping[str, Table]) -> None:
    owners: dict[str, str] = {}
    for title, table in tables.items():
        for name in table:
            if not parser.NAME.fullmatch(name):
                problem = "is not a name: use letters, digits and '_', with no digit first"
            elif name in parser.FUNCTIONS or name in parser.BUILT_IN:
                problem = "is a built-in name. Choose another"
            elif owners.setdefault(name, title) != title:
                problem = f"is already in [{owners[name]}]"
            else:
                continue
            raise InputError(f"[{title}]: {shorten(name)} {problem}.")


def _define(definitions: Mapping[str, str], names: dict[str, Expr]) -> None:
    """Add the definitions to `names`, each after those that it uses."""
    needs = {
        key: sorted(used for used in parser.names_in(text) if used in definitions)
        for key, text in definitions.items()
    }
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = shorten(" -> ".join(reversed(error.args[1])), 200)
        raise InputError(f"[definitions]: these are circular: {circle}.") from None
    names |= dict.fromkeys(definitions, expression.ZERO)  # So that a typo can be matched to any.
    for key in order:
        names[key] = parser.parse(definitions[key], names, f"definition {key}")


def _ranges(
    table: Table, states: Table, inherited: Mapping[str, tuple[float, float]]
) -> dict[str, tuple[float, float]]:
    ranges = dict(inherited)
    for key, ends in table.items():
        if key not in states:
            raise InputError(f"[ranges]: {unknown('state', key, states)}")
        if not isinstance(ends, list) or len(ends) != 2:
            raise InputError(f"range {key}: expected [low, high], not {shorten(ends)}.")
        low, high = (checks.finite(end, f"range {key}: each end") for end in ends)
        if not low < high:
            raise InputError(f"range {key}: the low end, {low:g}, must be below {high:g}.")
        checks.finite(high - low, f"range {key}: the width")
        ranges[key] = (low, high)
    for key in states:
        if key not in ranges:
            raise InputError(f"[ranges]: state {key} has no range. Add {key} = [low, high].")
    return {key: ranges[key] for key in states}


def _with_defaults(model: Model, values: Table, place: str) -> Model:
    try:
        return dataclasses.replace(model.with_values(values), _pinned=frozenset())
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _apply_preset(model: Model, key: str, preset: Table) -> Model:
    values = dict(preset)
    ranges = values.pop("ranges") if isinstance(values.get("ranges"), dict) else {}
    variant = dataclasses.replace(
        model,
        name=f"{model.name}:{key}",
        _preset=key,
        ranges=_ranges(ranges, model.equations, model.ranges),
    )
    if variant.populations != model.populations:
        raise InputError(f"preset {key}: its ranges must not change which states are populations.")
    return _with_defaults(variant, values, f"preset {key}")
