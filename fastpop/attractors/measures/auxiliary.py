"""The long-run mean and the extremes of each auxiliary formula on attractors."""

from typing import NamedTuple

import numpy as np

from fastpop.attractors.records import Attractors
from fastpop.attractors.search import FINE_BUDGET, Search
from fastpop.kernels.drivers.observe import Watch
from fastpop.kernels.status import Status
from fastpop.kernels.system import Floats
from fastpop.results.attractor import Kind

RETURNS, RETURNS_OF_A_MAP = 512, 4096
"""Over which irregular motion is averaged."""


class Summary(NamedTuple):
    """Each is (rows, formulas), and NaN where there is no such value."""

    mean: Floats
    low: Floats
    high: Floats


def summarise_auxiliary(search: Search, found: Attractors, count: int) -> Summary:
    """Of the model's `count` formulas."""
    table = np.full((3, len(found), count), np.nan)
    resting = (found.kind == Kind.EQUILIBRIUM) & (search.dynamics.autonomous | ~found.stroboscopic)
    periodic = np.isin(found.kind, [Kind.EQUILIBRIUM, Kind.CYCLE]) & ~resting
    table[:, resting] = search.dynamics.auxiliary_at_rest(
        found.state[resting], found.point[resting]
    )
    if search.dynamics.auxiliary_is_plain:
        moving = found[rows := periodic | found.irregular]
        parts = moving.mean, moving.low, moving.high
        mean, *ends = (search.dynamics.auxiliary_at_rest(x, moving.point) for x in parts)
        table[:, rows] = mean, np.minimum(*ends), np.maximum(*ends)
        return Summary(*table)
    many = RETURNS_OF_A_MAP if search.dynamics.discrete else RETURNS
    for part, own in search.parts(found.point):
        for rows, accurate in ((own & periodic, part.finely()), (own & found.irregular, part)):
            if rows.any():
                with np.errstate(all="ignore"):
                    table[:, rows] = _in_motion(accurate, found[rows], count, many)
    return Summary(*table)


def _in_motion(search: Search, found: Attractors, count: int, many: int) -> Floats:
    dynamics, n = search.dynamics.with_tallies(), found.n
    steps, returns = FINE_BUDGET * search.max_steps, np.where(found.irregular, many, found.returns)
    y = np.pad(found.anchor, [(0, 0), (0, 2 * count)])
    trajectories = dynamics.start(y, found.point, found.stiff)
    # The first return fills a map's tallies, and is sure to end on the section.
    dynamics.observe(trajectories, steps, Watch(found.section, 1))
    began, before = trajectories.time.copy(), trajectories.y.copy()
    watch = Watch(found.section, np.maximum(returns, 1), measure=True, rates_from=n)
    log = dynamics.observe(trajectories, steps, watch)
    totals = log.integral if dynamics.discrete else trajectories.y - before
    table = np.array([totals / (trajectories.time - began)[:, None], log.low, log.high])[:, :, n:]
    sound = (trajectories.status == Status.OK)[:, None] & (table[0, :, count:] == 0)
    return np.where(sound, table[:, :, :count], np.nan)
