"""The game of a model whose per-capita growth is linear, which is solved exactly."""

import math
from collections.abc import Collection, Iterator, Mapping

from fastpop.errors import shorten
from fastpop.kernels.games.linear import Solution, solve_games
from fastpop.kernels.programs.program import Op
from fastpop.kernels.system import Floats
from fastpop.model import parser
from fastpop.model.assembly import RowValues
from fastpop.model.calculus import derivatives, per_capita
from fastpop.model.expression import ZERO, Expr, fold, state, substitute
from fastpop.model.games.harvest import Harvest
from fastpop.model.model import Model


class LinearGame:
    """The game's numbers as formulas in the parameters."""

    def __init__(self, harvest: Harvest, solution: Solution) -> None:
        model, fishery, efforts = harvest.model, harvest.fishery, harvest.efforts
        order = [*harvest.places, *(i for i in range(len(model.states)) if i not in harvest.places)]
        n, s, _ = self._shape = len(order), len(efforts), len(fishery.cost)
        self._solution = solution
        x = [state(i) for i in order]
        growth = [per_capita(harvest.rates[i], state(i)) or ZERO for i in order]
        rivalry, mortality = ([derivatives(growth, v) for v in vs] for vs in (x, efforts))

        def listed(names: Collection[str], length: int) -> list[Expr]:
            return [model._names[name] for name in names] + [ZERO] * (length - len(names))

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

    def solve(self, varied: Mapping[str, Floats], compare: bool) -> dict[str, Floats]:
        """As `Game.solve`."""
        _, s, m = self._shape
        rows = self._values.with_values(varied).at_least(max(map(len, varied.values()), default=1))
        out = solve_games(rows, self._shape, self._solution, compare)
        layers = {
            "effort": out.effort.reshape(-1, m, s),
            "stock": out.stock[:, :s],
            "catch": out.catch,
            "profit": out.profit,
            "gain": out.gain,
        }
        layers |= zip(("status", "concave", "stability", "open_access_status"), out.verdicts.T)
        layers |= zip(("price_of_anarchy", "msy"), out.comparisons.T)
        for regime, table in (("owner", out.owner), ("open_access", out.open_access)):
            parts = table[:, :s], table[:, s:-2], table[:, -2], table[:, -1]
            layers |= {
                f"{regime}_{k}": v for k, v in zip(("effort", "stock", "catch", "profit"), parts)
            }
        return layers


def why_not_linear(harvest: Harvest) -> str | None:
    """None if it is."""
    model = harvest.model
    if model.discrete or harvest.fishery.catch:
        return "its time is discrete" if model.discrete else "[fishery] names its own catch"
    for i, name in enumerate(model.states):
        if name not in model.populations:
            return f"{name} may be negative"
        if (growth := per_capita(harvest.rates[i], state(i))) and _degree(growth) <= 1:
            continue
        terms = [
            (shorten(text), substitute([node], harvest.freed)[0])
            for text, node in _terms(model, model.equations[name])
        ]
        faults = [
            f"the term {text} is not linear per capita" for text, x in terms if _degree(x) > 2
        ]
        faults += [
            f"the term {text} is not proportional to {name}"
            for text, node in reversed(terms)
            if per_capita(node, state(i)) is None
        ]
        return f"in equation {name}, {faults[0] if faults else 'growth is not linear per capita'}"
    return None


def _terms(model: Model, formula: str) -> Iterator[tuple[str, Expr]]:
    """The terms of the definitions that a formula uses, then its own, innermost first."""
    definitions, pending, used = model.definitions, [formula], []
    while pending:
        used.append(text := pending.pop())
        wanted = sorted(parser.names_in(text) & definitions.keys())
        pending += [definitions[key] for key in wanted if definitions[key] not in used]
    for text in reversed(used):
        yield from parser.terms(text, model._names)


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
