"""The game of any other smooth model: put into the kernel's units, solved, and accounted for."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from fastpop.kernels.games.linear import NON_HYPERBOLIC, STABLE
from fastpop.kernels.games.nonlinear import Regime, Setting, play
from fastpop.kernels.games.stocks import FINE
from fastpop.kernels.status import Status
from fastpop.kernels.system import Floats, Integers
from fastpop.model.expression import walk
from fastpop.model.games.harvest import Harvest
from fastpop.model.games.scaled import ScaledModel, Units, Varied
from fastpop.model.games.unfished import Unfished, find_unfished

LEAST_WORTH = 1e-6
"""Of all the species' together. It gives a unit to the effort on one that has no price."""
GIVE = 1e-9
"""How much a floor yields, so that there is room inside one at the unfished stock."""
IDLE, ON_FLOOR = 3e-6, 1e-6
"""The barriers leave less than this of an effort that is zero, and of a stock above its floor."""


class _Outcome(NamedTuple):
    """Arrays (points, ...), in the model's units. NaN where there is no solution."""

    status: Floats
    stability: Floats
    stock: Floats
    effort: Floats
    catch: Floats
    rent: Floats


class NonlinearGame:
    """Whatever does not depend on prices is found once for all the points that share it."""

    def __init__(self, harvest: Harvest) -> None:
        self.model, self.fishery = harvest.model, harvest.fishery
        self._scaled, self._places = ScaledModel(harvest), harvest.places
        used = set(walk([*harvest.rates, *harvest.yields]))
        self._biology = {name for name in self.model.parameters if self.model._names[name] in used}

    def solve(self, varied: Varied, compare: bool) -> dict[str, Floats]:
        """As `Game.solve`."""
        distinct, copies = _distinct(varied, varied)
        with np.errstate(all="ignore"):
            layers = self._solve(distinct, copies.max() + 1, compare)
        return {name: values[copies] for name, values in layers.items()}

    def _solve(self, varied: Varied, points: int, compare: bool) -> dict[str, Floats]:
        fishery = self.fishery
        price, premiums = (
            self._table(fishery.price, varied),
            self._table(fishery.premium, varied).sum(1),
        )
        cost = np.stack([self._table(names, varied) for names in fishery.cost], axis=1)
        unfished = self._unfished(varied)
        nash = self._play(Regime.FISHERMEN, varied, unfished, price, cost)
        layers = {"status": nash.status, "stability": nash.stability, "stock": nash.stock}
        layers |= {
            "effort": nash.effort,
            "catch": nash.catch,
            "profit": nash.rent + premiums[:, None],
        }
        if not compare:
            return layers
        cheapest = cost.min(axis=1, keepdims=True)
        owner = self._play(Regime.OWNER, varied, unfished, price, cheapest)
        free = self._play(Regime.OPEN_ACCESS, varied, unfished, price, cheapest)
        for regime, out in (("owner", owner), ("open_access", free)):
            parts = out.effort[:, 0], out.stock, out.catch[:, 0], out.rent[:, 0] + premiums
            layers |= {
                f"{regime}_{k}": v for k, v in zip(("effort", "stock", "catch", "profit"), parts)
            }
        best, rent = owner.rent[:, 0], nash.rent.sum(axis=1)
        anarchy = np.where((best == 0) & (rent == 0), 1.0, np.where(rent > 0, best / rent, np.nan))
        layers |= {"open_access_status": free.status, "price_of_anarchy": anarchy}
        return layers | {"msy": self._greatest_catch(varied)}

    def _unfished(self, varied: Varied) -> Unfished:
        distinct, copies = _distinct(varied, self._biology)
        found = find_unfished(self._scaled, distinct, copies.max() + 1)
        return Unfished._make(part[copies] for part in found)

    def _greatest_catch(self, varied: Varied) -> Floats:
        distinct, copies = _distinct(varied, self._biology.union(self.fishery.floor))
        price = np.ones((copies.max() + 1, self._scaled.s))
        owner = self._play(
            Regime.OWNER, distinct, self._unfished(distinct), price, 0 * price[:, None]
        )
        return owner.catch[copies, 0]

    def _play(
        self, regime: Regime, varied: Varied, unfished: Unfished, price: Floats, cost: Floats
    ) -> _Outcome:
        scaled, size, reach = self._scaled, unfished.size, unfished.reach
        worth = price * reach * np.abs(scaled.yields(varied, size, 0.1 * reach))
        money = np.where(worth.any(axis=1), worth.sum(axis=1), 1.0)[:, None]
        floor = np.zeros_like(size)
        if self.fishery.floor:
            floor[:, self._places] = self._table(self.fishery.floor, varied)
        setting = Setting(
            unfished=unfished.stock,
            pace=unfished.pace,
            floor=floor / size * (1 - GIVE),
            worth=np.maximum(worth / money, LEAST_WORTH),
            cost=cost * (reach / money)[:, None],
        )
        units = Units(size, reach, price * reach / money)
        status, x, effort = play(*scaled.programs(varied, units), setting, regime)
        status = np.where(np.isnan(unfished.stock).any(axis=1), Status.SINGULAR, status)

        solved = np.isin(status, [Status.OK, Status.SEVERAL])[:, None]
        bound = scaled.population & (x < floor / size + ON_FLOOR)
        dying = (bound & (floor == 0) & (x > FINE**1.5))[:, : len(self.model.states)].any(axis=1)
        stock = np.where(solved, np.where(bound, floor, x * size), np.nan)
        effort = np.where(solved[:, None], (effort > IDLE) * effort * reach[:, None], np.nan)
        yields = scaled.yields(varied, stock, effort.sum(axis=1))[:, None]
        catch = np.where(effort == 0, 0.0, effort * yields)
        rent = (price[:, None] * catch - cost * effort).sum(axis=2)
        if regime == Regime.OPEN_ACCESS:
            rent = np.where(
                (bound & (floor > 0)).any(axis=1, keepdims=True), rent, 0 * np.abs(rent)
            )
        stability = np.where(dying, NON_HYPERBOLIC, STABLE)
        return _Outcome(status, stability, stock[:, self._places], effort, catch.sum(axis=2), rent)

    def _table(self, names: Sequence[str], varied: Varied) -> Floats:
        """Of some parameters, (points, names)."""
        table = np.empty((_count(varied), len(names)))
        for k, name in enumerate(names):
            table[:, k] = varied.get(name, self.model.parameters[name])
        return table


def _count(varied: Varied) -> int:
    return max(map(len, varied.values()), default=1)


def _distinct(varied: Varied, names: Collection[str]) -> tuple[Varied, Integers]:
    """The different settings of some of the parameters, and which of them each point has."""
    chosen = [name for name in varied if name in names]
    if not chosen:
        return {}, np.zeros(_count(varied), np.int64)
    rows, copies = np.unique([varied[name] for name in chosen], axis=1, return_inverse=True)
    return dict(zip(chosen, rows)), copies.ravel()
