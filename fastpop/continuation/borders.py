"""Pairs of neighbours on a lattice over two parameters, between which something changes."""

import collections
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastpop.continuation.equilibria import is_isolated
from fastpop.continuation.family import Branch, Findings
from fastpop.continuation.simulated import simulated_cycles
from fastpop.kernels.system import Flags, Floats
from fastpop.running.axes import uniform

SIDES = {4: 96, 8: 40}
LEAST_SIDE = 10
"""Of the lattice of equilibria, by the most states, and for any more."""
SIMULATED_SIDE, SIMULATED_STARTS, MOST_RETURNS = 24, 4, 4
RIM = (1e-4, 2e-3)
"""Further lines lie this near each end of a range, where curves crowd together."""
NEUTRAL = 1e-9
"""Of the fastest rate. A slower one is not counted as growth."""
SIMILAR, DRIFT = 0.2, 0.5
"""Of the logarithm of one cycle's period: at one place, and from one side of a border to the other."""
GIVE = 0.1
"""A curve is drawn as chords, so it may miss a border by this share of its length."""


class Border(NamedTuple):
    """A stretch of one axis, and the states of one face that change on it."""

    axis: int
    start: Floats
    length: float
    free: Flags
    seeds: Sequence[Mapping[str, Any]]
    """Each has its `shares`, and a `state` or else a simulated `cycle`."""

    @property
    def middle(self) -> Floats:
        return self.start + self.length / 2 * np.eye(2)[self.axis]

    @property
    def window(self) -> tuple[float, float]:
        """Just wider than it."""
        low, slack = self.start[self.axis], 0.02 * self.length
        return max(low - slack, 0.0), min(low + self.length + slack, 1.0)


def _lattice(side: int, rim: Sequence[float]) -> tuple[Floats, list[tuple[int, int, int]]]:
    """Its points, and each pair of neighbours with its axis."""
    line = np.sort([*(np.arange(side) + 0.5123) / side, *rim, *(1 - x for x in rim)])
    count = len(line)
    pairs = [(k, k + count, 0) for k in range(count * (count - 1))]
    pairs += [(k, k + 1, 1) for k in range(count**2) if (k + 1) % count]
    return np.array(list(itertools.product(line, line))), pairs


def equilibrium_borders(findings: Findings) -> Iterator[Border]:
    """Where a face gains or loses an equilibrium, or one gains or loses an unstable direction."""
    family, space = findings.family, findings.family.space
    side = next((side for most, side in SIDES.items() if space.n <= most), LEAST_SIDE)
    shares, pairs = _lattice(side, RIM)
    sample = family.values(shares[:: max(len(shares) // 200, 1)])
    rests_at, findings.partial = family.dynamics.rests(sample, len(shares), findings.crew)
    states = rests_at(family.values(shares))
    point, slot = np.nonzero(np.isfinite(states[:, :, 0]))
    x, here = states[point, slot], family.dynamics.at(family.values(shares))
    rates = here.margins(x, point, here.residual(x, point))
    pace = np.abs(rates).max(axis=1, where=np.isfinite(rates), initial=0.0, keepdims=True)
    unstable, free = np.sum(rates.real > NEUTRAL * pace, axis=1), ~space.population | (x > 0)
    for k in np.unique(np.linspace(0, len(x) - 1, 40 * bool(len(x))).astype(np.int64)):
        findings.has_lines |= not is_isolated(family, x[k], shares[point[k]], free[k])

    labels = np.unique(np.column_stack([free, unstable]), axis=0, return_inverse=True)[1].ravel()
    regime = np.bincount(point, np.floor(2.0**40 * uniform(12, labels)), len(shares))  # A hash.
    first = np.searchsorted(point, np.arange(len(shares) + 1))
    for a, b, axis in (pair for pair in pairs if regime[pair[0]] != regime[pair[1]]):
        faces = collections.defaultdict(list)
        for k in [*range(first[a], first[a + 1]), *range(first[b], first[b + 1])]:
            faces[free[k].tobytes()].append(k)
        for rows in faces.values():
            before, after = (sorted(unstable[k] for k in rows if point[k] == at) for at in (a, b))
            if before != after:
                seeds = [{"state": x[k], "shares": shares[point[k]]} for k in rows]
                yield Border(
                    axis, shares[a], shares[b, axis] - shares[a, axis], free[rows[0]], seeds
                )


def cycle_borders(findings: Findings, initial: Floats) -> list[Border]:
    """Where simulation finds a periodic attractor on one side, and none like it on the other."""
    shares, pairs = _lattice(SIMULATED_SIDE, RIM[1:])
    discrete, found = findings.family.dynamics.discrete, collections.defaultdict(list)
    for seed in simulated_cycles(findings, shares, SIMULATED_STARTS, initial):
        found[int(seed["cycle"].point[0])].append(seed)

    def like(seed: Mapping[str, Any], at: int) -> int:
        return sum(
            np.array_equal(seed["cycle"].survivors, other["cycle"].survivors)
            and (
                seed["cycle"].returns[0] == other["cycle"].returns[0]
                or (not discrete and abs(np.log(seed["period"] / other["period"])) < SIMILAR)
            )
            for other in found[at]
        )

    borders = [
        Border(
            axis, shares[a], shares[b, axis] - shares[a, axis], seed["cycle"].survivors[0], [seed]
        )
        for a, b, axis in pairs
        for here, there in ((a, b), (b, a))
        for seed in found[here]
        if seed["cycle"].returns[0] <= MOST_RETURNS and like(seed, there) < like(seed, here)
    ]
    return sorted(borders, key=lambda border: border.seeds[0]["cycle"].returns[0])


def crossings(branch: Branch, borders: Sequence[Border]) -> Floats:
    """For each border, a curve's period where it crosses that: 0 if it has none, or NaN for a miss."""
    path = np.array([row["shares"] for row in branch.rows])
    periods = np.array([row.get("period", 0.0) for row in branch.rows])
    axis = np.array([border.axis for border in borders])
    middle, lengths = np.array([b.middle for b in borders]), np.array([b.length for b in borders])
    offsets, rows = path[None] - middle[:, None], np.arange(len(borders))
    along, aside = offsets[rows, :, axis], offsets[rows, :, 1 - axis]
    share = aside[:, :-1] / (aside[:, :-1] - aside[:, 1:])
    places = np.abs(along[:, :-1] + share * np.diff(along))
    hits = (share >= 0) & (share <= 1) & (places <= (0.5 + GIVE) * lengths[:, None])
    return np.where(hits.any(axis=1), periods[hits.argmax(axis=1)] if hits.size else 0, np.nan)
