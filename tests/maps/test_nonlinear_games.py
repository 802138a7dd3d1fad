"""The game on models whose growth is not linear per capita."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import fastpop
from fastpop import InputError, Status
from fastpop.maps import runner
from fastpop.model.tomlfile import read_model
from tests.support import make_model, states_of

pytestmark = pytest.mark.slow  # They share one kernel, which takes long to compile.

HOLLING = fastpop.load_model(str(Path(__file__).parents[2] / "bench" / "models" / "holling.toml"))
FOX, ALLEE = "r*x*log(K/x) - q*E*x", "r*x*(x/A - 1)*(1 - x/K) - q*E*x"


def fishery(equations, values=(), fishermen=2, more="", high=150):
    """The species is x."""
    costs = [f"c{i}" for i in range(fishermen)]
    table = '[fishery]\nspecies = ["x"]\neffort = ["E"]\ncatchability = ["q"]\nprice = ["p"]\n'
    table += f'floor = "F"\ncost = {json.dumps(costs)}\n{more}'
    given = {"r": 0.8, "K": 100, "A": 20, "q": 0.1, "E": 0, "p": 1, "F": 0} | dict.fromkeys(
        costs, 1
    )
    equations = {"x": equations} if isinstance(equations, str) else equations
    return make_model(equations, (0, high), given | dict(values), table)


def gain_by_deviating(yield_at, efforts, price, costs, most):
    """The most that any fisherman adds to his profit, on a fine grid of his efforts."""
    own = np.linspace(0, most, 20001)
    return max(
        np.nanmax(own * (price * yield_at(sum(efforts) - effort + own) - cost))
        - effort * (price * yield_at(np.array([sum(efforts)]))[0] - cost)
        for effort, cost in zip(efforts, costs)
    )


@pytest.mark.parametrize("fishermen", [1, 2, 7])
def test_free_fishing_of_a_fox_stock_has_a_dominant_strategy(fishermen):
    found = fastpop.nash(fishery(FOX, {f"c{i}": 0 for i in range(fishermen)}, fishermen)).to_dict()
    np.testing.assert_allclose(found["effort"], np.full((fishermen, 1), 8), rtol=1e-7)
    assert found["stock"] == pytest.approx([100 * math.exp(-fishermen)], rel=1e-7)
    assert (found["msy"], found["owner_profit"]) == pytest.approx((80 / math.e,) * 2, rel=1e-9)
    assert found["price_of_anarchy"] == pytest.approx(math.exp(fishermen - 1) / fishermen, rel=1e-6)
    assert (found["stability"], found["concave"]) == ("stable", None)


def test_open_access_leaves_the_stock_at_which_rent_is_zero():
    price = np.geomspace(0.02, 50, 30)
    stock = np.minimum(10 / price, 100)
    for equation, effort in (
        (FOX, 8 * np.log(100 / stock)),
        ("r*x*(1 - x/K) - q*E*x", 8 - 0.08 * stock),
    ):
        result = fastpop.nash(fishery(equation, {"c1": 3}), {"p": price})
        np.testing.assert_allclose(result.read("open_access_stock")[:, 0], stock, rtol=1e-8)
        np.testing.assert_allclose(result.read("open_access_effort")[:, 0], effort, atol=1e-7)
        np.testing.assert_allclose(
            result.read("open_access_catch"), 0.1 * effort * stock, atol=1e-7
        )
        assert not result.read("open_access_profit").any()
        assert (result.read("owner_stock") >= result.stock - 1e-7).all()
        assert (result.stock[:, 0] >= stock - 1e-7).all()


def test_open_access_drives_an_allee_stock_over_its_fold_and_the_fishermen_stop_short():
    price = np.linspace(0.105, 0.605, 51)
    result = fastpop.nash(fishery(ALLEE, {"c1": 1.1}), {"p": price})
    expected = np.where(10 / price > 60, Status.OK, Status.COLLAPSE)
    np.testing.assert_array_equal(result.read("open_access_status"), expected)
    assert result.undecided == 0

    def yield_at(effort):
        with np.errstate(invalid="ignore"):
            return 0.1 * (60 + np.sqrt(1600 - 250 * effort))

    np.testing.assert_allclose(0.1 * result.stock, yield_at(result.effort.sum(axis=1)), rtol=1e-8)
    for p, efforts in zip(price, result.effort[:, :, 0]):
        assert gain_by_deviating(yield_at, efforts, p, [1, 1.1], 6.4) < 1e-9
    assert "Under open access, the stocks collapse" in str(fastpop.nash(fishery(ALLEE)))


STAGES = {"j": "3*x/(1 + x/20) - 0.7*j", "x": "0.5*j - 0.4*x - q*E*x"}
RESERVE = {"x": "r*x*(1 - x/K) + 0.2*(y - x) - q*E*x", "y": "0.5*y*(1 - y/K) + 0.2*(x - y)"}


def reserve_yield(effort):
    y = np.linspace(60, 100, 400001)[:0:-1]
    x = y - 2.5 * y * (1 - y / 100)
    return 0.1 * np.interp(effort, (0.8 * (1 - x / 100) + 0.2 * (y / x - 1)) / 0.1, x)


def saturating_yield(effort):
    taken = 0.1 / (1 + 0.05 * effort)
    return taken * np.maximum(100 * (1 - taken * effort / 0.8), 0)


@pytest.mark.parametrize(
    ("equations", "more", "yield_at"),
    [(STAGES, "", lambda e: 2 * np.maximum(1.5 / 0.7 / (0.4 + 0.1 * e) - 1, 0)),
     (RESERVE, "", reserve_yield),
     ("r*x*(1 - x/K) - q*E*x/(1 + 0.05*E)", "", saturating_yield),
     ("min(40, 1.2*x) - 0.5*x - q*E*x", "", lambda e: np.where(e < 7, 4 / (0.5 + 0.1 * e), np.nan)),
     ("min(40, 3*x^0.7) - 0.5*x - q*E*x", "",
      lambda e: 0.1 * np.minimum(40 / (0.5 + 0.1 * e), (3 / (0.5 + 0.1 * e)) ** (1 / 0.3))),
     ("r*x*(1 - x/K) - 0.6*q*E*x", 'catch = ["C"]\n[auxiliary]\nC = "0.6*q*E*x"',
      lambda e: 6 * np.maximum(1 - 0.075 * e, 0)),
     ("2*x/(1 + x/K) - q*E*x", '[dynamics]\ntime = "discrete"',
      lambda e: 10 * np.maximum(2 / (1 + 0.1 * e) - 1, 0))],
    ids=["stages", "reserve", "saturating", "hockey stick", "corner", "named catch", "discrete"],
)  # fmt: skip
def test_no_fisherman_gains_by_any_deviation(equations, more, yield_at):
    price = np.geomspace(0.05, 20, 25)
    result = fastpop.nash(fishery(equations, {"c1": 1.3}, more=more), {"p": price})
    solved = result.status == Status.OK
    assert solved[:8].all()
    assert set(result.status[~solved]) <= {Status.COLLAPSE} and (
        solved.all() or np.isnan(yield_at(99))
    )
    for k in np.flatnonzero(solved):
        efforts, p = result.effort[k, :, 0], price[k]
        np.testing.assert_allclose(result.catch[k], efforts * yield_at(efforts.sum()), rtol=1e-6)
        assert gain_by_deviating(yield_at, efforts, p, [1, 1.3], 150) < 1e-6 * p
        assert gain_by_deviating(yield_at, result.read("owner_effort")[k], p, [1], 150) < 1e-6 * p


def every_equilibrium(growth, slope, costs):
    """By the stock, which fixes total effort and so each fisherman's. Price and catchability are 1."""

    def efforts(x):
        return np.maximum(x - costs[:, None], 0) * -slope(x)

    grid = np.linspace(1e-6, 1, 20001)
    excess = efforts(grid).sum(axis=0) - growth(grid)
    found = []
    for k in np.flatnonzero(excess[1:] * excess[:-1] < 0):
        x = brentq(lambda x: efforts(x).sum() - growth(x), grid[k], grid[k + 1], xtol=1e-14)
        own = efforts(x)[:, 0]
        deviations = growth(grid) - (growth(x) - own)[:, None]
        profits = np.where(deviations >= 0, deviations * (grid - costs[:, None]), 0)
        found.append((own, np.max(profits.max(axis=1) - own * (x - costs))))
    return found


def test_wavy_growth_has_no_equilibrium_one_or_several_just_as_enumeration_says():
    random, count = np.random.default_rng(3), 300
    columns = {"w": random.uniform(6, 22, count), "b": random.uniform(0.3, 0.9, count)}
    columns |= {name: random.uniform(0, 0.4, count) for name in ("c0", "c1")}
    model = fishery("x*(1 - x + b*sin(w*(1 - x))/w - q*E)", {"q": 1, "b": 0, "w": 1}, high=1.2)
    result, met = fastpop.nash(model, points=columns), []
    for w, b, *costs, status, effort in zip(*columns.values(), result.status, result.effort):
        found = every_equilibrium(
            lambda x, w=w, b=b: 1 - x + b * np.sin(w * (1 - x)) / w,
            lambda x, w=w, b=b: -1 - b * np.cos(w * (1 - x)),
            np.array(costs),
        )
        if not any(1e-12 < gain < 1e-5 for _, gain in found):
            true = [own for own, gain in found if gain <= 1e-12]
            expected = [Status.NO_EQUILIBRIUM, Status.OK, Status.SEVERAL][min(len(true), 2)]
            assert status == expected or (status, expected) == (Status.OK, Status.SEVERAL)
            assert not true or any(np.allclose(own, effort[:, 0], atol=1e-6) for own in true)
            met.append((status, expected))
    assert len(set(np.ravel(met))) == 3
    assert met.count((Status.OK, Status.SEVERAL)) <= 1


def holling_stocks(first, second):
    x = 5 * (0.2 + second) / np.maximum(0.4 - second, 1e-9)
    y = (1 - x / 10 - first) * (5 + x)
    return np.where(y > 0, x, 10 * np.maximum(1 - first, 0)), np.maximum(y, 0)


def test_two_fleets_on_prey_and_predator():
    result = fastpop.nash(HOLLING, {"p1": "0.2:3:15", "p2": "1:10:10"})
    assert set(result.outcomes) == {Status.OK, Status.NO_EQUILIBRIUM}
    assert result.undecided < 15
    assert 0.5 < result.read("on_floor")[..., 1].mean() < 0.9
    own = np.reshape(np.meshgrid(np.linspace(0, 1, 201), np.linspace(0, 0.25, 201)), (2, -1))

    def best_profit(price, cost, others):
        return np.max(np.sum(own * (price * holling_stocks(*others[:, None] + own) - cost), axis=0))

    owner, efforts, stocks, profits = map(
        result.read, ("owner_profit", "effort", "stock", "profit")
    )
    for cell in np.ndindex(15, 10):
        price = np.array([[axis[k]] for axis, k in zip(result.axes.values(), cell)])
        assert 0 <= owner[cell] - best_profit(price, 1, np.zeros(2)) + 1e-7 < 0.01
        if not np.isnan(total := efforts[cell].sum(axis=0)).any():
            np.testing.assert_allclose(stocks[cell], holling_stocks(*total), atol=1e-6)
            for effort, cost, profit in zip(efforts[cell], (1, 1.5), profits[cell]):
                assert best_profit(price, cost, total - effort) < profit + 1e-7


def test_a_cell_says_when_the_stocks_cycle():
    """The predator is stable while it leaves more than 12.5 prey, which takes an effort of 0.229."""
    result = fastpop.nash(HOLLING.with_values({"K": 30, "p1": 0}), {"p2": "0.02:0.2:19"})
    cycles = result.status == Status.CYCLES
    assert cycles[:2].all() and (result.status[~cycles] == Status.OK).all() and not cycles[-1]
    assert np.nanmin(result.stock[:, 0]) > 12.5


def test_a_model_that_is_linear_in_disguise_agrees_with_the_exact_path():
    linear = fastpop.load_model("three_competitors:fishery").with_values({"p2": 6})
    text = linear.text.replace("- q1*E1", "+ 1e-13*sin(x2) - q1*E1")
    disguised = read_model(text, "m", "fishery").with_values({"p2": 6})
    axes = {"p1": "2:10:5", "p3": "4:30:6", "floor": [20, 80, 200]}
    exact, found = (fastpop.nash(model, axes) for model in (linear, disguised))
    assert exact.undecided == 0 and 0.1 < exact.read("on_floor").mean() < 0.9
    for name in exact.to_dict()["rows"][0].keys() - {"parameters", "concave"}:
        np.testing.assert_allclose(found.read(name), exact.read(name), 1e-6, 1e-6, err_msg=name)


def test_a_floor_holds_a_fox_stock_and_one_above_it_is_infeasible():
    result = fastpop.nash(fishery(FOX), {"F": [10, 60, 100, 120]})
    assert result.status.tolist() == [Status.OK] * 3 + [Status.INFEASIBLE]
    assert result.read("on_floor")[:3, 0].tolist() == [0, 1, 1]
    np.testing.assert_allclose(result.effort[1:3, 0, 0], [4 * math.log(100 / 60), 0], atol=1e-7)
    best = minimize_scalar(lambda e: -e * (10 * math.exp(-e / 8) - 1), (0, 8))
    assert result.read("owner_profit")[0] == pytest.approx(-best.fun)


@pytest.mark.parametrize(
    ("money", "fish", "time", "boat"), [(1e6, 1e-6, 1, 1), (1e-9, 1e9, 365, 1e-4)]
)
def test_units_do_not_matter(money, fish, time, boat):
    def solved(money, fish, time, boat):
        values = {"r": 0.8 / time, "K": 100 * fish, "A": 20 * fish, "q": 0.1 / time / boat}
        values |= {"c0": money / time / boat, "c1": 1.5 * money / time / boat}
        prices = {"p": np.geomspace(0.05, 9, 20) * money / fish}
        return fastpop.nash(fishery(ALLEE, values, high=700 * fish), prices).effort / boat

    np.testing.assert_allclose(solved(money, fish, time, boat), solved(1, 1, 1, 1), rtol=1e-7)


def test_a_cell_does_not_depend_on_its_neighbours(monkeypatch):
    axes = {"p1": "0.2:3:13", "K": [10, 30], "p2": [2, 6]}
    expected = fastpop.nash(HOLLING, axes)
    monkeypatch.setattr(runner, "tile_size", lambda grid: 1)
    result = fastpop.nash(HOLLING, axes)
    for name in ("status", "effort", "price_of_anarchy", "msy", "open_access_effort"):
        np.testing.assert_array_equal(result.read(name), expected.read(name))


def test_the_games_efforts_drive_the_dynamics():
    model, prices = fishery(ALLEE), {"p": [0.15, 0.5, 3]}
    stocks = fastpop.nash(model, prices).stock
    np.testing.assert_allclose(
        fastpop.orbits(model, prices, effort="nash").read("mean"), stocks, 1e-7
    )
    found = fastpop.basins(model, prices, samples=40, effort="nash")
    assert (found.undecided, len({a.id for a in found.attractors})) == (0, 2)
    richest = model.with_values({"p": 3})
    np.testing.assert_allclose(states_of(fastpop.equilibria(richest, effort="nash"))[-1], stocks[2])


@pytest.mark.parametrize(
    ("equation", "more", "message"),
    [(FOX + "*(1 + sin(t))", "", "depends on t"), (FOX + "*heav(x - 40)", "", "rates jump"),
     (FOX, '[[events]]\nevery = "1"\nset = {x = "x/2"}', "has events"),
     ("r*x*log(K/x) - E*sqrt(x)", "", "its catch is not q*E*x"),
     ("2*x*exp(-x/K - q*E)", '[dynamics]\ntime = "discrete"', "its catch is not q*E*x"),
     (FOX, 'catch = ["C"]\n[auxiliary]\nC = "x + E"', "caught even with no effort"),
     (FOX, 'catch = ["C"]', "unknown formula 'C'")],
)  # fmt: skip
def test_a_model_that_defines_no_game_is_explained(equation, more, message):
    with pytest.raises(InputError) as error:
        fastpop.nash(fishery(equation, more=more))
    assert message in str(error.value)


def two_species(equations, costs, values, more="", high=30):
    """Each fisherman has a cost for each of x and y, and all catchabilities are 1."""
    names = [[f"c{i}_{k}" for k in range(2)] for i in range(len(costs))]
    table = '[fishery]\nspecies = ["x", "y"]\neffort = ["E1", "E2"]\ncatchability = ["q", "q"]\n'
    table += f'price = ["p1", "p2"]\ncost = {json.dumps(names)}\n{more}'
    given = {"q": 1, "E1": 0, "E2": 0, "p1": 1, "p2": 1} | dict(
        zip(np.ravel(names), np.ravel(costs).tolist())
    )
    return make_model(equations, (0, high), given | values, table)


def test_a_distant_peak_where_the_predator_is_just_gone_is_found():
    rates = {"x": "x*(1 - x/10 - 0.2*y - q*E1)", "y": "0.5*y*(1 - y/x) - q*E2*y"}
    costs = np.array([[1, 1], [1.3, 1.3], [1.5, 1.5]])
    prices = dict(zip(("p1", "p2"), np.random.default_rng(1).uniform(0.2, [1, 4], (150, 2)).T))
    prices["p1"][0], prices["p2"][0] = 0.5218861763, 0.357638886
    result = fastpop.nash(two_species(rates, costs.tolist(), {}), points=prices)
    own = np.reshape(np.meshgrid(np.linspace(0, 1, 151), np.linspace(0, 0.6, 151)), (2, -1))

    def best_profit(price, cost, others):
        first, second = others[:, None] + own
        ratio = np.maximum(1 - 2 * second, 0)
        x = np.maximum(1 - first, 0) / (0.1 + 0.2 * ratio)
        return np.max(own[0] * (price[0] * x - cost[0]) + own[1] * (price[1] * ratio * x - cost[1]))

    assert Status.UNSOLVED not in result.outcomes
    for *price, efforts, profits, owner in zip(
        *prices.values(), result.effort, result.profit, result.read("owner_profit")
    ):
        assert owner > best_profit(price, costs[0], np.zeros(2)) - 1e-6
        for effort, cost, profit in zip(efforts, costs, profits):
            assert not best_profit(price, cost, efforts.sum(axis=0) - effort) > profit + 1e-6


def test_two_patches_with_floors_always_have_their_equilibrium():
    rates = {
        "x": "0.8*x*(1 - x/10) + 0.2*(y - x) - q*E1*x",
        "y": "0.5*y*(1 - y/6) + 0.2*(x - y) - q*E2*y",
    }
    model = two_species(rates, [[1, 2], [2, 1], [1.5, 1.5]], {"F": 3, "G": 1}, 'floor = ["F", "G"]')
    result = fastpop.nash(model, {"p1": "0.2:40:20:log", "p2": "0.2:40:20:log"})
    assert (
        np.isfinite(result.effort).all() and (result.read("open_access_status") == Status.OK).all()
    )
    found = fastpop.nash(model.with_values({"p1": 1.9, "p2": 20}))
    np.testing.assert_allclose(found.effort.T, [[0, 0, 0], [0.55389, 0.63318, 0.59354]], atol=1e-5)


@pytest.mark.parametrize("power", [0.7, 1.2, 2])
def test_a_harvest_that_is_a_power_of_effort(power):
    values = {"r": 0.4, "K": 3e6, "q": 0.4 / 4e4**power, "b": power, "c0": 3000, "c1": 3500}
    result = fastpop.nash(fishery("r*x*(1 - x/K) - q*E^b*x", values, high=1e7), {"p": [500, 5e4]})

    def yield_at(effort):
        used = np.maximum(effort, 1e-9) / 4e4
        return 30 * used ** (power - 1) * np.maximum(1 - used**power, 0)

    assert result.undecided == 0
    assert result.read("msy") == pytest.approx(3e5)
    for price, efforts in zip((500, 5e4), result.effort[:, :, 0]):
        assert gain_by_deviating(yield_at, efforts, price, [3000, 3500], 4e4) < 1e-2 * price


@pytest.mark.parametrize("high", [1, 1e3, 1e7])
def test_a_range_that_is_far_out_does_not_matter(high):
    steep = fastpop.nash(fishery("r*x*(1 - (x/K)^20) - q*E*x", high=high)).to_dict()
    assert (steep["status"], steep["msy"]) == ("solved", pytest.approx(80 * 20 / 21**1.05))
    np.testing.assert_allclose(
        fastpop.nash(fishery(ALLEE, high=high)).effort, fastpop.nash(fishery(ALLEE)).effort, 1e-7
    )
    rivals = {"x": "x*(1 - (x/10)^2 - 0.03*y - q*E1)", "y": "0.8*y*(1 - y/8 - 0.13*x) - q*E2*y"}
    invaded = fastpop.nash(two_species(rivals, [[1, 2], [2, 1]], {}, high=20 * high))
    assert invaded.read("msy") == pytest.approx(3.85135, abs=1e-5)
