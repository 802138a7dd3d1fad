import csv
import json
from pathlib import Path

import numpy as np
import pytest
import xarray
from scipy.optimize import LinearConstraint, linprog, minimize

import fastpop
from fastpop import InputError, Status
from fastpop.maps import runner
from fastpop.model.tomlfile import read_model
from tests.support import make_model, states_of

GAMES = json.loads((Path(__file__).parent.parent / "reference" / "games.json").read_text())
FISHERY = fastpop.load_model("three_competitors:fishery")
TABLE = """[fishery]
species = ["x"]
effort = ["E"]
catchability = ["q"]
price = ["p"]
cost = ["c1", "c2"]
floor = "F"
"""
VALUES = {"r": 2, "K": 100, "q": 0.1, "E": 0, "p": 1, "c1": 1, "c2": 2, "F": 0}
SCHAEFER = make_model({"x": "r*x*(1 - x/K) - q*E*x"}, (0, 100), VALUES, TABLE)


def game(growth, rivalry, q, price, cost, floor):
    """A model whose first len(q) stocks are harvested."""
    n, s = len(growth), len(q)
    arrays = {
        "r": growth,
        "B": rivalry,
        "q": q,
        "p": price,
        "c": cost,
        "F": floor,
        "E": np.zeros(s),
    }
    values = {
        k + "_".join(map(str, at)): float(v)
        for k, a in arrays.items()
        for at, v in np.ndenumerate(a)
    }
    equations = {
        f"x{i}": f"x{i}*(r{i}"
        + "".join(f" - B{i}_{j}*x{j}" for j in range(n))
        + f" - q{i}*E{i}" * (i < s)
        + ")"
        for i in reversed(range(n))
    }
    letters = {"species": "x", "effort": "E", "catchability": "q", "price": "p", "floor": "F"}
    table = {key: [f"{letter}{k}" for k in range(s)] for key, letter in letters.items()}
    table["cost"] = [[f"c{i}_{k}" for k in range(s)] for i in range(len(cost))]
    return make_model(
        equations,
        (0, 1),
        values,
        "[fishery]\n" + "\n".join(f"{k} = {json.dumps(v)}" for k, v in table.items()),
    )


@pytest.mark.parametrize("case", GAMES, ids=lambda case: f"{case['price']}{case['floor']}")
def test_every_reference_game(case):
    name, _, preset = case["model"].partition(":")
    text = fastpop.load_model(name).text
    if len(case["cost"]) == 3:
        text = text.replace('"c2"]', '"c2", "c3"]').replace("floor = 0", "floor = 0\nc3 = 0")
    values = {f"{k[0]}{i}": v for k in ("price", "cost") for i, v in enumerate(case[k], 1)}
    model = read_model(text, name, preset or None).with_values(values | {"floor": case["floor"]})
    for solution in case.keys() & {"exact", "published_lcp", "published_formula"}:
        found = fastpop.nash(model, solution=solution).to_dict()
        assert (found["status"], found["concave"]) == ("solved", case["concave"])
        for key, expected in case[solution].items():
            np.testing.assert_allclose(found[key], expected, rtol=1e-7, atol=1e-10)
    if not case["concave"]:
        refused = fastpop.nash(model).to_dict()
        assert (refused["status"], refused["effort"], refused["profit"]) == (
            "not_concave",
            None,
            None,
        )


def test_one_stock_matches_cournot_and_the_textbook_benchmarks():
    found = fastpop.nash(SCHAEFER).to_dict()
    np.testing.assert_allclose(found["effort"], [[20 / 3], [14 / 3]])
    assert found["owner_effort"] == pytest.approx([9])
    assert (found["owner_profit"], found["msy"]) == pytest.approx((40.5, 50))
    assert found["price_of_anarchy"] == pytest.approx(40.5 / (0.5 * (400 + 196) / 9))
    assert (found["stability"], found["on_floor"]) == ("stable", [False])


@pytest.mark.parametrize("seed", range(60))
def test_scipy_finds_no_better_deviation_in_random_games(seed):
    random = np.random.default_rng(seed)
    s, m = random.integers(1, 6, 2)
    n = s + random.integers(2)
    rivalry = np.eye(n) + random.uniform(-0.25, 0.35, (n, n)) * (1 - np.eye(n))
    unfished = random.uniform(0.3, 2, n)
    q = random.uniform(0.5, 1, s)
    price = random.uniform(1, 2, s)
    cost = random.choice([0.05, 0.3, 1.5], (m, s))  # Few values, so that ties are common.
    floor = np.append(unfished[:s] * random.choice([0, 0, 0.6, 1, 1.2], s), np.zeros(n - s))
    result = fastpop.nash(game(rivalry @ unfished, rivalry, q, price, cost, floor[:s]))
    impact = np.linalg.inv(rivalry)[:, :s] * q
    curvature = (price * q)[:, None] * impact[:s]
    if np.linalg.eigvalsh(curvature + curvature.T).min() <= 0:
        assert result.status == Status.NOT_CONCAVE
    elif not linprog(np.zeros(s), impact, unfished - floor).success:
        assert result.status == Status.INFEASIBLE
    else:
        assert result.status == Status.OK
        assert result.effort.min() >= 0
        assert (unfished - impact @ result.effort.sum(axis=0) - floor).min() > -1e-9
        for own, costs, profit in zip(result.effort, cost, result.profit):
            left = unfished - impact @ (result.effort.sum(axis=0) - own)
            best = minimize(
                lambda e, left=left, costs=costs: -e @ (price * q * (left - impact @ e)[:s] - costs),
                own + 0.1, method="SLSQP", bounds=[(0, None)] * s, tol=1e-13,
                constraints=LinearConstraint(impact, ub=left - floor + 1e-10),
            )  # fmt: skip
            assert -best.fun == pytest.approx(profit, abs=1e-6)


def test_the_papers_solution_leaves_a_gain_of_a_few_percent():
    found = fastpop.nash(FISHERY, solution="published_lcp").to_dict()
    assert (np.abs(np.divide(found["gain"], found["profit"]) - 0.055) < 0.03).all()
    tied = fastpop.nash(SCHAEFER.with_values({"c2": 1}), solution="published_formula").to_dict()
    assert tied["gain"] == pytest.approx([0, 0], abs=1e-10)


@pytest.mark.parametrize(("money", "fish"), [(1e6, 1), (1, 1e-6), (1e-9, 1e12)])
def test_units_do_not_matter(money, fish):
    def solved(money, fish):
        factors = {"p": money / fish, "c1": money, "c2": money, "K": fish, "floor": fish}
        factors |= {f"c{i}{j}": 1 / fish for i in "123" for j in "123"}
        model = FISHERY.with_values({"floor": 100})
        values = {k: v * factors.get(k, factors.get(k[0], 1)) for k, v in model.parameters.items()}
        return fastpop.nash(
            model.with_values({k: v for k, v in values.items() if k[0] != "E"}),
            {"p3": np.geomspace(0.01, 99, 50) * money / fish},
        )

    plain, scaled = solved(1, 1), solved(money, fish)
    assert len(plain.outcomes) > 1
    np.testing.assert_array_equal(scaled.status, plain.status)
    np.testing.assert_allclose(scaled.effort, plain.effort, rtol=1e-9, atol=1e-11)
    np.testing.assert_allclose(scaled.stock / fish, plain.stock, rtol=1e-9)


def test_games_with_nothing_to_gain_or_no_solution():
    result = fastpop.nash(
        SCHAEFER,
        points={"p": [0, 1, 1, 1], "q": [0.1, 0, 0.1, 0.1], "F": [0, 0, 101, 0], "r": [2, 2, 2, 0]},
    )
    assert result.status.tolist() == [Status.OK, Status.OK, Status.INFEASIBLE, Status.SINGULAR]
    np.testing.assert_array_equal(result.effort.sum(axis=(1, 2)), [0, 0, np.nan, np.nan])


def test_the_summary_gives_entry_prices_and_floors_and_exports_every_cell(
    command, model_file, tmp_path
):
    model_file(SCHAEFER.text)
    made = command("nash model.toml --set F=50 --grid p=2:0.01:40 -o n.h5 --json")
    events = {
        (t["event"], t.get("fisherman")): t["parameters"]["p"]
        for t in json.loads(made.stdout)["thresholds"]
    }
    assert [
        events["enters", 1],
        events["enters", 2],
        events["reaches_floor", None],
    ] == pytest.approx([0.1, 0.3, 0.6])
    assert "p = 0.3  fisherman 2 enters" in command("summary n.h5 --csv n.csv").stdout
    rows = list(csv.DictReader((tmp_path / "n.csv").read_text().splitlines()))
    with xarray.open_dataset(tmp_path / "n.h5", engine="h5netcdf") as data:
        assert data.effort.dims == ("p", "fisherman", "species")
        assert [float(row["effort_2_x"]) for row in rows] == data.effort.sel(
            fisherman=2, species="x"
        ).values.tolist()
    assert (rows[0]["p"], rows[0]["status"], rows[0]["on_floor_x"]) == ("2.0", "solved", "1")


@pytest.mark.parametrize(
    ("axes", "count"), [({}, 9), ({"p1": "1:99:9"}, 9), ({"p1": "1:99:9", "floor": "0:900:7"}, 17)]
)
def test_any_axes_can_be_printed_and_drawn(tmp_path, axes, count):
    result = fastpop.nash(FISHERY, axes)
    assert "profit" in str(result)
    assert len(fastpop.plot(result, tmp_path / "game.png").axes) == count


def test_a_cell_does_not_depend_on_its_neighbours(monkeypatch):
    axes = {"p1": "0.01:40:31:log", "floor": "0:300:7", "r1": [0.4, 0.5]}
    expected = fastpop.nash(FISHERY, axes)
    monkeypatch.setattr(runner, "tile_size", lambda grid: 1)
    result = fastpop.nash(FISHERY, axes)
    for name in ("status", "effort", "price_of_anarchy", "msy", "stability"):
        np.testing.assert_array_equal(result.read(name), expected.read(name))


def test_the_games_efforts_drive_the_dynamics():
    prices = {"p1": [1, 1000, 100], "p2": [2, 1079, 2], "p3": [3, 1090, 3]}
    stocks = fastpop.nash(FISHERY, points=prices).stock
    result = fastpop.basins(FISHERY, points=prices, samples=50, effort="nash")
    np.testing.assert_allclose(states_of(result.attractors), stocks[:2], rtol=1e-8)
    assert result.attractors[1].survivors == ("x1", "x2")
    assert (result.status == np.array([[Status.OK], [Status.OK], [Status.NOT_CONCAVE]])).all()
    np.testing.assert_allclose(
        fastpop.orbits(FISHERY, points=prices, effort="nash").read("mean"), stocks, rtol=1e-8
    )
    assert list(fastpop.simulate(FISHERY, 3000, effort="nash").final.values()) == pytest.approx(
        stocks[0]
    )
    np.testing.assert_allclose(states_of(fastpop.equilibria(FISHERY, effort="nash"))[-1], stocks[0])
    with pytest.raises(InputError, match="not concave"):
        fastpop.simulate(FISHERY.with_values({"p1": 100}), 1, effort="nash")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("- q*E*x", "- q*E*x - 3*x/(1 + x)", "the term '3*x/(1 + x)' is not linear"),
     ("(1 - x/K)", "(1 - (x/K)^r)", "'(x/K)^r'"), ("- q*E*x", "- q*E*x*x", "'q*E*x*x'"),
     ("- q*E*x", "- q*E*x + 0.5", "the term '0.5' is not proportional to x"),
     ("- q*E*x", "", "its effort, E, is not in it"), ("- q*E*x", "- q*E*x*sin(t)", "depends on t"),
     ('["p"]', '["p", "r"]', "length is 2"), ('["p"]', '["P"]', "Did you mean 'p'"),
     ('"c2"]', '["c1", "c2"]]', "length is 2"), ('price = ["p"]', "", "'price' is missing"),
     ('["p"]', '["E"]', "named twice"), ('"c1" = 1', '"c1" = -1', "c1 is a cost"),
     (TABLE, "", "no [fishery] table")],
    ids=lambda text: text[:20],
)  # fmt: skip
def test_a_model_that_does_not_define_the_papers_game_is_explained(old, new, message):
    with pytest.raises(InputError) as error:
        fastpop.nash(read_model(SCHAEFER.text.replace(old, new), "m"), solution="published_lcp")
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [("--set p1=-1", "p1 is a price"), ("--grid q1=-1:1:3 -o n.h5", "catchability"),
     ("--set E1=2", "game chooses"), ("--grid x1=1:2:3 -o n.h5", "is a state"),
     ("--grid p1=1:2:3", "needs -o"), ("--solution best", "unknown solution")],
)  # fmt: skip
def test_bad_options_are_refused(command, options, message):
    ended = command(f"nash three_competitors {options}")
    assert ended.returncode == 2
    assert message in ended.stderr


def test_a_catchability_that_the_equation_contradicts_is_pointed_out(model_file):
    text = fastpop.load_model("three_competitors").text.replace("- q1*E1", "- 2*q1*E1")
    with pytest.warns(UserWarning, match="takes 0.2 of x1 .* q1 = 0.1"):
        fastpop.nash(fastpop.load_model(model_file(text)))
