"""Ensembles at equal achieved error. `pytest bench/test_peers.py` also draws work-precision.png."""

import time
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from bench import peers
from bench.workloads import error

TOLERANCES = (1e-3, 1e-5, 1e-7, 1e-9, 1e-11, 1e-13)
ERRORS = (1e-5, 1e-9)
TARGETS = {
    "heyoka": (1.5, 1),
    "diffrax": (20, 20),
    "scipy": (2000, 2000),
    "numba": ("none", "none"),
}
FIGURE = Figure(figsize=(13, 4), layout="constrained")


def curve(work, solver, setting, cells, exact):
    """Rows of median error, 99th percentile, microseconds a trajectory, and seconds to a first run."""
    rows, part = [], slice(None, None, peers.CELLS // cells)
    for tolerance in TOLERANCES:
        began = time.perf_counter()
        solve = solver(work, setting, tolerance)
        errors = np.nan_to_num(error(solve(part), exact[part]), nan=np.inf)
        first, times = time.perf_counter() - began, []
        while sum(times) < 0.25 and len(times) < 30:
            began = time.perf_counter()
            solve(part)
            times.append(time.perf_counter() - began)
        rows.append(
            (
                np.median(errors),
                np.quantile(errors, 0.99, method="lower"),
                1e6 * min(times) / cells,
                first,
            )
        )
        if rows[-1][0] < min(ERRORS):
            break
    return np.array(rows)


def cost_at(rows, goal):
    """Interpolated between the runs on either side. A first run that is better counts as it is."""
    good = np.flatnonzero(rows[:, 0] <= goal)
    if not len(good) or not good[0] or not np.isfinite(rows[good[0] - 1, 0]):
        return rows[good[0], 2] if len(good) else np.inf
    pair = np.log(rows[[good[0], good[0] - 1]])
    return np.exp(np.interp(np.log(goal), pair[:, 0], pair[:, 2]))


@pytest.mark.parametrize("name", peers.workloads())
def test_against_peers(benchmark, report, name):
    pytest.importorskip("heyoka")
    work, costs = peers.workloads()[name], {}
    exact = peers.heyoka(work, (True, 16), 1e-16)(slice(None))
    benchmark(peers.ours(work, "auto", 1e-6), slice(None))
    panel = FIGURE.add_subplot(1, 3, 1 + list(peers.workloads()).index(name))
    for k, (solver, (settings, cells)) in enumerate(peers.SOLVERS.items()):
        if solver is peers.diffrax and name != "food chain":
            continue  # It compiles anew for every tolerance, which takes minutes in all.
        with np.errstate(all="ignore"):
            curves = [curve(work, solver, setting, cells, exact) for setting in settings]
        label = "fastpop" if solver is peers.ours else solver.__name__
        costs[label] = [min(cost_at(rows, goal) for rows in curves) for goal in ERRORS]
        for j, rows in enumerate(curves):
            panel.loglog(
                rows[:, 0],
                rows[:, 2],
                "o-",
                color=f"C{k}",
                markersize=3,
                label=None if j else label,
            )
            benchmark.extra_info[f"{label} {settings[j]}"] = rows.tolist()
        report(
            f"{name}, {label}, seconds to a first run, with any cache it has",
            max(rows[0, 3] for rows in curves),
            "none",
        )
    panel.set(
        title=name, xlabel="median error", ylabel="microseconds a trajectory", xlim=(1e-12, 1)
    )
    panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3, frameon=False)
    FIGURE.savefig(Path("work-precision.png"), dpi=100)
    for k, goal in enumerate(ERRORS):
        report(f"{name} at {goal:g}, microseconds a trajectory", costs["fastpop"][k], "none")
        for label in sorted(costs.keys() & TARGETS):
            report(
                f"{name} at {goal:g}, times faster than {label}",
                costs[label][k] / costs["fastpop"][k],
                TARGETS[label][k] if label == "heyoka" or name == "food chain" else "none",
            )
