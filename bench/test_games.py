import time
from pathlib import Path

import numba
import numpy as np
import pytest

import fastpop
from bench import reply_script
from bench.workloads import FASTPOP, computing_seconds, peak_megabytes

AXES = {"p1": "2:10:1000", "p3": "4:30:1000"}
MODEL = fastpop.load_model("three_competitors:fishery").with_values({"p2": 6, "floor": 80})


def test_price_grid_against_quantecon(race, report, tmp_path):
    """The peer only builds and solves each problem, in buffers that it reuses."""
    lcp_lemke = pytest.importorskip("quantecon.optimize").lcp_lemke
    v = MODEL.parameters
    rivalry = np.array([[v.get(f"c{i}{j}", v[f"r{i}"] / v[f"K{i}"]) for j in "123"] for i in "123"])
    q, growth = (np.array([v[letter + i] for i in "123"]) for letter in "qr")
    unfished, impact = np.linalg.solve(rivalry, growth), np.linalg.inv(rivalry) * q
    cost, p2, floor = np.array([v["c1"], v["c2"]]), v["p2"], v["floor"]

    @numba.njit
    def solve_all(p1, p3):
        efforts = np.empty((len(p1), len(p3), 6))
        m, offset, value, z = np.zeros((9, 9)), np.empty(9), np.empty(3), np.empty(9)
        tableau, basis, cover = np.empty((9, 20)), np.empty(9, np.int64), np.ones(9)
        for row in range(6):
            for j in range(3):
                m[row, 6 + j], m[6 + j, row] = impact[j, row % 3], -impact[j, row % 3]
        offset[6:] = unfished - floor
        for a in range(len(p1)):
            for b in range(len(p3)):
                value[0], value[1], value[2] = p1[a] * q[0], p2 * q[1], p3[b] * q[2]
                for row in range(6):
                    k = row % 3
                    offset[row] = cost[row // 3] - value[k] * unfished[k]
                    for column in range(6):
                        j = column % 3
                        own = value[j] * impact[j, k] * (row // 3 == column // 3)
                        m[row, column] = value[k] * impact[k, j] + own
                lcp_lemke(m, offset, d=cover, tableau=tableau, basis=basis, z=z)
                efforts[a, b] = z[:6]
        return efforts

    def ours():
        return fastpop.nash(MODEL, AXES, threads=1, output=tmp_path / "nash.h5", force=True)

    result = ours()
    assert result.undecided == 0
    assert 0.1 < result.read("on_floor").any(axis=2).mean() < 0.9
    prices = list(result.axes.values())
    np.testing.assert_allclose(result.effort.reshape(1000, 1000, 6), solve_all(*prices), atol=1e-6)
    our_time, their_time = race(ours, lambda: solve_all(*prices), rounds=5)
    report(
        "nash, to a closed file, times faster than QuantEcon's loop", their_time / our_time, least=3
    )
    alone = computing_seconds("nash", "three_competitors:fishery", AXES, {"p2": p2, "floor": floor})
    report("nash, computing alone, times faster than QuantEcon's loop", their_time / alone)


def test_holling_prices_against_a_scipy_best_reply_loop(benchmark, report, tmp_path):
    """The loop has its median time on a sample of the cells where the predator survives.

    In the others the equilibrium lies on a kink, where the loop takes far longer and seldom settles.
    """
    model = fastpop.load_model(str(Path(__file__).with_name("models") / "holling.toml"))
    axes = {"p1": "0.2:3:300", "p2": "1:10:300"}
    fastpop.nash(model)
    options = {"output": tmp_path / "nash.h5", "force": True}
    result = benchmark.pedantic(fastpop.nash, [model, axes], options, rounds=2)
    assert result.outcomes.get(fastpop.Status.UNSOLVED, 0) < 1e-3 * result.cells
    cells = np.random.default_rng(0).permutation(np.argwhere(result.stock[..., 1] > 0))[:60]
    prices = np.column_stack([axis[k] for axis, k in zip(result.axes.values(), cells.T)])
    rivals = {"fsolve": reply_script.solved_stocks, "a formula": reply_script.stocks_by_formula}
    for name, stocks_at in rivals.items():
        efforts, times = [], [time.perf_counter()]
        for price in prices:
            efforts.append(reply_script.best_replies(price, stocks_at))
            times.append(time.perf_counter())
        seconds = np.median(np.diff(times)) * result.cells
        errors = np.abs(efforts - result.effort[*cells.T]).max(axis=(1, 2))
        assert np.mean(errors < 1e-4) > 0.8
        target = {"least": 200} if name == "fsolve" else {}
        ratio = seconds / benchmark.stats["min"]
        report(f"Holling game, times faster than SciPy with stocks by {name}", ratio, **target)


def test_memory_of_a_million_games(benchmark, report, tmp_path):
    words = [*FASTPOP, "nash", "three_competitors:fishery", "-o", tmp_path / "nash.h5", "--force"]
    peak_megabytes(words)  # Fills the cache.
    peak = benchmark.pedantic(
        peak_megabytes, [[*words, *(f"--grid={k}={v}" for k, v in AXES.items())]]
    )
    report("nash, peak MB for 10^6 cells", peak, most=500)
