"""Periodic states of models with seasons or timed events, against closed forms and SciPy."""

import math

import numpy as np
import pytest

import fastpop
from tests.continuation.test_planes import MODELS, curves, either_side
from tests.problems import oscillator
from tests.support import make_model, scipy_solution

YEARLY = '[dynamics]\nforcing_period = "1"\n'


@pytest.mark.slow
def test_a_seasonal_stock_invades_when_its_mean_growth_is_zero(tmp_path):
    model = make_model(
        {"x": "x*(a + 2*sin(2*pi*t) - x)"}, (0, 3), {"a": 1}, YEARLY + '[auxiliary]\nsize = "x"'
    )
    diagram = fastpop.branches(model, {"a": (-1, 2)}, output=tmp_path / "d.h5")
    [point] = diagram.points
    assert (point["species"], point["parameters"]) == ("x", pytest.approx({"a": 0}, abs=1e-8))
    assert [branch["kind"] for branch in diagram.branches] == ["equilibrium", "cycle"]
    rows = {key: values[diagram.rows["branch"] == 1] for key, values in diagram.rows.items()}
    growth = rows["parameters"][:, 0]
    np.testing.assert_allclose(rows["period"], 1)
    np.testing.assert_allclose(rows["auxiliary"][:, 0], growth, atol=2e-6)
    np.testing.assert_allclose(rows["spectrum_real"][:, 0], np.exp(-growth), atol=1e-7)
    assert rows["stable"].all() and (rows["maximum"] > 1.5 * rows["minimum"]).all()
    assert len(fastpop.plot(diagram).axes) == 2


def test_a_model_with_no_period_is_refused():
    model = make_model({"x": "x*(a*t - x)"}, (0, 3), {"a": 1})
    with pytest.raises(fastpop.InputError, match="forcing_period"):
        fastpop.branches(model, {"a": (0, 1)})


@pytest.mark.slow
def test_pulses_end_a_stock_when_they_take_all_its_growth():
    model = fastpop.load_model("pulsed_harvest")
    diagram = fastpop.branches(model, {"h": (0, 0.9)})
    assert diagram.points[0]["parameters"]["h"] == pytest.approx(1 - 1 / math.e)
    alive = diagram.rows["branch"] == 1
    kept = 1 - diagram.rows["parameters"][alive, 0]
    exact = (kept * math.e - 1) / (math.e - 1)
    np.testing.assert_allclose(diagram.rows["minimum"][alive, 0], exact, atol=1e-7)
    [path] = curves(fastpop.branches(model, {"h": (0, 0.9), "T": (0.2, 3)}), "invasion")
    np.testing.assert_allclose(path[:, 0], 1 - np.exp(-path[:, 1]), atol=1e-7)


@pytest.mark.slow
def test_a_map_with_good_and_bad_years_doubles_its_period():
    """Two steps make x become a x (1 - x), with a halving between."""
    rate = "if(mod(t, 2) < 0.5, x/2, 2*a*x*(1 - 2*x))"
    model = make_model(
        {"x": rate}, (0, 1), {"a": 2}, '[dynamics]\ntime = "discrete"\nforcing_period = "2"'
    )
    diagram = fastpop.branches(model, {"a": (0.5, 3.5)})
    found = [(p["type"], p["parameters"]["a"], p.get("period")) for p in diagram.points]
    exact = [
        ("branch_point", 1, None),
        ("period_doubling", 3, 2),
        ("period_doubling", 1 + 6**0.5, 4),
    ]
    assert found == [pytest.approx(point) for point in exact]


@pytest.mark.slow
def test_a_torus_is_born_where_the_mean_damping_is_zero():
    model = make_model(
        oscillator("a - b*(1 + tanh(wave))/2 - s"),
        (-2, 2),
        {"a": 0, "b": 1},
        YEARLY + '[definitions]\nwave = "sin(2*pi*t)"',
    )
    [point] = fastpop.branches(model, {"a": (-1, 1)}).points
    assert (point["type"], point["frequency"]) == ("torus", pytest.approx(1))
    [path] = curves(fastpop.branches(model, {"a": (-1, 1), "b": (0.1, 1)}), "torus")
    np.testing.assert_allclose(path[:, 0], path[:, 1] / 2, atol=2e-6)


@pytest.mark.slow
def test_measles_has_a_three_year_cycle_that_no_doubling_leads_to():
    rates = {
        "S": "0.02*(1 - S) - 1250*(1 + b*cos(2*pi*t))*S*I",
        "E": "1250*(1 + b*cos(2*pi*t))*S*I - 45.645*E",
        "I": "45.625*E - 73.02*I",
    }
    model = make_model(rates, {"S": (0, 0.2), "E": (0, 0.01), "I": (0, 0.01)}, {"b": 0}, YEARLY)
    diagram = fastpop.branches(model, {"b": (0.01, 0.11)})
    assert [(p["type"], round(p["period"])) for p in diagram.points] == [
        ("period_doubling", 1),
        ("fold", 3),
    ]
    fold = diagram.points[1]
    start, misses = list(fold["state"].values()), []
    for change in (0, -2e-3, 2e-3):
        at = model.with_values({"b": fold["parameters"]["b"] + change})
        years = [297, 298, 300] if change else [0, 1, 3]
        y = scipy_solution(at, start, years[-1], logarithms=True, rtol=1e-9, t_eval=years)
        misses.append(np.abs(y[0, 1:] / y[0, 0] - 1))
    assert misses[0][1] < 1e-5 and misses[1][1] > 0.02 and misses[2][1] < 1e-3 < misses[2][0]


@pytest.mark.slow
def test_each_curve_of_a_seasonal_predator_divides_two_behaviours():
    model = fastpop.load_model(str(MODELS / "seasonal_predation.toml"))
    diagram = fastpop.branches(model, {"eps": (0, 1), "K": (0.4, 1.5)})
    assert diagram.unexplained == ()

    def change(kind, period, eps, near):
        """The periods below and above where such a curve passes a strength, with 0 for a torus."""
        ids = [b["id"] for b in diagram.branches if b["kind"] == kind]
        on = np.isin(diagram.rows["branch"], ids) & np.isclose(diagram.rows["period"], period)
        path, states = diagram.rows["parameters"][on], diagram.rows["state"][on]
        row = np.linalg.norm(path - [eps, near], axis=1).argmin()
        points = dict(zip(("eps", "K"), np.transpose(either_side(path[row:], 0, 0.006))))
        found = fastpop.orbits(
            model.with_values(dict(zip("xy", states[row] * 1.001))), points=points
        )
        return np.nan_to_num(found.period).round().tolist()

    assert change("torus", 1, 0.1, 0.9) == [1, 0]
    assert change("period_doubling", 1, 0.8, 0.65) == [1, 2]
    assert change("fold", 2, 0.1, 1.05) == [0, 2]
    assert change("period_doubling", 2, 0.9, 0.95) == [2, 4]
    [path] = curves(diagram, "torus")  # With no seasons it starts at the Hopf point, K = 0.9.
    assert path[path[:, 0].argmin()] == pytest.approx([0, 0.9], abs=1e-6)


@pytest.mark.slow
def test_a_disease_that_could_grow_without_measure_is_still_absent():
    rates = {"S": "0.02*(1 - S) - 1800*S*I", "I": "I*(1800*S - 100)"}
    pulses = '[[events]]\nevery = "1"\nset = { S = "(1 - p)*S" }'
    model = make_model(rates, {"S": (0, 1), "I": (0, 0.01)}, {"p": 0}, pulses)
    diagram = fastpop.branches(model, {"p": (0, 0.9)}, cycles=False)
    free = diagram.rows["state"][:, 1] == 0
    p, gain = diagram.rows["parameters"][free, 0], math.expm1(0.02)
    np.testing.assert_allclose(diagram.rows["state"][free, 0], (1 - p) * gain / (gain + p), 1e-6)
    assert [point["type"] for point in diagram.points if not point["state"]["I"]] == [
        "branch_point"
    ]
