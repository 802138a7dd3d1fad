"""An attractor keeps its id while it moves continuously, and never shares it."""

import numpy as np
import pytest

import fastpop
from fastpop.maps import runner
from tests.support import make_model

CUSP = make_model({"x": "a + b*x - x^3"}, (-3, 3), {"a": 0, "b": 1})


def test_a_fast_moving_equilibrium_keeps_its_id_on_a_coarse_axis():
    model = make_model({"x": "x*(1 - x/K)"}, (0, 10), {"K": 1})
    result = fastpop.basins(model, {"K": "1e-4:1e6:3:log", "x": [0.5, 5]})
    assert result.attractor.tolist() == [[0, 0]] * 3


def test_two_that_move_past_each_others_places_stay_apart():
    model = make_model({"x": "(x - c) - (x - c)^3"}, (-9, 9), {"c": 0})
    result = fastpop.basins(model, {"c": [0, 2, 4], "x": [-8, 8]})
    assert result.attractor.tolist() == [[0, 1]] * 3


@pytest.mark.parametrize("count", [2, 10, 500])
def test_a_jump_at_a_fold_gives_a_new_id(count):
    result = fastpop.basins(CUSP.with_values({"x": -2}), {"a": f"-1:1:{count}"})
    np.testing.assert_array_equal(result.attractor, result.axes["a"] > 2 / 27**0.5)


def test_an_attractor_that_no_start_reaches_for_a_while_keeps_its_id():
    model = make_model({"x": "(x - sin(c)) - (x - sin(c))^3"}, (-3, 3), {"c": 0})
    result = fastpop.basins(model, {"c": "0.1:20:90"})
    np.testing.assert_array_equal(result.attractor, np.sin(result.axes["c"]) < 0)


@pytest.mark.parametrize("order", ["abx", "bax", "xba"])
def test_the_two_sheets_of_a_cusp_never_share_an_id(order):
    axes = {"a": "-1:1:24", "b": "-1:2:19", "x": [-3, 3]}
    result = fastpop.basins(CUSP, {name: axes[name] for name in order})
    low, high = result.attractor.transpose([order.index(name) for name in "xab"])
    a, b = np.meshgrid(result.axes["a"], result.axes["b"], indexing="ij")
    np.testing.assert_array_equal(low != high, 27 * a**2 < 4 * b**3)
    assert len(result.attractors) == 2


@pytest.mark.parametrize(
    ("model", "axes"),
    [(CUSP, {"a": "-1:1:21", "x": [-3, 0.1, 3], "b": "-1:2:13"}),
     (fastpop.load_model("open_access_allee"), {"x": "0:120:30", "p": "0.8:1.6:5", "E": "0:100:21"})],
)  # fmt: skip
def test_maps_are_bit_identical_for_any_threads_and_tile_size(monkeypatch, model, axes):
    expected = fastpop.basins(model, axes, threads=1)
    for size, threads in [(2, 2), (37, 3), (700, 2), (10**6, 1)][model is not CUSP :]:
        monkeypatch.setattr(runner, "tile_size", lambda grid, size=size: size)
        result = fastpop.basins(model, axes, threads=threads)
        assert result.to_dict() == expected.to_dict()
        for name in ("attractor", "status", "settling_time"):
            np.testing.assert_array_equal(result.read(name), expected.read(name))
