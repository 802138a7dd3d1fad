"""Periodic functions of scaled time, as quartics between mesh points: Radau IIA with four stages.

That method is of order 7 and L-stable, so multipliers stay right for stiff cycles. An orbit is its
stage values, (intervals, 4, n). The last stage of each interval is the start of the next.
"""

import numpy as np

from fastpop.kernels.system import Floats

STAGES = 4
NODES = np.append(np.sort(np.roots([35, -45, 15, -1]).real), 1.0)
_POWERS = np.arange(1, STAGES + 1)
_TO_COEFFICIENTS = np.linalg.inv(NODES[:, None] ** _POWERS)
BUTCHER = NODES[:, None] ** _POWERS / _POWERS @ np.linalg.inv(NODES[:, None] ** (_POWERS - 1))

ROUGHNESS = 4e-3
"""The quartic term that an interval may have, against the swing. Errors are about its square."""
LEAST_INTERVALS, MOST_INTERVALS = 24, 600


def times(mesh: Floats) -> Floats:
    """The scaled time of each stage, (intervals, 4)."""
    return mesh[:-1, None] + np.diff(mesh)[:, None] * NODES


def weights(mesh: Floats) -> Floats:
    """Each stage's weight in an average over time."""
    return np.diff(mesh)[:, None] * BUTCHER[-1]


def starts(stages: Floats, winding: Floats | float) -> Floats:
    """The value at the start of each interval. `winding` is what angles gain in a period."""
    return np.vstack([stages[-1, -1] - winding, stages[:-1, -1]])


def interpolate(mesh: Floats, stages: Floats, winding: Floats | float, at: Floats) -> Floats:
    """Values at scaled times from 0 to 1."""
    first = starts(stages, winding)
    coefficients = _TO_COEFFICIENTS @ (stages - first[:, None])
    k = np.clip(np.searchsorted(mesh, at) - 1, 0, len(stages) - 1)
    theta = (at - mesh[k]) / (mesh[k + 1] - mesh[k])
    return first[k] + np.einsum("...p,...pn->...n", theta[..., None] ** _POWERS, coefficients[k])


def needs(stages: Floats, winding: Floats | float, swing: Floats) -> Floats:
    """Into how many intervals each one should be divided, which may be less than one."""
    quartic = _TO_COEFFICIENTS[-1] @ (stages - starts(stages, winding)[:, None])
    need = (np.abs(quartic / swing).max(axis=1) / ROUGHNESS) ** (1 / STAGES)
    return np.maximum(need, (np.roll(need, 1) + need + np.roll(need, -1)) / 3)


def redistribute(mesh: Floats, need: Floats) -> Floats:
    """A mesh whose intervals each have about the same need."""
    total = np.append(
        0.0, np.cumsum(need + 0.1 * need.mean() + 0.2 * LEAST_INTERVALS * np.diff(mesh))
    )
    count = int(np.clip(np.ceil(total[-1]), LEAST_INTERVALS, MOST_INTERVALS))
    return np.interp(np.linspace(0, total[-1], count + 1), total, mesh)
