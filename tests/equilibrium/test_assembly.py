"""Partial lists of equilibria, against a search of every face and against algebra."""

import itertools

import numpy as np
import pytest

import fastpop
from fastpop.equilibrium import assembly


def competition(n, seed, strength=2.0, **more):
    matrix = np.random.default_rng(seed).uniform(0, strength, (n, n))
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1)
    growth = "r[i] - sum(j, A[i,j]*N[j])"
    equation = f"N[i]*exp({growth})" if more else f"N[i]*({growth})"
    tables = {"parameters": {"A": matrix, "r": np.ones(n)}, "indices": {"i": n, "j": n}}
    return matrix, fastpop.from_equations({"N[i]": equation}, {"N": (0, 1)}, **tables, **more)


def stable_by_algebra(matrix):
    """With a symmetric matrix: feasible, uninvadable, and positive definite among the residents."""
    n, found = len(matrix), set()
    for face in map(np.array, itertools.product([False, True], repeat=n)):
        x, block = np.zeros(n), matrix[face][:, face]
        x[face] = np.linalg.solve(block, np.ones(face.sum()))
        closed = (x[face] > 0).all() and (matrix @ x > 1)[~face].all()
        if closed and (np.linalg.eigvalsh(block) > 0).all():
            found.add(tuple(x.round(6)))
    return found


def stable(found):
    return {tuple(np.round([*e.state.values()], 6)) for e in found if e.stability == "stable"}


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr(assembly, "MOST_STATES", 1)


@pytest.mark.parametrize("time", [{}, pytest.param({"time": "discrete"}, marks=pytest.mark.slow)])
def test_every_stable_state_is_found(all_are_large, time):
    matrix, model = competition(6, 1, **time)
    found = fastpop.equilibria(model)
    assert len(stable(found)) > 1
    assert stable(found) == stable_by_algebra(matrix)
    assert all(rate < 0 for e in found for rate in e.invasion_rates.values())
    assert found.partial and found.to_dict()["partial"] and "partial" in str(found)
    whole = fastpop.equilibria(model, complete=True)
    assert len(whole) > len(found) and not whole.partial


def test_threads_change_nothing_and_progress_ends_complete(all_are_large):
    model, reports = competition(6, 1)[1], []
    found = fastpop.equilibria(model, threads=2, progress=lambda *pair: reports.append(pair))
    assert found.to_dict() == fastpop.equilibria(model, threads=1).to_dict()
    assert all(done < total for done, total in reports[:-1])
    assert reports[-1][0] == reports[-1][1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_communities(all_are_large, seed):
    matrix, model = competition(13, seed, strength=1 + seed / 2)
    assert stable(fastpop.equilibria(model)) == stable_by_algebra(matrix)


@pytest.mark.slow
def test_a_map_agrees_with_a_search_of_every_face(monkeypatch):
    model, grid = competition(6, 1)[1], {"r1": "0.3:2:12", "r4": "0.3:2:12"}

    def described(**options):
        found = fastpop.bifurcations(model, grid, **options)
        names = np.array([str(regime["stable"]) for regime in found.regimes])
        kinds = {(*names[edge["regimes"]], edge["type"]) for edge in found.boundaries}
        return found.partial, names[found.regime].tolist(), kinds

    _, regimes, kinds = described()
    monkeypatch.setattr(assembly, "MOST_STATES", 1)
    partial, ours, our_kinds = described()
    assert partial and ours == regimes
    named = {kind for kind in our_kinds if kind[2] != "several"}
    assert named and named <= kinds


@pytest.mark.slow
def test_seventy_species_in_a_map_and_in_branches():
    """Each has rate r - N - total / 100. The last is lost below r = 69 / 169."""
    equation = "N[i]*(r[i] - N[i] - total/100)"
    tables = {
        "parameters": {"r": 1},
        "definitions": {"total": "sum(i, N[i])"},
        "indices": {"i": 70},
    }
    model = fastpop.from_equations({"N[i]": equation}, {"N": (0, 1)}, **tables)
    regimes = fastpop.bifurcations(model, {"r70": "0.2:0.6:3"})
    assert [len(r["stable"][0]) for r in regimes.regimes] == [69, 70]
    assert regimes.regime.tolist() == [0, 0, 1]
    [edge] = regimes.boundaries
    assert (edge["type"], edge["parameters"]["r70"]) == ("invasion", pytest.approx(69 / 169))

    diagram = fastpop.branches(model, {"r70": (0.2, 0.6)}, cycles=False)
    [point] = diagram.points
    assert (point["species"], point["parameters"]["r70"]) == ("N70", pytest.approx(69 / 169))
    reasons = sorted(end["reason"] for branch in diagram.branches for end in branch["ends"])
    assert diagram.partial and reasons == ["boundary", "invaded", "range", "range"]


@pytest.mark.slow
def test_a_branch_reaches_zero_in_a_fractional_power():
    """The rest is at x = (1 - F)^5."""
    model = fastpop.from_equations({"x": "x*(1 - F) - x^1.2"}, {"x": (0, 1)}, parameters={"F": 0})
    diagram = fastpop.branches(model, {"F": (0, 2)})
    [branch] = [branch for branch in diagram.branches if branch["survivors"]]
    ends = {end["reason"]: end["parameters"]["F"] for end in branch["ends"]}
    assert ends == pytest.approx({"range": 0, "boundary": 1}, abs=1e-3)
    assert [point["parameters"]["F"] for point in diagram.points] == pytest.approx([1])
    own = diagram.rows["branch"] == branch["id"]
    exact = (1 - diagram.rows["parameters"][own]) ** 5
    np.testing.assert_allclose(diagram.rows["state"][own], exact, atol=1e-9)


@pytest.mark.slow
def test_a_chain_whose_far_end_is_next_to_nothing():
    """Each class is a hundredth of the one before."""
    equations = {"N[i]": "N[i-1]/100 - N[i]", "N[1]": "N[1]*(1 - N[1])"}
    model = fastpop.from_equations(equations, {"N": (0, 1)}, indices={"i": 11})
    [rest] = [e for e in fastpop.equilibria(model) if e.stability == "stable"]
    assert list(rest.state.values()) == pytest.approx(0.01 ** np.arange(11), abs=1e-12)


@pytest.mark.slow
def test_eigenvalues_along_a_river_are_those_of_its_toeplitz_matrix():
    equations = {"N[i]": "N[i-1] + 0.1*N[i+1] - 0.8*N[i] - N[i]^2"}
    model = fastpop.from_equations(equations, {"N": (0, 1)}, indices={"i": 120})
    [rest] = fastpop.equilibria(model)
    exact = -0.8 + 2 * 0.1**0.5 * np.cos(np.pi * np.arange(120, 0, -1) / 121)
    np.testing.assert_allclose(rest.eigenvalues, exact, atol=1e-9)


@pytest.mark.slow
def test_a_quota_holds_one_of_many_at_zero():
    equations = {"N[i]": "N[i]*(1 - N[i])", "N[1]": "N[1]*(1 - N[1]) - h"}
    model = fastpop.from_equations(
        equations, {"N": (0, 1)}, parameters={"h": 0.3}, indices={"i": 20}
    )
    [rest] = fastpop.equilibria(model).collapsed
    assert list(rest.state.values()) == pytest.approx([0] + [1] * 19)


@pytest.mark.slow
def test_an_invasion_before_a_fold_is_not_called_a_fold(all_are_large):
    """x = 1 + sqrt(1 - d), and y leaves as that falls to 1.2, at d = 0.96."""
    equations = {"x": "x*(1 - d - (x - 1)^2)", "y": "y*(x - 1.2 - y)"}
    model = fastpop.from_equations(equations, {"x": (0, 2), "y": (0, 1)}, parameters={"d": 0.5})
    edges = fastpop.bifurcations(model, {"d": [0.9, 1.1]}).boundaries
    assert [(e["type"], e["parameters"]["d"]) for e in edges] == [
        ("several", pytest.approx(1, 1e-4))
    ]


@pytest.mark.slow
def test_rest_below_an_extinction_threshold_is_pointed_out():
    for capacity, noted in ((0.005, True), (0.5, False)):
        equations, values = {"x": "x*(K - x)"}, {"K": capacity}
        model = fastpop.from_equations(equations, {"x": (0, 1)}, parameters=values, extinction=0.01)
        assert any("extinction" in note for note in fastpop.equilibria(model).notes) == noted
