"""Derive the fishermen's game from a model's equations."""

import dataclasses
import math
import warnings
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from fastpop.errors import InputError, shorten, unknown
from fastpop.kernels.games.game import Outcome, Solution, solve_games
from fastpop.kernels.programs.program import Op
from fastpop.kernels.status import Status
from fastpop.kernels.system import Floats
from fastpop.model import parser
from fastpop.model.assembly import RowValues
from fastpop.model.calculus import derivatives, per_capita
from fastpop.model.expression import ZERO, Expr, evaluate, fold, parameter, state, substitute
from fastpop.model.model import Model, bindings


class Game:
    """The game's numbers as formulas in the parameters. Making one checks the model's form."""

    def __init__(self, model: Model) -> None:
        if (fishery := model._fishery) is None:
            raise InputError(f"{model.name} has no [fishery] table, so it defines no game.")
        if model.discrete or model.events:
            raise InputError(f"{model.name}: the game needs continuous time, and no events.")
        self.model, self.fishery = model, fishery
        self.stocks = (*fishery.species, *(k for k in model.states if k not in fishery.species))
        self.shape = len(self.stocks), len(fishery.species), len(fishery.cost)
        named = {name: parameter(i) for i, name in enumerate(model.parameters)}
        x = [state(model.states.index(name)) for name in self.stocks]
        efforts = [state(len(x) + k) for k in range(len(fishery.effort))]
        self._freed = {named[name]: effort for name, effort in zip(fishery.effort, efforts)}

        growth = [self._linear_growth(name) for name in self.stocks]
        rivalry, mortality = ([derivatives(growth, v) for v in vs] for vs in (x, efforts))
        for k, (name, effort) in enumerate(zip(fishery.species, fishery.effort)):
            if mortality[k][k] is ZERO:
                raise InputError(
                    f"{model.name}, equation {name}: its effort, {effort}, is not in it."
                )
        self._compare_catchabilities([-mortality[k][k] for k in range(len(efforts))])

        def listed(names: Collection[str], length: int) -> list[Expr]:
            return [named[name] for name in names] + [ZERO] * (length - len(names))

        n, s, _ = self.shape
        rows = [
            *substitute(growth, dict.fromkeys([*x, *efforts], ZERO)),
            *(
                -column[i]
                for columns in (rivalry, mortality)
                for i in range(n)
                for column in columns
            ),
            *listed(fishery.floor, n),
            *(
                node
                for names in (fishery.catchability, fishery.price, fishery.premium, *fishery.cost)
                for node in listed(names, s)
            ),
        ]
        self._values = RowValues(rows, model.parameters)

    def solve(
        self,
        varied: Mapping[str, Floats],
        solution: Solution = Solution.EXACT,
        compare: bool = True,
    ) -> Outcome:
        """The game at each point. Without `compare`, only as far as the profits."""
        rows = self._values.with_values(varied)
        count = max(map(len, varied.values()), default=1)
        return solve_games(rows.at_least(count), self.shape, solution, compare)

    def efforts(self, varied: Mapping[str, Floats]) -> tuple[dict[str, Floats], Floats]:
        """The total effort on each species at each point, and the game's status there."""
        outcome = self.solve(varied, compare=False)
        _, s, m = self.shape
        totals = sum(outcome.effort[:, i * s : (i + 1) * s] for i in range(m))
        return dict(zip(self.fishery.effort, np.transpose(totals))), outcome.verdicts[:, 0]

    def refuse_set_efforts(self, varied: Collection[str]) -> None:
        """The game chooses the efforts, so a value given for one would be silently ignored."""
        for name in self.fishery.effort:
            if name in varied or name in self.model._pinned:
                raise InputError(f"{name} is an effort, which the game chooses. It cannot be set.")

    def _compare_catchabilities(self, mortalities: list[Expr]) -> None:
        """The equations may scale a harvest on purpose, so a difference is only pointed out."""
        values = evaluate(mortalities, bindings(self.model, {}))
        for name, q, value in zip(self.fishery.species, self.fishery.catchability, values):
            if not math.isclose(value, declared := self.model.parameters[q], rel_tol=1e-9):
                warnings.warn(
                    f"a unit of effort takes {value:g} of {name} in its equation, but catches are "
                    f"counted with {q} = {declared:g}.",
                    stacklevel=1,
                )

    def _linear_growth(self, name: str) -> Expr:
        """Per-capita growth, with the efforts as variables."""
        model, x = self.model, state(self.model.states.index(name))
        if name not in model.populations:
            raise InputError(
                f"{model.name}: the game needs populations, but {name} may be negative."
            )
        [rate] = substitute([model._rates[model.states.index(name)]], self._freed)
        if (growth := per_capita(rate, x)) and _degree(growth) <= 1:
            return growth
        terms = [
            (text, substitute([node], self._freed)[0])
            for text, node in self._terms(model.equations[name])
        ]
        faults = [
            f"the term {shorten(text)} is not linear per capita"
            for text, node in terms
            if _degree(node) > 2
        ]
        faults += [
            f"the term {shorten(text)} is not proportional to {name}"
            for text, node in reversed(terms)
            if per_capita(node, x) is None
        ]
        raise InputError(
            f"{model.name}, equation {name}: {faults[0]}. The game needs per-capita growth that is "
            "linear in the stocks and the efforts."
        )

    def _terms(self, formula: str) -> Iterator[tuple[str, Expr]]:
        """The terms of the definitions that a formula uses, then its own, innermost first."""
        definitions, pending, used = self.model.definitions, [formula], []
        while pending:
            used.append(text := pending.pop())
            wanted = sorted(parser.names_in(text) & definitions.keys())
            pending += [definitions[key] for key in wanted if definitions[key] not in used]
        for text in reversed(used):
            yield from parser.terms(text, self.model._names)


def _degree(formula: Expr) -> float:
    """The degree in the variables, or infinity if the formula is no polynomial in them."""

    def rule(node: Expr, degrees: list[float]) -> float:
        if not node.variables or node.op == Op.STATE:
            return bool(node.variables)
        if node.op in (Op.ADD, Op.SUBTRACT, Op.NEGATE):
            return max(degrees)
        polynomial = node.op == Op.MULTIPLY or (node.op == Op.DIVIDE and not degrees[1])
        return sum(degrees) if polynomial else math.inf

    return fold([formula], rule)[0]


def with_effort(model: Model, effort: str | None, varied: Collection[str] = ()) -> Model:
    """The model with its efforts taken from the game, if `effort` says so."""
    if effort is None:
        return model
    if effort != "nash":
        raise InputError(unknown("effort", str(effort), ["nash"]))
    Game(model).refuse_set_efforts(varied)
    return dataclasses.replace(model, _effort=effort)


def at_one_setting(model: Model, effort: str | None) -> Model:
    """As `with_effort`, with the game solved now. A game with no solution is an error."""
    if (model := with_effort(model, effort))._effort is None:
        return model
    efforts, [status] = Game(model).efforts({})
    if status != Status.OK:
        raise InputError(f"{model.name} has no Nash efforts: {Status(int(status)).meaning}.")
    return model.with_values({name: float(values[0]) for name, values in efforts.items()})
