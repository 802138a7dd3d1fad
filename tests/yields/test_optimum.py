"""The best setting, against closed forms and SciPy."""

import json
import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import fastpop
from fastpop import InputError


def stock(rate, catch="F*x", scale=1.2, **more):
    more.setdefault("parameters", {"F": 0.1, "G": 0})
    return fastpop.from_equations(
        {"x": rate}, {"x": (0, scale)}, auxiliary={"catch": catch}, **more
    )


ALLEE = stock("x*(5*x - 1)*(1 - x) - F*x")
WEB = fastpop.from_equations(
    {"x": "x*(1 - x - y - F)", "y": "y*(x - 0.3 - G)"},
    {"x": (0, 1), "y": (0, 1)},
    parameters={"F": 0, "G": 0},
    auxiliary={"catch": "F*x + G*y"},
)


@pytest.mark.parametrize("high", [1, 2000])
def test_the_best_yield_of_an_allee_stock_sits_beside_its_fold(high):
    found = fastpop.optimum(ALLEE, "catch", {"F": (0, high)})
    x = (6 + math.sqrt(21)) / 15
    effort = (5 * x - 1) * (1 - x)
    assert (found.parameters["F"], found.mean["x"]) == pytest.approx((effort, x), rel=1e-6)
    assert found.value == pytest.approx(effort * x, rel=1e-10)
    assert found.collapse["parameters"]["F"] == pytest.approx(0.8, abs=2e-6 * high)
    assert found.collapse["distance"] == pytest.approx((0.8 - effort) / high, abs=2e-6)
    assert found.collapse["lost"] == ["x"]
    assert found.share == pytest.approx(x / 1.2, abs=0.01)  # The threshold is at 1.2 - x.


def test_a_quota_is_best_on_the_brink():
    found = fastpop.optimum(stock("x*(1 - x) - F", "F*(x > 0)"), "catch", {"F": "0:1"})
    assert found.value == pytest.approx(0.25, rel=1e-6)
    assert found.share == pytest.approx(0.7 / 1.2, abs=0.01)
    assert "on the brink of a collapse: the loss of x" in str(found)


def test_a_fall_to_a_lower_state_is_a_collapse():
    model = stock("0.5*x*(1 - x/10) - F*x^2/(1 + x^2)", "F*x^2/(1 + x^2)", 12)
    found = fastpop.optimum(model, "catch", {"F": (0.1, 2)}, above={"x": 6})
    fold = minimize_scalar(lambda x: -0.5 * (1 - x / 10) * (1 + x * x) / x, bounds=(3, 7))
    assert (found.value, found.minimum["x"]) == pytest.approx((1.2, 6), rel=1e-6)
    assert found.collapse["parameters"]["F"] == pytest.approx(-fold.fun, rel=1e-5)
    assert (found.collapse["falls"], found.collapse["lost"]) == (["x"], [])


@pytest.mark.parametrize("seed", range(4))
def test_the_highest_of_many_hills_is_found(seed):
    a, b = np.random.default_rng(seed).uniform(15, 60, 2)
    values = {"F": 0.1, "a": a, "b": b}
    model = stock("x*(1 - x) - F*x", "F*x*(3 + sin(a*F) + cos(b*F))", parameters=values)
    effort = np.linspace(0, 1, 1_000_001)
    catch = effort * (1 - effort) * (3 + np.sin(a * effort) + np.cos(b * effort))
    assert fastpop.optimum(model, "catch", {"F": (0, 1)}).value == pytest.approx(catch.max(), 1e-8)


@pytest.mark.slow
def test_requirements_hold_back_two_efforts():
    vary = {"F": (0, 1), "G": (0, 0.6)}
    free = fastpop.optimum(WEB, "catch", vary)
    assert (free.value, free.parameters["F"]) == pytest.approx((0.25, 0.5), rel=1e-5)
    # With y held at a level, the catch is x (1 - x) - 0.3 y, whose best x is 0.5.
    held = fastpop.optimum(WEB, "catch", vary, above={"y": 0.2})
    assert held.value == pytest.approx(0.19, rel=1e-5)
    assert list(held.parameters.values()) == pytest.approx([0.3, 0.2], abs=2e-3)
    assert held.collapse["lost"] == ["y"]
    assert held.collapse["distance"] == pytest.approx(0.2 / math.hypot(1, 0.6), rel=0.02)
    kept = fastpop.optimum(WEB, "catch", {"F": (0, 1)}, survive=["y"])
    assert (kept.value, kept.survivors) == (pytest.approx(0.21, rel=1e-5), ("x", "y"))


def test_a_requirement_that_nothing_meets_gives_no_setting():
    found = fastpop.optimum(ALLEE, "catch", {"F": (0, 1)}, above={"x": 1.1})
    assert (found.parameters, found.value) == (None, None)
    assert "No setting was found" in str(found)


@pytest.mark.slow
def test_a_pulsed_catch_is_best_at_half_the_growth_between_pulses():
    event = {"every": 2, "set": {"x": "(1 - F)*x"}, "add": {"catch": "F*x"}}
    found = fastpop.optimum(stock("x*(1 - x)", "0", events=[event]), "catch", {"F": (0, 1)})
    assert (found.kind, found.value) == ("cycle", pytest.approx(math.tanh(0.5) / 2, rel=1e-7))
    assert found.parameters["F"] == pytest.approx(1 - math.exp(-1), rel=1e-3)
    assert found.collapse["parameters"]["F"] == pytest.approx(1 - math.exp(-2), rel=1e-3)


@pytest.mark.slow
def test_a_conserved_total_can_be_chosen():
    model = fastpop.from_equations(
        {"n": "0.2*p + F*p - n*p", "p": "n*p - 0.2*p - F*p"},
        {"n": (0, 2), "p": (0, 2)},
        parameters={"F": 0},
        initial={"n": 0.5, "p": 0.5},
        auxiliary={"catch": "F*p"},
    )
    assert fastpop.optimum(model, "catch", {"F": (0, 1)}).value == pytest.approx(0.16)
    [total] = fastpop.equilibria(model).totals
    found = fastpop.optimum(model, "catch", {"F": (0, 1), total["name"]: (0.5, 1.4)})
    assert (found.value, found.share) == pytest.approx((0.36, 1))


@pytest.mark.slow
def test_the_command_prints_json(command):
    done = command("optimum ricker --maximise catch --vary h=0:1 --set r=1.5 --above N=0.1 --json")
    best = minimize_scalar(lambda s: s - s * math.exp(1.5 * (1 - s)), bounds=(0, 1))
    found = json.loads(done.stdout)
    assert found["value"] == pytest.approx(-best.fun)
    assert found["parameters"] == {"h": pytest.approx(1 - math.exp(-1.5 * (1 - best.x)), 1e-4)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"maximise": "cath"}, "Did you mean 'catch'"), ({"vary": {}}, "parameters to vary"),
     ({"vary": {"x": (0, 1)}}, "unknown parameter 'x'"), ({"vary": {"F": "1:1"}}, "the width"),
     ({"survive": ["z"]}, "unknown population 'z'"), ({"above": {"F": 1}}, "state or formula 'F'"),
     ({"above": {"x": math.nan}}, "above x"), ({"samples": 0}, "samples"),
     ({"model": fastpop.load_model("may_leonard"), "vary": {}}, r"no \[auxiliary\] formula")],
)  # fmt: skip
def test_bad_input_is_explained(changes, message):
    with pytest.raises(InputError, match=message):
        fastpop.optimum(**{"model": ALLEE, "maximise": "catch", "vary": {"F": (0, 1)}} | changes)
