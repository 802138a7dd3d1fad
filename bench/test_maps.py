import subprocess
import sys

import pytest

import fastpop
from bench.workloads import FASTPOP, peak_megabytes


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
    def running(*words):
        return lambda: subprocess.run(words, check=True, capture_output=True)

    small_map = "basins open_access_allee --grid x=1:120:8 --grid E=1:100:8 --force -o".split()
    ours, imports = race(
        running(*FASTPOP, *small_map, tmp_path / "map.h5"),
        running(sys.executable, "-c", "import numba, h5py"),
    )
    report("a small map against importing Numba and h5py", ours / imports, "at most 3")
