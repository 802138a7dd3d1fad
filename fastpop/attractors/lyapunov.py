"""Lyapunov exponents of attractors that have been found."""

import numpy as np

from fastpop.analysis.spectrum import eigenvalues
from fastpop.attractors.records import Records
from fastpop.attractors.search import Search
from fastpop.attractors.trials import copies_of, with_tangents
from fastpop.kernels.jacobian import growth_and_jacobian
from fastpop.kernels.system import Floats
from fastpop.results.attractor import Kind

QUICK_LAPS, CYCLE_LAPS = (16, 64), (128, 384)
"""For the vectors to align, and then to be measured."""
MOST_COPIES = 64


def exponents(search: Search, records: Records, count: int) -> Floats:
    """The largest `count` exponents of each record, in decreasing order, or NaN.

    A species that dies out contributes its invasion rate. One that was absent contributes nothing.
    """
    result, kind = np.full((len(records), count), np.nan), records["kind"]
    steady = (kind == Kind.EQUILIBRIUM) & search.compiled.autonomous
    with np.errstate(all="ignore"):
        if steady.any():
            result[steady] = _of_equilibria(search, records[steady])[:, :count]
        moving = np.isin(kind, [Kind.EQUILIBRIUM, Kind.CYCLE, Kind.TORUS, Kind.CHAOS]) & ~steady
        moving &= search.system.continuous  # Tangents do not feel a jump.
        vectors = np.minimum(count, (~records["without"]).sum(axis=1))
        for size in np.unique(vectors[moving & (vectors > 0)]):
            for chaotic in (False, True):
                rows = moving & (vectors == size) & ((kind == Kind.CHAOS) == chaotic)
                if rows.any():
                    copies = min(search.clones, MOST_COPIES) if chaotic else 1
                    result[rows, :size] = _by_tangents(search, records[rows], int(size), copies)
    return result


def _of_equilibria(search: Search, records: Records) -> Floats:
    states, without = records["state"], records["without"]
    growth, jacobian = growth_and_jacobian(
        search.system, search.parameters, states, records["point"].copy()
    )
    values = eigenvalues(search.system, states, np.where(without, -np.inf, growth), jacobian)
    present = np.arange(states.shape[1]) < (~without).sum(axis=1, keepdims=True)
    return np.where(present, values.real[:, ::-1], np.nan)


def _by_tangents(search: Search, records: Records, count: int, copies: int) -> Floats:
    """Benettin's method, between two crossings of the gate so that the phase drops out."""
    flights = copies_of(search, records, copies, 1e-7)
    flights = with_tangents(flights, count, records["without"].repeat(copies, axis=0))
    gates, laps = records["gate"].repeat(copies, axis=0), records["returns"].repeat(copies)
    periodic = np.isin(records["kind"], [Kind.EQUILIBRIUM, Kind.CYCLE]).repeat(copies)
    steps = search.max_steps
    # A lone vector of a cycle is asked for only when contraction is strong, and so aligns at once.
    warm, long = (-(-lap // laps) * laps for lap in (QUICK_LAPS if count == 1 else CYCLE_LAPS))
    before = search.observe(flights, steps // 4, gates, wanted=np.where(periodic, warm, 16)).growth
    after = search.observe(flights, steps // 2, gates, wanted=np.where(periodic, long, -1)).growth
    change = (after - before).reshape(len(records), copies, -1).sum(axis=1)
    rates, divergence = change[:, 1:-1] / change[:, :1], change[:, -1] / change[:, 0]
    if count == records["state"].shape[1]:
        # The implicit method damps the fastest direction too little, but the sum is known.
        rates[:, -1] += np.where(records["stiff"], divergence - rates.sum(axis=1), 0.0)
    return -np.sort(-rates, axis=1)
