"""A term that a parameter of zero switches off changes no answer."""

import pickle

import numpy as np
import pytest

import fastpop
from fastpop.running.grid import make_grid
from tests.support import make_model, scipy_solution, states_of

EQUATIONS = {"N": "N*(1 - N/K) - N*P/(1 + 0.5*N)", "P": "0.5*N*P/(1 + 0.5*N) - 0.4*P - H"}
HARVESTED = make_model(EQUATIONS, (0, 10), {"K": 80, "H": 0})


def test_a_quota_of_zero_causes_no_extinction_in_a_deep_trough():
    exact = scipy_solution(HARVESTED, [5, 5], 500, logarithms=True)[:, -1]
    np.testing.assert_allclose(
        list(fastpop.simulate(HARVESTED, 500).final.values()), exact, rtol=1e-5
    )
    varied = fastpop.ensemble(HARVESTED, [[5, 5]] * 2, 500, parameters={"H": [0, 0.01]}, rtol=1e-10)
    np.testing.assert_allclose(varied.final, [exact, [80, 0]], rtol=1e-5)


def test_its_cycle_is_labelled_and_a_varied_quota_still_counts():
    model = HARVESTED.with_values({"K": 30})
    assert fastpop.orbits(model).kind == "cycle"
    assert fastpop.basins(model, {"H": [0.01]}).attractors[0].survivors == ("N",)


def test_another_process_gets_the_same_equations():
    model = make_grid(HARVESTED, {}).model
    assert pickle.loads(pickle.dumps(model))._rates == model._rates != HARVESTED._rates


def test_a_season_of_no_strength_leaves_equilibria():
    model = fastpop.from_equations(
        {"x": "x*(1 + a*sin(t) - x)"}, {"x": (0, 2)}, parameters={"a": 0}, forcing_period="2*pi"
    )
    assert states_of(fastpop.equilibria(model)).ravel() == pytest.approx([0, 1])
    assert fastpop.orbits(model, {"a": [0, 0.5]}).kind.tolist() == ["equilibrium", "cycle"]
