"""Many species: their fates against SciPy, an extinction threshold, and summaries that can be read."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fastpop
from fastpop import InputError
from fastpop.kernels.programs.program import Op
from fastpop.model.expression import nodes_of
from fastpop.model.passes.specialise import specialise
from tests.support import make_hybrid, make_map, python_rates


def competitors(n, seed=1, strength=1.4):
    interactions = np.random.default_rng(seed).uniform(0, strength, (n, n))
    interactions = (interactions + interactions.T) / 2
    np.fill_diagonal(interactions, 1)
    return interactions, fastpop.from_equations(
        {"N[i]": "N[i]*(1 - F*i/10 - sum(j, A[i,j]*N[j]))"},
        {"N": (0, 1)},
        parameters={"A": interactions, "F": 0},
        indices={"i": n, "j": n},
    )


@pytest.fixture(scope="module")
def ten():
    return fastpop.basins(competitors(10, seed=7, strength=2.4)[1], {}, samples=48)


@pytest.mark.slow
@pytest.mark.parametrize("n", [40, 70])
def test_the_survivors_of_a_large_community_are_scipys(n):
    interactions, model = competitors(n, strength=1.0)
    starts = np.random.default_rng(n).uniform(0.01, 1, (12, n))
    found = fastpop.basins(model, points=dict(zip(model.states, starts.T)))
    for start, number in zip(starts, found.attractor):
        run = solve_ivp(
            lambda t, u: 1 - interactions @ np.exp(u), (0, 1e5), np.log(start), "LSODA", rtol=1e-9
        )
        state = list(found.attractors[number].state.values())
        assert state == pytest.approx(np.exp(run.y[:, -1]), abs=1e-5)


def test_a_summary_gives_richness_and_biomass_with_the_commonest_first(ten):
    summary, counts = ten.to_dict(), np.bincount(ten.attractor)
    assert len(counts) > 2
    assert summary["unseen"] == np.count_nonzero(counts == 1) / 48 > 0
    for entry in summary["attractors"]:
        assert entry["richness"] == np.count_nonzero(list(entry["state"].values()))
        assert entry["biomass"] == pytest.approx(sum(entry["state"].values()))
    lines = str(ten).partition("\nid ")[2].splitlines()[1:]
    assert [counts[int(line.split()[0])] for line in lines] == sorted(counts, reverse=True)
    mean = np.mean([summary["attractors"][k]["richness"] for k in ten.attractor])
    assert f"Richness, of 10: {mean:.4g} on average" in str(ten)


def test_species_are_drawn_by_attractor_and_by_parameter(ten):
    def rows(figure):
        return [label.get_text() for label in figure.axes[0].get_yticklabels()]

    top = max(ten.attractors, key=lambda attractor: attractor.fraction)
    figure = fastpop.plot(ten)
    assert rows(figure) == list(top.mean)
    assert figure.axes[0].collections[1].get_array()[:, 0].filled(0).tolist() == [
        *top.mean.values()
    ]
    assert rows(fastpop.plot(ten, states=["N7", "N2"])) == ["N7", "N2"]

    orbits = fastpop.orbits(competitors(10)[1], {"F": [0.5, 0, 1]})
    drawn = fastpop.plot(orbits).axes[0].collections[1].get_array().filled(0)
    np.testing.assert_array_equal(drawn.T, orbits.read("mean")[[1, 0, 2]])
    panel = fastpop.plot(orbits, states=["N8"]).axes[0]
    assert "N8" in panel.get_ylabel()
    assert np.nanmax(panel.lines[0].get_ydata()) == orbits.read("maximum")[:, 7].max()


def test_a_picture_says_that_it_leaves_states_out():
    runs = {"one": fastpop.simulate(competitors(10)[1], 1)}
    assert "6 of 10 states" in fastpop.plot(runs).get_suptitle()
    assert [panel.get_ylabel() for panel in fastpop.plot(runs, states=["N9"]).axes] == ["N9"]
    with pytest.raises(InputError, match="unknown state 'N11'"):
        fastpop.plot(runs, states=["N11"])


def test_a_population_below_the_threshold_is_lost_for_good():
    rates, start = {"x": "x*(t - 10)", "y": "y"}, {"x": 1, "y": 1e-13}
    model = make_hybrid(rates, initial=start, parameters={"e": 1e-12}, extinction="e")
    assert fastpop.simulate(model, 20).final == {"x": 0, "y": 0}
    spared = fastpop.simulate(model.with_values({"e": 0.99 * math.exp(-50)}), 20).final
    assert spared == pytest.approx({"x": 1, "y": 1e-13 * math.exp(20)})
    assert fastpop.simulate(model.with_values({"e": 1.01 * math.exp(-50)}), 20).final["x"] == 0


def test_a_faint_survivor_is_pointed_out_unless_a_threshold_ends_it():
    ricker = {"x": "x*exp(5*(1 - x))"}
    least = math.exp(4) / 5 * math.exp(5 - math.exp(4))
    for analysis in (fastpop.orbits, fastpop.basins):
        found = analysis(make_map(ricker, (0, 12), initial={"x": 0.3}), {})
        assert found.to_dict()["faint"] == {"x": pytest.approx(least, rel=0.1)}
        assert "x survives a low of" in str(found)
    ended = fastpop.orbits(make_map(ricker, (0, 12), initial={"x": 0.3}, extinction=1e-12), {})
    assert (ended.kind, ended.read("maximum"), ended.to_dict()["faint"]) == ("equilibrium", 0, {})


def test_a_threshold_ends_a_boom_and_bust_in_every_start():
    rates = {"x": "x*(1 - x/6) - x*y/(1 + x)", "y": "y*(x/(1 + x) - 0.3)"}
    found = fastpop.basins(make_hybrid(rates, (0, 6), extinction=1e-3), {}, samples=32)
    assert [(one.survivors, one.without, one.fraction) for one in found.attractors] == [((), (), 1)]


@pytest.mark.parametrize(
    ("threshold", "message"), [(-1, "from 0"), (2, "range of x"), ("x", "state")]
)
def test_a_bad_threshold_is_refused(threshold, message):
    with pytest.raises(InputError, match=f"extinction.*{message}"):
        make_hybrid({"x": "-x"}, extinction=threshold)


@pytest.mark.slow
def test_the_fished_web_rests_where_scipy_does():
    web = fastpop.load_model("fished_food_web")
    fishing = [0.005, 0.2]
    for value, mean in zip(fishing, fastpop.orbits(web, {"F": fishing}).read("mean")):
        rates = python_rates(web.with_values({"F": value}))
        run = solve_ivp(
            lambda t, x, rates=rates: rates(t, np.abs(x)), (0, 5000), [0.2] * 8, rtol=1e-8
        )
        assert mean == pytest.approx(run.y[:, -1], abs=1e-4)


def test_too_many_states_are_refused_before_they_are_written_out():
    equations, indices = {"N[i]": "N[i]*(1 - sum(j, N[j]))"}, {"i": 9000, "j": 9000}
    with pytest.raises(fastpop.InputError, match="9000 states are over the limit of 500"):
        fastpop.from_equations(equations, {"N": (0, 1)}, indices=indices)


def test_a_sparse_matrix_loses_its_zero_terms():
    matrix = -np.eye(12) - 0.3 * np.eye(12, k=1)
    model = fastpop.lotka_volterra(np.ones(12), matrix, {f"x{i}": (0, 1) for i in range(12)})
    assert len(nodes_of(specialise(model)._rates, Op.PARAMETER)) == 12 + 23
    varied = specialise(model, {"a5_1": (-1, 0)})
    assert model._names["a5_1"] in nodes_of(varied._rates, Op.PARAMETER)
    [rest] = fastpop.basins(model, {}).attractors
    assert list(rest.state.values()) == pytest.approx(np.linalg.solve(-matrix, np.ones(12)))


@pytest.mark.slow
def test_five_hundred_patches_settle():
    """With r = 1 everywhere, diffusion has no effect at rest."""
    equations = {"N[i]": "N[i]*(1 - N[i]) + (N[i+1] + N[i-1] - 2*N[i])/2"}
    indices = {"i": {"values": 500, "ends": "ring"}}
    found = fastpop.basins(
        fastpop.from_equations(equations, {"N": (0, 1)}, indices=indices), samples=8
    )
    [rest] = found.attractors
    assert not found.undecided and list(rest.state.values()) == pytest.approx([1] * 500)
