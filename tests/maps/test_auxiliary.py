"""Auxiliary formulas in the long run, against closed forms and SciPy."""

import csv

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fastpop
from fastpop.model.games.game import at_one_setting


def stock(rate, auxiliary, scale=1.0, **more):
    more.setdefault("parameters", {"F": 0.2})
    return fastpop.from_equations({"x": rate}, {"x": (0, scale)}, auxiliary=auxiliary, **more)


def test_a_yield_curve_is_in_the_file_the_table_and_the_picture(tmp_path):
    model = stock(
        "x*(1 - x) - F*x", {"catch": "F*x", "discounted": "exp(-t)*F*x", "size": "log(x)"}
    )
    found = fastpop.orbits(model, {"F": "0.1:1.3:5"})
    effort = found.axes["F"]
    exact = effort * np.maximum(1 - effort, 0)
    np.testing.assert_allclose(found.auxiliary["catch"][[0, 1, 2, 4]], exact[[0, 1, 2, 4]])
    assert np.isnan(found.auxiliary["discounted"]).all()
    found.to_csv(tmp_path / "map.csv")
    with (tmp_path / "map.csv").open() as file:
        row = next(csv.DictReader(file))
    assert (
        float(row["auxiliary_catch"])
        == float(row["auxiliary_maximum_catch"])
        == pytest.approx(0.09)
    )
    assert "mean catch" in [panel.get_ylabel() for panel in fastpop.plot(found).axes]

    [rest] = fastpop.basins(model, {"x": "0.1:1:4"}).attractors
    assert rest.auxiliary["catch"] == pytest.approx(0.16)
    assert [e.auxiliary["catch"] for e in fastpop.equilibria(model)] == pytest.approx([0, 0.16])


def test_on_a_threshold_the_catch_is_the_surplus():
    harvest = "F*x*heav(x - 0.4)"
    model = stock(f"x*(1 - x) - {harvest}", {"catch": harvest}, parameters={"F": 2})
    [sliding] = [e for e in fastpop.equilibria(model) if e.sliding]
    assert sliding.auxiliary["catch"] == pytest.approx(0.4 * 0.6)


@pytest.mark.slow
@pytest.mark.parametrize("size, pace", [(1, 1), (1e6, 1e-3)])
def test_a_cycle_agrees_with_scipy(size, pace):
    equations = {"x": "p*(x*(1 - x/(4*s)) - x*y/(s + x))", "y": "p*(x*y/(s + x) - y/2)"}
    formulas = {"eaten": "x*y/(s + x)/s", "partial": "log(x - s)", "open": "heav(x - s)"}
    ranges, values = {"x": (0, 4 * size), "y": (0, 4 * size)}, {"s": size, "p": pace}
    model = fastpop.from_equations(equations, ranges, parameters=values, auxiliary=formulas)
    [cycle] = fastpop.basins(model, {}).attractors

    def rates(_, u):
        x, y = u
        return x * (1 - x / 4) - x * y / (1 + x), x * y / (1 + x) - y / 2

    times = np.linspace(1000, 1000 + cycle.period * pace, 20001)[:-1]
    x, y = solve_ivp(rates, (0, times[-1]), (2, 2), "DOP853", times, rtol=1e-11, atol=1e-13).y
    eaten = x * y / (1 + x)
    ours = cycle.auxiliary, cycle.auxiliary_minimum, cycle.auxiliary_maximum
    exact = eaten.mean(), eaten.min(), eaten.max()
    assert [part["eaten"] for part in ours] == pytest.approx(exact, rel=1e-4)
    assert [part["open"] for part in ours] == pytest.approx([np.mean(x > 1), 0, 1], abs=2e-4)
    assert np.isnan(cycle.auxiliary["partial"])


@pytest.mark.slow
def test_a_pulsed_catch_has_a_mean_for_each_unit_of_time():
    pulse = {"set": {"x": "(1 - F)*x"}, "add": {"catch": "F*x"}}
    model = stock("x*(1 - x)", {"catch": "0"}, events=[{"every": 2, **pulse}])
    found = fastpop.orbits(model, {"F": "0.1:0.7:4"})
    share, growth = found.axes["F"], np.exp(2)
    before = ((1 - share) * growth - 1) / ((1 - share) * (growth - 1))
    np.testing.assert_allclose(found.auxiliary["catch"], share * before / 2, rtol=1e-6)

    model = stock("x*(1 - x)", {"catch": "0"}, events=[{"when": "x >= 0.6", **pulse}])
    after = 0.6 * (1 - share)
    wait = np.log(0.6 / 0.4 * (1 - after) / after)
    found = fastpop.orbits(model.with_values({"x": 0.1}), {"F": "0.1:0.7:4"})
    np.testing.assert_allclose(found.auxiliary["catch"], 0.6 * share / wait, rtol=1e-6)


@pytest.mark.slow
def test_seasons_and_a_sliding_stretch():
    """At the threshold the catch is the surplus, which follows the season."""
    harvest = "F*x*heav(x - 0.4)"
    rate = f"(1 + 0.5*sin(2*pi*t))*x*(1 - x) - {harvest}"
    formulas = {"catch": harvest, "season": "1 + cos(2*pi*t)"}
    found = fastpop.orbits(stock(rate, formulas, parameters={"F": 2}, forcing_period=1), {})
    names = "auxiliary", "auxiliary_minimum", "auxiliary_maximum"
    exact = [[0.24, 1], [0.12, 0], [0.36, 2]]
    np.testing.assert_allclose([found.read(name) for name in names], exact, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("catch", ["3*x", "3*abs(x)"])
def test_a_ricker_map_has_a_mean_of_one_in_rest_cycles_and_chaos(catch):
    model = stock("x*exp(F*(1 - x))", {"catch": catch}, 3, time="discrete")
    found = fastpop.orbits(model, {"F": [1.5, 2.3, 2.6, 3.0]})
    assert found.kind.tolist() == ["equilibrium", "cycle", "cycle", "chaos"]
    np.testing.assert_allclose(found.auxiliary["catch"], 3, rtol=1e-3)
    for end in ("minimum", "maximum"):
        np.testing.assert_allclose(found.read(f"auxiliary_{end}"), 3 * found.read(end), rtol=1e-3)


@pytest.mark.slow
def test_an_event_in_a_map_adds_to_its_step():
    """The stock is 1 after every step, and a fifth of it is taken in one step of three."""
    event = {"every": 3, "set": {"x": "(1 - F)*x"}, "add": {"catch": "F*x"}}
    found = fastpop.orbits(stock("1", {"catch": "0.5"}, 2, time="discrete", events=[event]), {})
    names = "auxiliary", "auxiliary_minimum", "auxiliary_maximum"
    assert [found.read(name)[0] for name in names] == pytest.approx([0.5 + 0.2 / 3, 0.5, 0.7])


@pytest.mark.slow
def test_efforts_from_the_game_are_used(tmp_path):
    base = fastpop.load_model("three_competitors:fishery")
    species, effort = base.states[0], base._fishery.effort[0]
    (path := tmp_path / "model.toml").write_text(
        f'{base.text}\n[auxiliary]\nh = "{effort}*{species}"'
    )
    model = fastpop.load_model(f"{path}:fishery")
    found = fastpop.orbits(model, {"p3": "10:20:2"}, effort="nash")
    for price, mean, catch in zip([10, 20], found.read("mean")[:, 0], found.auxiliary["h"]):
        held = at_one_setting(model.with_values({"p3": price}), "nash")
        assert catch == pytest.approx(held.parameters[effort] * mean)


@pytest.mark.parametrize(
    "change, message",
    [({"add": {"cath": "x"}}, "adds to an unknown auxiliary formula 'cath'"),
     ({"set": {"x": "x", "catch": "catch + x"}}, "Write add"),
     ({"add": {"catch": "q"}}, "unknown name 'q'")],
)  # fmt: skip
def test_a_faulty_addition_is_explained(change, message):
    with pytest.raises(fastpop.InputError, match=message):
        stock("x", {"catch": "0"}, events=[{"every": 1, "set": {"x": "x/2"}} | change])


def test_a_map_with_a_condition_has_its_catch_and_the_fixed_points_where_that_is_idle():
    event = {"when": "x > F", "set": {"x": "F"}, "add": {"catch": "x - F"}}
    model = stock("2*x/(1 + x)", {"catch": "0"}, 3, time="discrete", events=[event])
    found = fastpop.equilibria(model)
    assert [e.state["x"] for e in found] == pytest.approx([0, 0.2, 1])
    assert [e.auxiliary["catch"] for e in found] == pytest.approx([0, 0.4 / 1.2 - 0.2, 0])
    assert [e.eigenvalues[0] for e in found] == pytest.approx([2, 0, 0.5])


def test_each_basin_has_its_catch_at_each_parameter(tmp_path):
    model = stock("x*(5*x - 1)*(1 - x) - F*x", {"catch": "F*x"}, parameters={"F": 0, "G": 0})
    found = fastpop.basins(model, {"x": [0.1, 0.9, 1], "F": "0.1:0.9:5"})
    effort = found.axes["F"][:4]
    exact = np.append(effort * (0.6 + np.sqrt(0.16 - effort / 5)), 0)
    best = [
        max(attractor["auxiliary"]["catch"] for attractor in entry["attractors"])
        for entry in found.to_dict()["by_parameter"]
    ]
    np.testing.assert_allclose(best, exact, atol=1e-9)
    found.to_csv(tmp_path / "map.csv")
    rows = list(csv.DictReader((tmp_path / "map.csv").read_text().splitlines()))
    catches = [float(row["auxiliary_maximum_catch"]) for row in rows]
    np.testing.assert_allclose(catches, [*0 * exact, *exact, *exact], atol=1e-9)
    key = fastpop.plot(found, at={"F": 0.1}).axes[0].get_legend()
    assert key.get_texts()[0].get_text() == f"mean catch = {exact[0]:.4g}"
    for result in found, fastpop.basins(model, {"F": "0.1:0.9:9"}, samples=20):
        dots = fastpop.plot(result).axes[1].collections[1].get_offsets()
        assert dots[:, 1].max() == pytest.approx(exact[3])
    plane = fastpop.basins(model, {"F": [0.1, 0.3], "x": [0.1, 0.9]}, points={"G": [0, 1, 2]})
    means = fastpop.plot(plane, at={"x": 0.9}).axes[1].collections[0].get_array()
    np.testing.assert_allclose(means, np.tile(exact[:2] / 2, (3, 1)), atol=1e-9)


@pytest.mark.slow
def test_branches_give_the_formulas_at_rest_and_round_cycles(tmp_path):
    """A Hopf normal form, whose cycle has the radius sqrt(F)."""
    rates = {"x": "F*x - y - x*(x^2 + y^2)", "y": "x + F*y - y*(x^2 + y^2)"}
    model = fastpop.from_equations(
        rates, dict.fromkeys(rates, (-2, 2)), parameters={"F": 0}, auxiliary={"h": "F + x^2"}
    )
    fastpop.branches(model, {"F": (-1, 1)}, output=tmp_path / "b.h5")
    diagram = fastpop.open_result(tmp_path / "b.h5")
    rows, moving = diagram.rows, np.isfinite(diagram.rows["period"])
    assert diagram.formulas == ("h",) and 0 < moving.mean() < 1
    for key, part in ("auxiliary", 0.5), ("auxiliary_minimum", 0), ("auxiliary_maximum", 1):
        exact = rows["parameters"] * (1 + part * moving[:, None])
        np.testing.assert_allclose(rows[key], exact, atol=1e-6 if part == 0.5 else 1e-3)
    diagram.to_csv(tmp_path / "b.csv")
    assert "auxiliary_maximum_h" in (tmp_path / "b.csv").read_text().splitlines()[0]
    assert fastpop.plot(diagram).axes[2].get_ylabel() == "mean h"

    ricker = stock("x*exp(F*(1 - x))", {"catch": "3*x"}, 3, time="discrete")
    rows = fastpop.branches(ricker, {"F": (1.5, 2.6)}).rows
    alive = rows["state"][:, 0] > 0
    assert np.nanmax(rows["period"]) == 4
    np.testing.assert_allclose(rows["auxiliary"][alive], 3, rtol=1e-6)
    np.testing.assert_allclose(rows["auxiliary_maximum"], 3 * rows["maximum"])
