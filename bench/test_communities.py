"""Random symmetric competition among many species: the first run, later ones, and a plain script."""

import time

import numba
import numpy as np
import pytest

import fastpop
from bench.workloads import FASTPOP, peak_megabytes, running

STARTS = 1024
TEXT = """[indices]
i = {n}
j = {n}
[parameters]
A = {{ file = "A.csv" }}
[equations]
"N[i]" = "N[i]*(1 - sum(j, A[i,j]*N[j]))"
[ranges]
"N[i]" = [0, 1]
"""
RING = """[indices]
i = {{ values = {n}, ends = "ring" }}
[equations]
"N[i]" = "N[i]*(1 - N[i] - 0.3*N[i-1] - 0.1*N[i+1])"
[ranges]
"N[i]" = [0, 1]
"""


def community(folder, n):
    """The matrix, and the path of its model."""
    matrix = np.random.default_rng(0).uniform(0, 1, (n, n))
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1)
    np.savetxt(folder / "A.csv", matrix)
    (path := folder / "community.toml").write_text(TEXT.format(n=n))
    return matrix, path


@numba.njit(fastmath=True)
def rates(matrix, x):
    return x * (1 - matrix @ x)


@numba.njit(fastmath=True)
def script(matrix, starts, step=0.5):
    """RK4 with BLAS, until no species moves and none could invade."""
    ends = np.ascontiguousarray(starts).copy()
    for cell in range(len(ends)):
        x = ends[cell]
        for _ in range(1_000_000):
            growth = 1 - matrix @ x
            if np.abs(x * growth).max() < 1e-7 and growth.max() < 1e-5:
                break
            h = min(step, 0.5 / np.abs(growth).max())
            a = x * growth
            b = rates(matrix, x + h / 2 * a)
            c = rates(matrix, x + h / 2 * b)
            d = rates(matrix, x + h * c)
            x[:] = np.maximum(x + h / 6 * (a + 2 * b + 2 * c + d), 1e-100)
    return ends


@pytest.mark.parametrize("n", [40, 100])
def test_against_a_script(benchmark, report, tmp_path, n):
    matrix, path = community(tmp_path, n)
    model, starts = fastpop.load_model(path), np.random.default_rng(1).uniform(0, 1, (STARTS, n))
    fastpop.basins(model, {}, threads=1)
    points = dict(zip(model.states, starts.T))
    found = benchmark.pedantic(lambda: fastpop.basins(model, points=points, threads=1), rounds=2)
    script(matrix, starts[:0])
    began = time.perf_counter()
    ends = script(matrix, starts)
    our_time, their_time = benchmark.stats["min"], time.perf_counter() - began
    rests = np.array([list(one.state.values()) for one in found.attractors])
    assert np.mean(np.abs(rests[found.attractor] - ends).max(axis=1) < 1e-2) > 0.9
    report(f"{n} species, times faster than a script", their_time / our_time, least=3)
    report(f"{n} species, % undecided", 100 * found.undecided / STARTS, most=1)
    report(f"{n} species, seconds for {STARTS} starts", our_time)


@pytest.mark.parametrize("form", ["indices", "written out"])
def test_first_run_of_a_hundred_species(benchmark, report, tmp_path, form):
    """Against three. A table is not cached, so this is the cost of every run.

    The file that is written out is that of `lotka_volterra`.
    """

    def seconds(n):
        matrix, path = community(tmp_path, n)
        if form == "written out":
            ranges = {f"x{i}": (0, 1) for i in range(n)}
            path.write_text(fastpop.lotka_volterra(np.ones(n), -matrix, ranges).text)
        began = time.perf_counter()
        running(*FASTPOP, "simulate", path, "--until", "1")()
        return time.perf_counter() - began

    seconds(3), seconds(40)
    more = benchmark.pedantic(seconds, [100]) - seconds(3)
    report(f"100 species, {form}, seconds more to start", more, most=15)


@pytest.mark.parametrize("kind", ["dense", "ring"])
def test_growth_with_size(benchmark, report, tmp_path, kind):
    """The whole command, on one thread. In the ring each species competes with its two neighbours."""

    def cost(n):
        path = community(tmp_path, n)[1]
        if kind == "ring":
            path.write_text(RING.format(n=n))
        words = ["basins", path, "--samples", "256", "--threads", "1", "-o", tmp_path / "map.h5"]
        began = time.perf_counter()
        megabytes = peak_megabytes([*FASTPOP, *map(str, words), "--force"])
        return time.perf_counter() - began, megabytes

    cost(20), cost(50)
    costs = benchmark.pedantic(lambda: {n: cost(n) for n in (20, 50, 100, 200)})
    for n, (seconds, megabytes) in costs.items():
        report(f"{n} species, {kind}, seconds", seconds)
        report(f"{n} species, {kind}, peak MB", megabytes)
