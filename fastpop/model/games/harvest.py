"""A fishery's equations with the efforts as variables, and the catch that those bring."""

import math
import warnings

from fastpop.errors import InputError
from fastpop.model.calculus import derivatives, per_capita, slope_from_zero
from fastpop.model.expression import ZERO, Expr, evaluate, state, substitute
from fastpop.model.games.fishery import Fishery
from fastpop.model.model import Model, bindings
from fastpop.model.parser import parse


class Harvest:
    """The efforts are the states that follow the model's own."""

    def __init__(self, model: Model, fishery: Fishery) -> None:
        self.model, self.fishery = model, fishery
        self.efforts = [state(len(model.states) + k) for k in range(len(fishery.effort))]
        self.freed = {model._names[name]: x for name, x in zip(fishery.effort, self.efforts)}
        self.rates = substitute(model._rates, self.freed)
        self.places = [model.states.index(name) for name in fishery.species]
        """Of the species among the states."""
        for name, i, effort, x in zip(fishery.species, self.places, fishery.effort, self.efforts):
            if not self.rates[i].depends_on(x):
                raise InputError(
                    f"{model.name}, equation {name}: its effort, {effort}, is not in it."
                )
            if name not in model.populations:
                raise InputError(
                    f"{model.name}: the game needs populations, but {name} may be negative."
                )
        self.yields = [self._yield_of(k) for k in range(len(self.efforts))]
        """Each species' catch per unit of effort."""

    def _yield_of(self, k: int) -> Expr:
        model, fishery, effort = self.model, self.fishery, self.efforts[k]
        name, rate, x = fishery.species[k], self.rates[self.places[k]], state(self.places[k])
        if fishery.catch:
            formula = model.auxiliary.get(fishery.catch[k], fishery.catch[k])
            [catch] = substitute([parse(formula, model._names, "catch")], self.freed)
            return self._per_effort(catch, k)
        q = model._names[fishery.catchability[k]]
        if (
            mortality := per_capita(-derivatives([rate], effort)[0], x)
        ) and not mortality.variables:
            self._compare_catchability(k, mortality)
            return q * x
        spare = state(len(model.states) + len(self.efforts))
        [freed] = substitute([rate], {q: spare})
        if model.discrete or freed is rate:
            raise InputError(
                f"{model.name}, equation {name}: its catch is not {fishery.catchability[k]}*"
                f"{fishery.effort[k]}*{name}. Write it as an auxiliary formula, and name that in "
                '[fishery], as catch = ["NAME"].'
            )
        if slope := slope_from_zero(freed, spare):
            return self._per_effort(-q * substitute([slope], {spare: q})[0], k)
        return self._per_effort(substitute([rate], {q: ZERO})[0] - rate, k)

    def _per_effort(self, catch: Expr, k: int) -> Expr:
        model, effort = self.model, self.efforts[k]
        values = bindings(model, {name: high for name, (_, high) in model.ranges.items()})
        values |= dict.fromkeys(self.efforts, 1.0) | {effort: 0.0}
        if abs(evaluate([catch], values)[0]) > 0:
            raise InputError(
                f"{model.name}: {self.fishery.species[k]} is caught even with no effort, so its catch "
                "cannot be shared among the fishermen."
            )
        return per_capita(catch, effort) or catch / effort

    def _compare_catchability(self, k: int, mortality: Expr) -> None:
        """The equations may scale a harvest on purpose, so a difference is only pointed out."""
        [value], q = evaluate([mortality], bindings(self.model, {})), self.fishery.catchability[k]
        if not math.isclose(value, declared := self.model.parameters[q], rel_tol=1e-9):
            warnings.warn(
                f"a unit of effort takes {value:g} of {self.fishery.species[k]} in its equation, but "
                f"catches are counted with {q} = {declared:g}. To count another formula, name it as "
                "catch in [fishery].",
                stacklevel=1,
            )
