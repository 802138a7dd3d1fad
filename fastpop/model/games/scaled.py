"""A fishery's equations as the programs that `kernels/games/stocks.py` runs, and their units."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastpop.kernels.games.stocks import Formulas
from fastpop.kernels.programs.interpreter import address_of
from fastpop.kernels.programs.program import Op
from fastpop.kernels.system import Floats, Parameters
from fastpop.model.assembly import Rows, RowValues, assemble, with_reciprocals
from fastpop.model.calculus import gradients
from fastpop.model.expression import (
    ZERO,
    Expr,
    evaluate,
    fold,
    parameter,
    rebuilt,
    state,
    substitute,
    varies,
)
from fastpop.model.games.harvest import Harvest
from fastpop.model.model import bindings

Varied = Mapping[str, Floats]


class Units(NamedTuple):
    """Arrays (points, ...). A single row stands for all."""

    size: Floats
    """Of each stock."""
    reach: Floats
    """The size of each effort."""
    value: Floats
    """The money that a unit of catch per effort brings, with an effort of that size."""


class ScaledModel:
    """Each corner of the rates is a further stock, so that the blur rounds it as it does extinction.

    For max(a, b) is a + y, where y is the population at rest under the rate y (b - a - y).
    """

    def __init__(self, harvest: Harvest) -> None:
        model, own = harvest.model, len(harvest.rates)
        self.model, self.harvest, self.s = model, harvest, len(harvest.efforts)
        formulas, self._gaps = _without_corners([*harvest.rates, *harvest.yields], own + self.s)
        stocks = [*map(state, range(own)), *self._gaps]
        self.n = n = len(stocks)
        self.population = np.array(
            [k in model.populations for k in model.states] + [True] * (n - own)
        )

        self._names = [f"unit {k}" for k in range(n + 2 * self.s)]
        self._units = units = [parameter(len(model.parameters) + k) for k in range(n + 2 * self.s)]
        scaling = {x: units[k] * state(k) for k, x in enumerate([*stocks, *harvest.efforts])}
        rates = [*formulas[:own], *(y * (gap.rounded - y) for y, gap in self._gaps.items())]
        outputs = [rate / size for rate, size in zip(rates, units)]
        outputs += [value * catch for value, catch in zip(units[n + self.s :], formulas[own:])]
        self._outputs = substitute(outputs, scaling)
        self._slopes = _derivatives(self._outputs, n + self.s)
        exact = substitute([rate / size for rate, size in zip(harvest.rates, units)], scaling)
        self._jacobian = _derivatives(exact, own)

    @functools.cached_property
    def _compiled(self) -> tuple[Formulas, RowValues]:
        count, rows = len(self._outputs), Rows()
        weighted = sum((state(count + k) * x for k, x in enumerate(self._outputs)), ZERO)
        tables = (
            [[*slopes, value] for slopes, value in zip(self._slopes, self._outputs)],
            _derivatives(_derivatives([weighted], count)[0], count),
            self._jacobian,
        )
        slopes, curvature, jacobian = (
            address_of(assemble(with_reciprocals([x for row in table for x in row]), rows))
            for table in tables
        )
        own, discrete = len(self._jacobian), self.model.discrete
        values = RowValues(list(rows), {**self.model.parameters, **dict.fromkeys(self._names, 1.0)})
        return Formulas(slopes, curvature, jacobian, own, discrete, self.population), values

    def programs(self, varied: Varied, units: Units) -> tuple[Formulas, Parameters]:
        """With the rows of parameters that they read."""
        formulas, rows = self._compiled
        return formulas, rows.with_values({**varied, **dict(zip(self._names, _columns(units)))})

    def slopes(self, varied: Varied, units: Units, stocks: Floats) -> Floats:
        """Of the rates by the stocks, with no fishing, (points, n, n)."""
        values = self._scaled_values(varied, units, stocks, np.zeros(self.s))
        entries = [entry for row in self._slopes[: self.n] for entry in row[: self.n]]
        return _table(entries, values, len(stocks)).reshape(len(stocks), self.n, -1)

    def rates(self, varied: Varied, units: Units, stocks: Floats, efforts: Floats) -> Floats:
        """Under each row of total efforts, (rows, points, n)."""
        values = self._scaled_values(varied, units, stocks, efforts.T[:, :, None])
        columns = evaluate(self._outputs[: self.n], values)
        return np.dstack([np.broadcast_to(x, (len(efforts), len(stocks))) for x in columns])

    def _scaled_values(
        self, varied: Varied, units: Units, stocks: Floats, efforts: Floats
    ) -> dict[Expr, Any]:
        values = bindings(self.model, varied) | dict(zip(self._units, _columns(units)))
        return values | {state(k): x for k, x in enumerate([*stocks.T, *efforts])}

    def yields(self, varied: Varied, stocks: Floats, efforts: Floats) -> Floats:
        """The catch per unit of effort, (points, s), in the model's own units."""
        return _table(self.harvest.yields, self._values(varied, stocks, efforts), len(stocks))

    def gaps(self, varied: Varied, stocks: Floats) -> Floats:
        """Each corner's b - a at the model's own states, with no fishing."""
        values = self._values(varied, stocks, np.zeros((1, self.s)))
        return _table([gap.exact for gap in self._gaps.values()], values, len(stocks))

    def _values(self, varied: Varied, stocks: Floats, efforts: Floats) -> dict[Expr, Any]:
        columns = [*stocks.T[: len(self.model.states)], *efforts.T]
        return bindings(self.model, varied) | {state(k): x for k, x in enumerate(columns)}


class _Gap(NamedTuple):
    exact: Expr
    rounded: Expr
    """In terms of the stocks of any corners within it."""


def _without_corners(roots: Sequence[Expr], first: int) -> tuple[list[Expr], dict[Expr, _Gap]]:
    """The corners become states, numbered from `first`."""
    gaps: dict[Expr, _Gap] = {}

    def gap(op: Op, operands: Sequence[Expr]) -> Expr:
        a, b = operands[0], operands[-1]
        return a * -2 if op == Op.ABS else b - a if op == Op.MAX else a - b

    def rule(node: Expr, operands: list[Expr]) -> Expr:
        if not operands or node.op not in (Op.MIN, Op.MAX, Op.ABS):
            return rebuilt(node, operands)
        y = state(first + len(gaps))
        gaps[y] = _Gap(gap(node.op, node.operands), gap(node.op, operands))
        return operands[0] - y if node.op == Op.MIN else operands[0] + y

    return fold(roots, rule, varies), gaps


def _derivatives(roots: Sequence[Expr], count: int) -> list[list[Expr]]:
    return [[slopes.get(state(k), ZERO) for k in range(count)] for slopes in gradients(roots)]


def _columns(units: Units) -> list[Any]:
    return [column if len(part) > 1 else column[0] for part in units for column in part.T]


def _table(roots: Sequence[Expr], values: Mapping[Expr, Any], points: int) -> Floats:
    columns = [np.broadcast_to(column, points) for column in evaluate(roots, values)]
    return np.reshape(columns, (len(roots), points)).T
