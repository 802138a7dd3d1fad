import os
import shutil
import subprocess
import sys

import pytest

from fastpop.kernels.cache import cache_folder
from fastpop.model.compiled import CompiledModel
from tests.support import make_model

SCRIPT = """
import sys, fastpop
from numba.core import event
with event.install_recorder("numba:run_pass") as passes:
    model = fastpop.load_model(sys.argv[1]).with_values({"r": float(sys.argv[2])})
    print(fastpop.ensemble(model, [[1.0]], 1.0, rtol=1e-10).final[0, 0], len(passes.buffer))
"""


@pytest.fixture
def run(tmp_path):
    """Integrate in a new process, with a copy of this one's cache. Gives (result, compiled)."""
    import fastpop

    fastpop.ensemble(make_model({"x": "-x"}), [[1.0]], 1.0)
    ignore = shutil.ignore_patterns("model-*")
    shutil.copytree(cache_folder(), tmp_path / "cache" / cache_folder().name, ignore=ignore)

    def integrate(path, r, cache=tmp_path / "cache"):
        environment = os.environ | {"FASTPOP_CACHE_DIR": str(cache)}
        words = [sys.executable, "-c", SCRIPT, path, str(r)]
        value, passes = subprocess.check_output(words, env=environment, text=True).split()
        return float(value), int(passes) > 0

    return integrate


def test_only_a_changed_or_damaged_model_compiles(run, model_file, tmp_path):
    path = model_file({"x": "r"}, parameters={"r": 1})
    assert run(path, 1) == (pytest.approx(2), True)
    assert run(path, 5) == (pytest.approx(6), False)
    for entry in tmp_path.glob("cache/*/model-*"):
        entry.write_bytes(entry.read_bytes()[:-50])
    assert run(path, 2) == (pytest.approx(3), True)
    assert run(path, 3) == (pytest.approx(4), False)
    assert run(model_file({"x": "r*t"}, parameters={"r": 1}), 3) == (pytest.approx(2.5), True)


def test_a_cache_that_cannot_be_written_is_done_without(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("FASTPOP_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert CompiledModel(make_model({"x": "1.2345 - x"})).system.rates != 0
