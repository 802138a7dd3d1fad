"""The problems that are timed, and ways to run commands."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import fastpop

MODELS = Path(__file__).with_name("models")
FASTPOP = [sys.executable, "-m", "fastpop"]


def food_chain(cells, logarithmic=True):
    """(model, starts, b1). Ranges that reach below zero put the states in plain coordinates."""
    model = fastpop.load_model(MODELS / f"hastings_powell{'' if logarithmic else '_plain'}.toml")
    return model, np.tile(list(model.initial.values()), (cells, 1)), np.linspace(2, 3.2, cells)


def error(final, exact):
    """Each trajectory's worst error over the states."""
    return (np.abs(final - exact) / (np.abs(exact) + 1e-3)).max(axis=1)


def peak_megabytes(words):
    """Run a command, and give the most memory that it held."""
    process = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    assert status == 0
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
