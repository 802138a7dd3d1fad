import numpy as np
import pytest

from fastpop import InputError
from fastpop.running.axes import make_axis, uniform
from fastpop.running.grid import Tiling, make_grid
from fastpop.running.pool import thread_count
from tests.support import make_model

MODEL = make_model({"x": "a", "y": "b"}, {"x": (0, 4), "y": (-1, 1)}, {"a": 1, "b": 2})


def test_axes_match_numpy():
    everywhere = np.arange(7)
    np.testing.assert_array_equal(
        make_axis("a", "0.8:1.6:7").values(everywhere)["a"], np.linspace(0.8, 1.6, 7)
    )
    np.testing.assert_array_equal(
        make_axis("a", "30:0.2:7:log").values(everywhere)["a"], np.geomspace(30, 0.2, 7)
    )


@pytest.mark.parametrize("seed", range(20))
def test_tiles_cover_the_grid_once_with_the_right_values(seed):
    random = np.random.default_rng(seed)
    names = random.permutation(list("abxy"))[: random.integers(1, 5)].tolist()
    axes = {name: random.uniform(size=random.integers(1, 7)) for name in names}
    grid, size = make_grid(MODEL, axes), int(random.integers(1, 60))
    tiling, maps = Tiling(grid, size), {name: np.zeros(grid.shape) for name in names}
    for tile in map(tiling.tile, range(len(tiling))):
        points = np.array(tile.points)
        values = dict(zip("xy", grid.states_at(points, np.array(tile.starts)).T))
        values |= {k: v.repeat(len(tile.starts)) for k, v in grid.parameters_at(points).items()}
        box = tuple(slice(c, c + s) for c, s in zip(tile.corner, tile.shape))
        for name in names:
            maps[name][box] += tiling.arrange(tile, values[name])
        assert tile.cells <= size
        assert not grid.outer or (tiling.band_of(points) == tile.index // tiling.per_band).all()
    np.testing.assert_array_equal(list(maps.values()), np.meshgrid(*axes.values(), indexing="ij"))


def test_samples_are_uniform_and_independent():
    from scipy import stats

    numbers = uniform(5, np.arange(100_000))
    assert stats.kstest(numbers, "uniform").pvalue > 0.01
    assert abs(np.corrcoef(numbers[:-1], numbers[1:])[0, 1]) < 0.01
    assert abs(np.corrcoef(numbers, uniform(6, np.arange(100_000)))[0, 1]) < 0.01


def test_a_state_that_is_set_is_not_sampled():
    starts = make_grid(MODEL.with_values({"y": 0.5}), {}, 1000).states_at(
        np.arange(1), np.arange(1000)
    )
    assert (starts[:, 1] == 0.5).all()
    assert 0 < starts[:, 0].min() < 0.1 < 3.9 < starts[:, 0].max() < 4


@pytest.mark.parametrize(
    ("axes", "message"),
    [({"x": "1:2"}, "START:STOP:COUNT"), ({"x": "1:2:3:lin"}, "START:STOP:COUNT"),
     ({"x": "a:2:3"}, "START must be a number"), ({"x": "1:inf:3"}, "STOP must be finite"),
     ({"x": "1:2:0"}, "at least 1"), ({"x": "1:2:2.5"}, "whole"), ({"a": "0:1:3:log"}, "above 0"),
     ({"x": "-1:1:3"}, "population"), ({"z": "0:1:3"}, "unknown"), ({"a": []}, "one or more"),
     ({"a": "0:1:1e9", "b": "0:1:1e9"}, "number of cells"), ({"x": [1], "y": [1]}, "nothing to sample")],
)  # fmt: skip
def test_a_bad_axis_is_explained(axes, message):
    with pytest.raises(InputError, match=message):
        make_grid(MODEL, axes, samples=2)


def test_threads_keep_within_a_slurm_allocation(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert (thread_count(None), thread_count(3)) == (1, 3)
