"""The equilibrium of the stocks with no fishing, and the units that it gives to the game."""

from typing import NamedTuple

import numpy as np

from fastpop.kernels.games.nonlinear import come_to_rest
from fastpop.kernels.system import Floats
from fastpop.model.games.scaled import ScaledModel, Units, Varied

STARTS = 16
PRESENT = 1e-10
"""Of a population's range. What immigrants alone keep up is a millionth of this."""


class Unfished(NamedTuple):
    """Arrays (points, ...). The stocks are NaN where there is no equilibrium."""

    stock: Floats
    """In units of their sizes."""
    pace: Floats
    size: Floats
    reach: Floats
    """The effort that would take all of its own species, if that fell as fast as it does at first."""


def find_unfished(scaled: ScaledModel, varied: Varied, points: int) -> Unfished:
    """Of several equilibria it takes one with something to catch; then a stable one; then the one with
    the most species; and then the one with the most to catch."""
    own, places, ones = len(scaled.model.states), scaled.harvest.places, np.ones((points, scaled.s))
    starts, span = _starts(scaled, varied, points)
    units = Units(span, ones, ones)
    rough_pace = _pace(scaled.slopes(varied, units, starts[:, 0]), 1.0)
    point = np.arange(points).repeat(STARTS)
    formulas, parameters = scaled.programs(varied, units)
    ends, grade = come_to_rest(
        formulas,
        parameters.at_least(points),
        point,
        starts.reshape(len(point), -1),
        rough_pace[point],
        scaled.s,
    )
    alive = (ends > PRESENT) & scaled.population & (np.arange(scaled.n) < own)
    keys = ends[:, places].sum(axis=1), alive.sum(axis=1), grade, alive[:, places].any(axis=1)
    best = np.lexsort([*keys, grade > 0, point])[STARTS - 1 :: STARTS]

    size = np.where(alive[best], ends[best], 1.0) * span
    stock = np.where(grade[best, None] > 0, ends[best] * span / size, np.nan)
    slopes = scaled.slopes(varied, Units(size, ones, ones), stock)
    pace = np.where(alive[best], _pace(slopes, rough_pace), rough_pace)
    jacobian, by_effort = np.split(np.nan_to_num(slopes / pace[:, :, None]), [scaled.n], axis=2)
    species = np.arange(scaled.s)
    fall = np.abs(np.linalg.pinv(jacobian) @ by_effort)[:, places, species]
    mortality = np.abs(by_effort[:, places, species]) / stock[:, places]
    return Unfished(stock, pace, size, 1 / _positive(np.maximum(fall, mortality), 1.0))


def _starts(scaled: ScaledModel, varied: Varied, points: int) -> tuple[Floats, Floats]:
    """(points, STARTS, n), the middle of the ranges first, in units of the spans, (points, n)."""
    model = scaled.model
    low, high = np.transpose(list(model.ranges.values()))
    shares = np.random.default_rng(0).uniform(0.02, 1, (STARTS, len(low)))
    shares[::2] **= 3
    shares[0], shares[1] = 0.5, 1.0
    states = low + shares * (high - low)
    states[2] = list(model.initial.values())
    gaps = np.stack([scaled.gaps(varied, np.tile(x, (points, 1))) for x in states], axis=1)
    widths = np.tile(np.maximum(np.abs(low), np.abs(high)), (points, 1))
    span = np.hstack([widths, _positive(np.abs(gaps).mean(axis=1), 1.0)])
    starts = np.dstack([np.tile(states, (points, 1, 1)), gaps]) / span[:, None]
    return np.where(scaled.population, np.fmax(starts, 1e-6), starts), span


def _pace(slopes: Floats, otherwise: Floats | float) -> Floats:
    return _positive(np.abs(slopes[:, :, : slopes.shape[1]]).sum(axis=2), otherwise)


def _positive(values: Floats, otherwise: Floats | float) -> Floats:
    return np.where((values > 0) & np.isfinite(values), values, otherwise)
