"""The nearest setting at which an attractor loses a species, or a population falls abruptly."""

from typing import NamedTuple

import numpy as np

from fastpop.kernels.system import Flags, Floats
from fastpop.results.attractor import Kind
from fastpop.running.pool import Crew
from fastpop.yields.trials import Tester, Trials

LOOKS, FIRST_STRIDE, MOST_ROUNDS = 8, 1 / 16, 24
"""Each round tries so many strides ahead of the last sound attractor on each ray."""
RESOLUTION, AFTERMATH = 1e-6, 1e-4
"""A population that falls is counted as lost if it is gone within the second."""
FALL, RARE = 0.25, 0.1
"""A mean that drops by this share of itself, within the resolution, has collapsed. It counts as at
least the second share of what it was at first, or any steady decline would end in such a drop."""
RAYS = 16
"""For each parameter after the first, besides those along the axes."""


class Collapse(NamedTuple):
    """Where it happens, in shares of the ranges."""

    shares: Floats
    falls: Flags
    lost: Flags
    """For each state."""


def nearest_collapse(tester: Tester, best: Trials, crew: Crew) -> Collapse | None:
    """Carry the attractor out along rays to the ends of the ranges. Undecided settings are passed."""
    [centre] = best.shares
    rays, ends = _rays(centre)
    last = best[np.zeros(len(rays), np.int64)]
    done, stride = np.zeros(len(rays)), np.full(len(rays), FIRST_STRIDE)
    going, nearest, distance = np.arange(len(rays)), None, np.inf
    for number in crew.each(range(MOST_ROUNDS)):
        if not len(going := going[done[going] < np.minimum(ends[going], distance)]):
            break
        ahead = done[going, None] + stride[going, None] * np.arange(1, LOOKS + 1)
        ahead = np.minimum(ahead, ends[going, None])
        shares = np.clip(centre + ahead[:, :, None] * rays[going, None], 0, 1)
        tried = tester.from_attractors(np.vstack(shares), last[going.repeat(LOOKS)])
        both, places = last + tried, np.arange(len(rays))
        for k, ray in enumerate(going):
            for look, reach in enumerate(ahead[k]):
                row = len(rays) + k * LOOKS + look
                falls, lost = _losses(tester, best, both, places[ray], row)
                if not falls.any():
                    done[ray] = reach
                    places[ray] = row if _is_bounded(both, row) else places[ray]
                    continue
                sure = reach - done[ray] < RESOLUTION or number == MOST_ROUNDS - 1
                if sure and reach < distance:
                    nearest, distance = Collapse(both.shares[row], falls, lost), reach
                stride[ray], done[ray] = (reach - done[ray]) / LOOKS, np.inf if sure else done[ray]
                break
            else:
                stride[ray] = min(LOOKS * stride[ray], FIRST_STRIDE)
        last = both[places]
    if nearest is None:
        return None
    way = (nearest.shares - centre) / max(float(np.linalg.norm(nearest.shares - centre)), 1e-300)
    beyond = tester.from_attractors(np.clip(nearest.shares + AFTERMATH * way, 0, 1)[None], best)
    return nearest._replace(
        lost=nearest.lost | nearest.falls & _losses(tester, best, best + beyond, 0, 1)[1]
    )


def _rays(centre: Floats) -> tuple[Floats, Floats]:
    """Directions, and how far each goes within the ranges."""
    axes = np.eye(count := len(centre))
    turns = np.arange(2 * RAYS) * np.pi / RAYS
    others = np.random.default_rng(0).standard_normal((2 * RAYS * (count - 1), count))
    others = np.column_stack([np.cos(turns), np.sin(turns)]).round(12) if count == 2 else others
    rays = np.unique(np.vstack([axes, -axes, others]) + 0.0, axis=0)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        ends = np.where(rays == 0, np.inf, ((rays > 0) - centre) / rays)
    return rays, ends.min(axis=1)


def _is_bounded(trials: Trials, row: int) -> bool:
    return trials.found.kind[row] not in (Kind.UNDECIDED, Kind.UNBOUNDED)


def _losses(
    tester: Tester, best: Trials, trials: Trials, before: int, after: int
) -> tuple[Flags, Flags]:
    """The populations that fall from one row to the other, and those of them that are lost."""
    found, n = trials.found, len(tester.grid.model.states)
    present = tester.search.space.population & found.survivors[before] & _is_bounded(trials, after)
    lost = present & (~found.survivors[after] | (found.kind[after] == Kind.HETEROCLINIC))
    size = np.maximum(found.mean[before], RARE * best.found.mean[0])
    return (lost | present & (found.mean[before] - found.mean[after] > FALL * size))[:n], lost[:n]
