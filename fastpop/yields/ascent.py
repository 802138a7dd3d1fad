"""Search the whole range of settings, and then refine the best few hills.

A yield has kinks, cliffs and, under chaos, noise. So the refinement uses ranks alone: it draws
settings round the best so far, and shapes the next draw like the best part of the last.
"""

import numpy as np

from fastpop.kernels.system import Floats, Integers
from fastpop.running.pool import Crew
from fastpop.running.sobol import sobol
from fastpop.yields.trials import Tester, Trials

SETTINGS, MOST_SETTINGS, STARTS = 256, 2048, 8
"""Of the first search: with one parameter, which each further one doubles; at most; and at each."""
OVERHANG = 0.03
"""Settings are drawn so far beyond the ranges and put back on their ends, where many optima lie."""
HILLS, DRAWS, LEADERS, MEMORY = 3, 48, 6, 0.1
MOST_ROUNDS, MOST_IDLE_ROUNDS = 80, 5
FINEST = 1e-8
"""The spread, beside the setting, at which a hill is refined enough."""
PROMISE = 20.0
"""A hill is left when it is behind by so many times the spread of its leaders' values."""


def survey(tester: Tester, crew: Crew) -> Trials:
    """The best attractor at each of many settings. A quarter crowd toward the ranges' low ends."""
    dimensions = len(tester.aim.ranges)
    count = min(SETTINGS << dimensions - 1, MOST_SETTINGS)
    shares = np.column_stack([sobol(k, np.arange(count), None) for k in range(dimensions)])
    shares[-count // 4 :] **= 5
    shares[: -count // 4] += OVERHANG * (2 * shares[: -count // 4] - 1)
    shares[-1] = 1.0
    parts = []
    for some in crew.each(np.split(np.clip(shares, 0, 1), count // SETTINGS)):
        sampled = tester.from_samples(some, STARTS).best_of_each(SETTINGS)
        both = tester.from_own_start(some) + sampled
        parts.append(both[np.arange(2 * SETTINGS).reshape(2, -1).T.ravel()].best_of_each(SETTINGS))
    return sum(parts[1:], parts[0])


def refine(tester: Tester, surveyed: Trials, crew: Crew) -> Trials:
    """One row, for the best setting of all."""
    rows, radius = _hilltops(surveyed)
    tops, dimensions = surveyed[rows], surveyed.shares.shape[1]
    if not len(tops):
        return surveyed[np.zeros(1, np.int64)]
    spread = radius[:, None, None] ** 2 * np.eye(dimensions)
    idle, going = np.zeros(len(tops)), np.arange(len(tops))
    draws, random = DRAWS * dimensions, np.random.default_rng(0)
    for _ in crew.each(range(MOST_ROUNDS)):
        origins = tops[going.repeat(draws)]
        shares = np.clip(origins.shares + _offsets(spread[going], draws, random), 0, 1)
        tried = tester.from_attractors(shares, origins)
        order = tried.ranks().reshape(-1, draws).argsort(axis=1)[:, :LEADERS]
        leaders = order + draws * np.arange(len(going))[:, None]
        steps = (shares - origins.shares)[leaders]

        both, places = tops + tried[leaders[:, 0]], np.arange(len(tops))
        ranks = both.ranks()
        gained = ranks[len(tops) :] < ranks[going]
        places[going[gained]] = len(tops) + np.flatnonzero(gained)
        tops, idle[going] = both[places], np.where(gained, 0, idle[going] + 1)
        spread[going] = MEMORY * spread[going] + steps.mT @ steps / LEADERS
        spread[going[~gained]] *= MEMORY

        width = np.sqrt(np.diagonal(spread[going], axis1=1, axis2=2))
        sharp = np.all(width < FINEST * (tops.shares[going] + 1e-4), axis=1)
        best = tops[np.flatnonzero(tops.ranks() == 0)]
        hope = tops.value[going] + PROMISE * np.ptp(tried.value[leaders], axis=1)
        behind = (
            (hope < best.value) & (best.shortfall == 0) & (width.max(axis=1) < radius[going] / 10)
        )
        going = going[~sharp & ~behind & (idle[going] < MOST_IDLE_ROUNDS)]
        if not len(going):
            break
    return best


def _hilltops(surveyed: Trials) -> tuple[Integers, Floats]:
    """The best settings that beat all their neighbours, and how far off those are."""
    shares, ranks = surveyed.shares, surveyed.ranks()
    radii: dict[int, float] = {}
    for row in np.argsort(ranks)[: np.isfinite(surveyed.shortfall).sum()]:
        distance = np.linalg.norm(shares - shares[row], axis=1)
        radius = np.sort(distance[distance > 0])[4 * shares.shape[1]]
        if ranks[distance <= radius].min() == ranks[row]:
            radii[row] = radius
        if len(radii) == HILLS:
            break
    return np.array(list(radii), np.int64), np.array(list(radii.values()))


def _offsets(spread: Floats, draws: int, random: np.random.Generator) -> Floats:
    """Normal, with each of these covariances in turn, (hills * draws, parameters)."""
    variance, axes = np.linalg.eigh(spread)
    normal = random.standard_normal((len(spread), draws, spread.shape[1]))
    return np.vstack((normal * np.sqrt(np.abs(variance))[:, None]) @ axes.mT)
