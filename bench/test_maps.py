import subprocess
import sys

import numpy as np
import pytest

import fastpop
from bench import script
from bench.workloads import FASTPOP, peak_megabytes


def running(*words):
    return lambda: subprocess.run(words, check=True, capture_output=True)


def test_two_threads(race, report, tmp_path):
    model = fastpop.load_model("open_access_allee")
    grid = {"x": "1:120:1024", "E": "1:100:1024", "p": "0.8:1.6:5"}

    def on(threads):
        return lambda: fastpop.basins(
            model, grid, threads=threads, output=tmp_path / "m.h5", force=True
        )

    two, one = race(on(2), on(1), rounds=5)
    report("basins, two threads against one", one / two, 1.8)


@pytest.mark.parametrize(
    ("kind", "axes"),
    [("starts", ["x=1:120:3163", "E=1:100:3163"]), ("parameters", ["p=0.5:1.5:3163", "r=0.3:1:3163"])],
)  # fmt: skip
def test_memory_of_ten_million_cells(benchmark, report, tmp_path, kind, axes):
    words = [*FASTPOP, "basins", "open_access_allee", "-o", tmp_path / "map.h5", "--force"]
    peak_megabytes([*words, "--grid", "p=1:2:9"])  # Fills the cache.
    peak = benchmark.pedantic(peak_megabytes, [[*words, *(f"--grid={axis}" for axis in axes)]])
    report(f"peak MB for 10^7 cells over {kind}", peak, "under 500")


def test_start_with_a_cached_model(race, report, tmp_path):
    small_map = "basins open_access_allee --grid x=1:120:8 --grid E=1:100:8 --force -o".split()
    ours, imports = race(
        running(*FASTPOP, *small_map, tmp_path / "map.h5"),
        running(sys.executable, "-c", "import numba, h5py"),
    )
    report("a small map against importing Numba and h5py", ours / imports, "at most 3")


def test_against_a_users_script(race, report, tmp_path):
    """The script stops at the first of times a fifth apart at which at most ten labels differ."""
    model, grid = fastpop.load_model("open_access_allee"), {"x": "1:120:1024", "E": "1:100:1024"}
    result = fastpop.basins(model, grid)
    labels = np.array([bool(a.survivors) for a in result.attractors])[result.attractor]
    until = next(
        t for t in 20 * 1.2 ** np.arange(12) if np.sum(script.survives(1024, t) != labels) <= 10
    )

    axes = [f"--grid={name}={axis}" for name, axis in grid.items()]
    ours, theirs = race(
        running(*FASTPOP, "basins", "open_access_allee", *axes, "--force", "-o", tmp_path / "a.h5"),
        running(sys.executable, script.__file__, "1024", str(until), tmp_path / "b.h5"),
        rounds=3,
    )
    report("a map of 1024 by 1024, times faster than a script", theirs / ours, 25)
    report("that map, seconds", ours, "none")
    report("the script, seconds", theirs, "none")
