"""Curves over two parameters, against closed forms, published values and simulation."""

from pathlib import Path

import numpy as np
import pytest

import fastpop
from fastpop.continuation.periodic import CycleCurve
from tests.problems import oscillator
from tests.support import make_model, scipy_solution, states_of

MODELS = Path(__file__).parents[2] / "bench" / "models"
PLANE = {"a": 0, "b": 0}


def curves(diagram, kind):
    """The parameters along each."""
    ids = [branch["id"] for branch in diagram.branches if branch["kind"] == kind]
    return [diagram.rows["parameters"][diagram.rows["branch"] == k] for k in ids]


def either_side(path, share, step):
    """Two settings beside a row of a curve, a step along the second parameter."""
    a, b = path[int(share * len(path))]
    return [(a, b - step), (a, b + step)]


def test_a_small_closed_curve_is_found():
    model = make_model({"x": "1e-4 - (a - 0.31)^2 - (b - 0.62)^2 - (x - 1)^2"}, (-5, 5), PLANE)
    diagram = fastpop.branches(model, {"a": (0, 1), "b": (0, 1)}, cycles=False)
    [path] = curves(diagram, "fold")
    np.testing.assert_allclose(np.linalg.norm(path - [0.31, 0.62], axis=1), 0.01, rtol=1e-6)
    assert (diagram.branches[0]["ends"][0]["reason"], diagram.unexplained) == ("closed", ())


@pytest.mark.parametrize(
    ("rate", "reason"),
    [
        ("(a - b)*x - x^3", "branch_point"),
        pytest.param("1 - max(a - b, 0)*x", "unbounded", marks=pytest.mark.slow),
    ],
)
def test_a_change_that_lies_on_no_curve_is_reported(rate, reason, tmp_path):
    model = make_model({"x": rate}, (-5, 5), PLANE)
    fastpop.branches(model, {"a": (0, 1), "b": (0.2, 0.8)}, cycles=False, output=tmp_path / "d.h5")
    diagram = fastpop.open_result(tmp_path / "d.h5")
    assert {place["reason"] for place in diagram.unexplained} == {reason}
    a, b = np.transpose([list(place["parameters"].values()) for place in diagram.unexplained])
    assert np.abs(a - b).max() < 0.01 and np.ptp(b) > 0.5
    assert "unexplained change" in str(diagram)
    assert len(fastpop.plot(diagram).axes[0].lines[0].get_xdata()) == len(a)


@pytest.mark.slow
def test_the_extended_lorenz_circulation_has_just_its_published_points():
    rates = {
        "X": "-Y^2 - Z^2 - 0.25*X + 0.25*a - 0.987*U^2",
        "Y": "X*Y - X*Z - Y + 0.25",
        "Z": "X*Y + X*Z - Z",
        "U": "-1.04*U + 0.987*U*X + b",
    }
    model = make_model(rates, (-3, 3), PLANE)
    diagram = fastpop.branches(model, {"a": (0, 4), "b": (-0.1, 0.1)}, cycles=False)
    published = {
        "zero_hopf": (1.283419, 0.000127),
        "double_hopf": (2.533221, 0.026274),
        "bogdanov_takens": (1.446717, 0.020940),
        "generalized_hopf": (2.376360, 0.050197),
    }
    for kind, (a, b) in published.items():
        found = [tuple(p["parameters"].values()) for p in diagram.points if p["type"] == kind]
        np.testing.assert_allclose(
            sorted(found, key=lambda at: at[1]), [(a, -b), (a, b)], atol=1e-6
        )


@pytest.mark.slow
def test_two_oscillators_meet_in_a_double_hopf_point():
    model = make_model(oscillator("a - s") | oscillator("b - s", 2.5, "u", "v"), (-2, 2), PLANE)
    diagram = fastpop.branches(model, {"a": (-1, 2), "b": (-1, 1.5)}, cycles=False)
    [point] = diagram.points
    assert (point["type"], len(curves(diagram, "hopf"))) == ("double_hopf", 2)
    assert (point["frequency"], point["second_frequency"]) == pytest.approx((1, 2.5))
    assert list(point["parameters"].values()) == pytest.approx([0, 0], abs=1e-9)


@pytest.mark.slow
def test_folds_of_cycles_leave_a_generalised_hopf_point():
    model = make_model(oscillator("a + b*s - s^2"), (-2, 2), PLANE)
    diagram = fastpop.branches(model, {"a": (-1, 1), "b": (-1, 1.5)})
    [path] = curves(diagram, "cycle_fold")
    np.testing.assert_allclose(path[:, 0], -(path[:, 1] ** 2) / 4, atol=1e-7)
    assert sorted(path[[0, -1], 1]) == pytest.approx([0, 1.5], abs=0.01)
    points = dict(zip("ab", np.transpose(either_side(path[path[:, 1] > 0.5], 0.5, 0.01))))
    found = fastpop.orbits(model.with_values({"x": 1.9}), points=points)
    assert (found.kind.tolist(), diagram.unexplained) == (["equilibrium", "cycle"], ())


@pytest.mark.slow
def test_a_torus_curve_and_the_invasion_of_a_cycle():
    rates = oscillator("1 - s") | oscillator("b - a*x^2 - s", 2**0.5, "u", "v")
    rates["z"] = "z*(b - 0.4 - a*x^2 - z)"
    model = make_model(rates, dict.fromkeys("xyuv", (-2, 2)) | {"z": (0, 1)}, PLANE)
    diagram = fastpop.branches(model, {"a": (0.2, 1), "b": (0.05, 1)})
    [path] = curves(diagram, "torus")
    np.testing.assert_allclose(path[:, 1], path[:, 0] / 2, atol=1e-6)
    assert sorted(path[[0, -1], 0]) == pytest.approx([0.2, 1])
    points = dict(zip("ab", np.transpose(either_side(path, 0.5, 0.03))))
    found = fastpop.orbits(model.with_values({"x": 1, "u": 0.1}), points=points)
    assert found.kind.tolist() == ["cycle", "torus"]

    rates = oscillator("1 - s") | {"z": "z*(b - a*x^2 - z)"}
    model = make_model(rates, dict.fromkeys("xy", (-2, 2)) | {"z": (0, 1)}, PLANE)
    diagram = fastpop.branches(model, {"a": (0.2, 1), "b": (0.05, 1)})
    [path] = curves(diagram, "invasion")
    np.testing.assert_allclose(path[:, 1], path[:, 0] / 2, atol=1e-6)


@pytest.mark.slow
def test_a_curve_of_period_doublings_has_one_peak_on_one_side_and_two_on_the_other():
    model = make_model({"x": "y", "y": "z", "z": "-b*z - a*y - x + x^2"}, (-2, 2), PLANE)
    diagram = fastpop.branches(model, {"a": (0.9, 1.1), "b": (0.55, 1.3)})
    path = max(curves(diagram, "period_doubling"), key=lambda path: path[:, 1].max())
    assert np.interp(1, *path[np.argsort(path[:, 0])].T) == pytest.approx(0.630302, abs=1e-4)
    spreads = []
    for a, b in either_side(path, 0.3, 0.004):
        at = model.with_values({"a": a, "b": b})
        x = scipy_solution(at, [0.1, 0, 0], 3000, rtol=1e-8, t_eval=np.linspace(2950, 3000, 50001))[
            0
        ]
        spreads.append(np.ptp(x[1:-1][(x[1:-1] > x[:-2]) & (x[1:-1] > x[2:])]))
    assert spreads[0] > 1e-2 > 1e-3 > spreads[1]


LOOP = make_model(
    {"x": "y", "y": "x - x^2 - y*(y^2/2 - x^2/2 + x^3/3 - a + b^2)"}, (-1, 2), PLANE
)  # Its cycle is the level a - b^2 of the energy, and the saddle's level is 0.


def test_a_cycle_ends_on_its_saddle():
    diagram = fastpop.branches(LOOP.with_values({"b": 0.3}), {"a": (-0.2, 0.2)})
    [point] = [point for point in diagram.points if point["type"] == "homoclinic"]
    assert point["parameters"]["a"] == pytest.approx(0.09, abs=1e-6)
    assert point["saddles"] == [point["state"]] == [pytest.approx({"x": 0, "y": 0}, abs=1e-9)]
    assert diagram.branches[point["branch"]]["ends"][1]["connection"] == "homoclinic"


@pytest.mark.slow
def test_a_homoclinic_curve_is_exact():
    [path] = curves(fastpop.branches(LOOP, {"a": (-0.2, 0.4), "b": (-0.5, 0.5)}), "homoclinic")
    np.testing.assert_allclose(path[:, 0], path[:, 1] ** 2, atol=2e-5)
    assert sorted(path[[0, -1], 1]) == pytest.approx([-0.5, 0.5])


@pytest.mark.slow
def test_a_fold_on_the_cycle_is_no_connection():
    rates = {"x": "x*(1 - x^2 - y^2) - y*(a - y)", "y": "y*(1 - x^2 - y^2) + x*(a - y)"}
    diagram = fastpop.branches(make_model(rates, (-2, 2), PLANE), {"a": (0.5, 1.5)})
    assert [(point["type"], point.get("on_cycle")) for point in diagram.points] == [("fold", True)]
    assert "a fold on the cycle" in str(diagram)


@pytest.mark.slow
def test_the_price_at_which_the_fishery_collapses():
    model = fastpop.load_model("open_access_allee")
    diagram = fastpop.branches(model, {"A": (5, 60), "p": (0.5, 3)})
    [path] = curves(diagram, "homoclinic")
    assert [b["connection"] for b in diagram.branches if "connection" in b] == ["heteroclinic"]
    assert np.interp(20, *path[np.argsort(path[:, 0])].T) == pytest.approx(1.82907, abs=2e-3)
    for share in (0.2, 0.8):
        kinds = []
        for threshold, price in either_side(path, share, 1e-3):
            at = model.with_values({"A": threshold, "p": price})
            kinds.append({a.kind for a in fastpop.basins(at, samples=200).attractors})
        assert kinds == [{"equilibrium", "cycle"}, {"equilibrium"}]


@pytest.mark.slow
def test_bazykins_whole_diagram(tmp_path):
    model = fastpop.load_model(str(MODELS / "bazykin.toml"))
    diagram = fastpop.branches(model, {"a": (0, 1), "d": (0, 0.5)})
    kinds = ["cycle_fold", "fold", *["homoclinic"] * 3, "hopf", "hopf", "invasion"]
    assert (sorted(branch["kind"] for branch in diagram.branches), diagram.unexplained) == (
        kinds,
        (),
    )
    [bautin] = [p["parameters"] for p in diagram.points if p["type"] == "generalized_hopf"]
    assert list(bautin.values()) == pytest.approx([0.956623, 0.000950], abs=1e-6)
    assert [b["kind"] for b in diagram.branches if b.get("on_cycle")] == ["fold"]

    def has_cycles(settings):
        maps = (
            fastpop.basins(model.with_values({"a": a, "d": d}), samples=300) for a, d in settings
        )
        return [any(a.kind == "cycle" for a in found.attractors) for found in maps]

    path = max(curves(diagram, "homoclinic"), key=lambda path: path[:, 1].max())
    a, d = path[np.linalg.norm(path - [0.38, 0.17], axis=1).argmin()]
    assert has_cycles([(a - 5e-4, d), (a + 5e-4, d)]) == [True, False]
    [path] = curves(diagram, "cycle_fold")
    assert has_cycles(either_side(path[path[:, 0] < 0.93], 0.5, 3e-6)) == [True, False]

    def loops(a, d):
        """How often the saddle's outward separatrix goes round the large loop."""
        at = model.with_values({"a": a, "d": d})
        saddle = sorted(states_of(fastpop.equilibria(at)).tolist())[-3]
        y = scipy_solution(at, np.multiply(saddle, [1 - 1e-6, 1]), 4000, logarithms=True, rtol=1e-9)
        return np.count_nonzero(np.diff(y[0] < 1)) // 2

    def has_large_loop(branch):
        return (
            branch["kind"] == "homoclinic"
            and diagram.rows["minimum"][diagram.rows["branch"] == branch["id"], 0].max() < 1
        )

    [large] = filter(has_large_loop, diagram.branches)
    path = diagram.rows["parameters"][diagram.rows["branch"] == large["id"]]
    a, d = path[np.abs(path[:, 0] - 0.88).argmin()]
    assert loops(a, d - 1e-6) > 2 and loops(a, d + 1e-6) == 1

    orbits = fastpop.orbits(model, {"a": "0:1:8", "d": "0.01:0.5:8"})
    labels = [text.get_text() for text in fastpop.plot(orbits, branches=diagram).legends[-1].texts]
    assert {"homoclinic", "cycle fold", "invasion by y", "CP: cusp"} <= set(labels)


def test_stability_changes_exactly_at_the_special_point():
    model = make_model(oscillator("a - s"), (-2, 2), PLANE)
    lines = fastpop.plot(fastpop.branches(model, {"a": (-1, 1)}, cycles=False)).axes[0].lines
    spans = {line.get_linestyle(): sorted(line.get_xdata()[[0, -1]]) for line in lines[:2]}
    assert spans == {"-": pytest.approx([-1, 0], abs=1e-9), "--": pytest.approx([0, 1], abs=1e-9)}


def test_an_overflow_ends_only_its_branch(monkeypatch):
    remesh = CycleCurve._remesh

    def overflowing(curve, node):
        node.facts["jacobian"][0] += np.inf if node.u[-1] > 0.7 else 0
        return remesh(curve, node)

    monkeypatch.setattr(CycleCurve, "_remesh", overflowing)
    diagram = fastpop.branches(make_model(oscillator("a - s"), (-2, 2), PLANE), {"a": (-1, 1)})
    assert [[end["reason"] for end in branch["ends"]] for branch in diagram.branches[:2]] == [
        ["range", "range"],
        ["hopf", "overflow"],
    ]
    assert "overflowed" in str(diagram)


@pytest.mark.slow
def test_a_heteroclinic_curve_goes_on_where_a_saddles_two_rates_are_equal():
    """The values are from shooting with SciPy."""
    model = make_model({"x": "x*((x - a)*(1 - x) - y)", "y": "y*(x - b)"}, (0, 2), PLANE)
    [path] = curves(fastpop.branches(model, {"a": (0.2, 0.9), "b": (0.1, 1.2)}), "homoclinic")
    found = np.interp([0.7, 0.85], *path[np.argsort(path[:, 0])].T)
    assert found == pytest.approx([0.845811, 0.924090], abs=2e-4)


@pytest.mark.slow
def test_a_doubled_cycle_ends_on_its_parent_which_is_then_followed():
    model = make_model({"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - a)"}, (-20, 20), PLANE)
    points = fastpop.branches(model, {"a": (0.2, 6)}).points
    window = [
        (p["type"], p["parameters"]["a"], p["period"]) for p in points if p["parameters"]["a"] > 5
    ]
    assert window[0] == (
        "cycle_fold",
        pytest.approx(5.18511, 1e-5),
        pytest.approx(17.445, abs=1e-3),
    )
    assert window[1][:2] == ("period_doubling", pytest.approx(5.37943, 1e-5))


@pytest.mark.slow
def test_a_trough_that_cannot_be_resolved_ends_its_branch():
    rates = {"x": "x*(1 - x/a) - min(x, 1)*y", "y": "y*(min(x, 1) - 0.3)"}
    diagram = fastpop.branches(make_model(rates, (0, 20), PLANE), {"a": (0.1, 12)})
    assert "too_deep" in [end["reason"] for branch in diagram.branches for end in branch["ends"]]
    assert diagram.rows["minimum"].min() >= 0
    assert np.all(diagram.rows["maximum"][:, 0] <= diagram.rows["parameters"][:, 0] + 1e-6)
