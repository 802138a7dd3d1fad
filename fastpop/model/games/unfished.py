"""The equilibrium of the stocks with no fishing, and the units that it gives to the game."""

from typing import NamedTuple

import numpy as np

from fastpop.kernels.games.unfished import come_to_rest
from fastpop.kernels.system import Floats
from fastpop.model.games.scaled import ScaledModel, Units, Varied

STARTS = 20
BEYOND = (1e-5, 1e-3, 1e-2, 10.0, 100.0, 1e4)
"""Some starts are so many times a place in the ranges, which may be far out."""
PRESENT = 1e-11
"""Of a population's range. What immigrants alone keep up is far below this."""
EFFORTS, EFFECT = 10.0 ** np.arange(-20, 21), 0.1
"""Those that are tried, to find the one that would lower its species by this share."""


class Unfished(NamedTuple):
    """Arrays (points, ...). The stocks are NaN where there is no equilibrium."""

    stock: Floats
    """In units of their sizes."""
    pace: Floats
    size: Floats
    reach: Floats
    """The effort that would take all of its own species, if it went on as it begins."""


def find_unfished(scaled: ScaledModel, varied: Varied, points: int) -> Unfished:
    """Of several equilibria it takes one with something to catch; then a stable one; then the one with
    the most species; and then the one with the most to catch."""
    own, places, ones = len(scaled.model.states), scaled.harvest.places, np.ones((points, scaled.s))
    starts, span = _starts(scaled, varied, points)
    point = np.arange(points).repeat(STARTS)
    formulas, parameters = scaled.programs(varied, Units(span, ones, ones))
    starts = starts.reshape(len(point), -1)
    ends, grade = come_to_rest(formulas, parameters.at_least(points), point, starts, scaled.s)
    alive = (ends > PRESENT) & scaled.population & (np.arange(scaled.n) < own)
    keys = ends[:, places].sum(axis=1), alive.sum(axis=1), grade, alive[:, places].any(axis=1)
    best = np.lexsort([*keys, grade > 0, point])[STARTS - 1 :: STARTS]

    x = np.where(grade[best, None] > 0, ends[best] * span, np.nan)
    absent = ~alive[best] & scaled.population & (np.arange(scaled.n) < own)

    size = np.where(alive[best], x, span)
    slopes = np.abs(scaled.slopes(varied, Units(size, ones, ones), x / size))
    # An absent species' size is that at which it would matter to the others, if its range is larger.
    pace = _positive(np.sum(slopes * ~absent[:, None], axis=2), np.inf)
    size /= np.where(
        absent, np.fmax(np.max(slopes / pace[:, :, None] * ~absent[:, :, None], axis=1), 1), 1
    )
    units = Units(size, ones, ones)
    slopes = scaled.slopes(varied, units, x / size)
    pace = _positive(np.abs(slopes).sum(axis=2), 0.0)
    pace = _positive(np.maximum(pace, 0.01 * absent * pace.max(axis=1, keepdims=True)), 1.0)
    inverse = np.linalg.pinv(np.nan_to_num(slopes / pace[:, :, None]))
    reach = [_reach(scaled, varied, units, x / size, pace, inverse, k) for k in range(scaled.s)]
    return Unfished(x / size, pace, size, np.column_stack(reach))


def _reach(
    scaled: ScaledModel,
    varied: Varied,
    units: Units,
    stock: Floats,
    pace: Floats,
    inverse: Floats,
    k: int,
) -> Floats:
    """By trial, since a harvest need not be in proportion to its effort."""
    j, efforts = scaled.harvest.places[k], np.outer(np.append(0, EFFORTS), np.arange(scaled.s) == k)
    rates = scaled.rates(varied, units, stock, efforts) / pace
    changes = rates[1:] - rates[0]
    effects = np.fmax(
        np.abs(np.sum(inverse[:, j] * changes, axis=2)), np.abs(changes[..., j]) / stock[:, j]
    )
    effects = np.nan_to_num(effects, posinf=1e300)
    aim, points = np.minimum(EFFECT, 0.5 * effects.max(axis=0)), np.arange(len(stock))
    above = np.maximum(np.argmax(effects >= aim, axis=0), 1)
    low, high = effects[above - 1, points], effects[above, points]
    between = _positive(np.log(high / aim) / np.log(high / low), 0.0)
    return np.asarray(EFFORTS[above] / 10**between / EFFECT)


def _starts(scaled: ScaledModel, varied: Varied, points: int) -> tuple[Floats, Floats]:
    """(points, STARTS, n), in units of the spans, (points, n)."""
    model = scaled.model
    low, high = np.transpose(list(model.ranges.values()))
    shares = np.random.default_rng(0).uniform(0.02, 1, (STARTS, len(low)))
    shares[::2] **= 3
    shares[0], shares[1] = 0.5, 1.0
    states = low + shares * (high - low)
    states[-len(BEYOND) :] *= np.where(low < 0, 1.0, np.array(BEYOND)[:, None])
    states[2] = list(model.initial.values())
    gaps = np.stack([scaled.gaps(varied, np.tile(x, (points, 1))) for x in states], axis=1)
    widths = np.tile(np.maximum(np.abs(low), np.abs(high)), (points, 1))
    span = np.hstack([widths, _positive(np.median(np.abs(gaps), axis=1), 1.0)])
    starts = np.dstack([np.tile(states, (points, 1, 1)), gaps]) / span[:, None]
    return np.where(scaled.population, np.fmax(starts, 1e-8), starts), span


def _positive(values: Floats, otherwise: Floats | float) -> Floats:
    return np.where((values > 0) & np.isfinite(values), values, otherwise)
