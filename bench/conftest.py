"""Benchmarks report ratios measured in one run. Run them with `pytest bench` on an idle machine."""

import math
import time

import pytest

FIGURES = []


@pytest.fixture
def report(benchmark):
    """Record a figure beside its target."""

    def record(measure, value, target):
        benchmark.extra_info[measure] = value
        FIGURES.append(f"{measure}: {value:.3g} (target: {target})")

    return record


@pytest.fixture
def race(benchmark):
    """Time fastpop and a rival in turns, after a warm-up. Gives the best time of each."""

    def run(ours, theirs, rounds=7):
        ours()
        theirs()
        best = math.inf

        def time_theirs():
            nonlocal best
            began = time.perf_counter()
            theirs()
            best = min(best, time.perf_counter() - began)

        benchmark.pedantic(ours, setup=time_theirs, rounds=rounds)
        return benchmark.stats["min"], best

    return run


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    for line in FIGURES:
        terminalreporter.write_line(line)
