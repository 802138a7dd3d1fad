"""How fast an attractor is regained, and how far along an axis it lasts."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from fastpop.attractors.criteria import Tracking
from fastpop.attractors.mapping.sweep import own_attractors
from fastpop.attractors.matching.identity import alike
from fastpop.attractors.measures.extents import gap
from fastpop.attractors.measures.lyapunov import exponents
from fastpop.attractors.records import Attractors
from fastpop.attractors.search import Search
from fastpop.attractors.tracking.follow import follow
from fastpop.dynamics.protocol import Varied
from fastpop.errors import InputError
from fastpop.kernels.system import Floats
from fastpop.resilience.reading import Reading, Row, as_columns
from fastpop.results.attractor import Kind
from fastpop.results.basinmap import outcome_in_words
from fastpop.results.mapfile import StoredAxis, parameter_axes, parameters_at
from fastpop.results.shares import SLAB, index_of, start_shape
from fastpop.results.sightings import sightings_at

QUANTILES = (10, 50, 90, 99)
HALVINGS, TRACE, MOST_STEPS = 20, 1e-12, 1000


def recovery(reading: Reading) -> Iterator[Row]:
    """Time for a small shock to shrink by e, its greatest rate of growth at first, and settling times."""
    result, shape = reading.result, start_shape(reading.result)
    stride = math.ceil((math.prod(shape) / SLAB) ** (1 / max(len(shape), 1)))
    for point, values in reading.points():
        where = index_of(result, point, [slice(None, None, stride)] * len(shape))
        labels = np.ravel(reading.file["attractor"][where])
        times = np.ravel(reading.file["settling_time"][where])
        search, ids, found = reading.attractors(point)
        spectra = exponents(search, found, found.n).values
        for k, id_ in enumerate(ids):
            one = found[k : k + 1]
            own = times[(labels == id_) & np.isfinite(times)]
            settled = np.percentile(own, QUANTILES) if len(own) else np.full(len(QUANTILES), np.nan)
            row = {"id": id_, "return time": _return_time(search, one, spectra[k])}
            row["reactivity"] = _reactivity(reading, search, one)
            row |= {f"{q}% settled by": float(time) for q, time in zip(QUANTILES, settled)}
            yield values | row


def _return_time(search: Search, one: Attractors, spectrum: Floats) -> float:
    # Along the flow of an unforced cycle, a shock only shifts the phase.
    skip = int(one.kind[0] == Kind.CYCLE and not search.dynamics.stroboscopic)
    regular = one.kind[0] in (Kind.EQUILIBRIUM, Kind.CYCLE) and skip < len(spectrum)
    regular &= not one.neutral[0]  # It is never regained.
    return -1 / float(spectrum[skip]) if regular and spectrum[skip] < 0 else math.nan


def _reactivity(reading: Reading, search: Search, one: Attractors) -> float:
    """The greatest rate at which a small shock grows at first, in the model's own units."""
    logarithmic, present = search.space.logarithmic, ~one.absent[0]
    if one.kind[0] != Kind.EQUILIBRIUM or not search.dynamics.autonomous or not present.any():
        return math.nan
    if search.dynamics.on_threshold(one.state, one.point)[0]:
        return math.nan
    [growth], [slopes] = search.dynamics.residual(one.state, one.point)
    growth = np.expm1(growth) if search.dynamics.discrete else growth
    with np.errstate(invalid="ignore"):
        jacobian = np.where(logarithmic, one.state[0], 1.0)[:, None] * slopes
        jacobian = (jacobian + np.diag(growth * logarithmic))[present][:, present]
    if not np.isfinite(jacobian).all():
        return math.nan
    changes = (reading.allowed_changes(present) * search.space.scale).T
    shown = len(reading.result.settings["initial"])
    if not changes.size:
        return math.nan
    basis = (changes @ np.linalg.inv(np.linalg.qr(changes[:shown]).R))[present]
    seen = np.flatnonzero(present) < shown
    within = basis[seen].T @ (jacobian @ basis)[seen]
    if search.dynamics.discrete:  # Caswell and Neubert (2005), J. Differ. Equ. Appl. 11:295.
        with np.errstate(divide="ignore"):
            return float(np.log(np.linalg.norm(within + np.eye(len(within)), 2)))
    return float(np.linalg.eigvalsh(within + within.T)[-1] / 2)


def disappearance(reading: Reading) -> Iterator[Row]:
    """The value at which each attractor is lost, going each way from where it is first seen."""
    result = reading.result
    axes = [axis for axis in parameter_axes(result) if axis.name in axis.columns and axis.size > 1]
    if not axes:
        raise InputError("disappearance needs a parameter axis. Run basins with --grid over one.")
    for attractor, first in zip(result.attractors, reading.file["attractors/point"][()].tolist()):
        named = {"id": attractor.id, "outcome": outcome_in_words(result, attractor)}
        for axis, way in itertools.product(axes, ("falling", "rising")):
            point, end = _last_seen(reading, attractor.id, first, axis, way == "rising")
            _, ids, found = reading.attractors(point)
            if attractor.id not in ids:
                continue
            [start] = parameters_at(reading.file, parameter_axes(result), np.array([point]))
            one = found[np.array(ids) == attractor.id]
            varied = {k: v for k, v in start.items() if k in result.settings["parameters"]}
            lost = _last_value(reading.search, one, varied, axis.name, end)
            if lost is not None:
                where = as_columns(start | {axis.name: lost})
                yield named | {"as": f"{axis.name} is {way}"} | where


def _last_seen(
    reading: Reading, id_: int, first: int, axis: StoredAxis, rising: bool
) -> tuple[int, float]:
    """The farthest point one way along an axis at which the map has an attractor, and that axis's end."""
    axes = parameter_axes(reading.result)
    stride = math.prod(later.size for later in axes[axes.index(axis) + 1 :])
    own = first // stride % axis.size
    steps = np.union1d(np.linspace(0, axis.size - 1, MOST_STEPS).astype(np.int64), [own])
    points, values = first + (steps - own) * stride, reading.file[axis.name][steps]
    rows = sightings_at(reading.file, points, ["id"])
    seen = np.isin(points, rows["point"][rows["id"] == id_])
    pick = np.argmax if rising else np.argmin
    return int(points[seen][pick(values[seen])]), float(values[pick(values)])


def _last_value(
    search: Search, one: Attractors, start: dict[str, float], name: str, end: float
) -> float | None:
    """By bisection. None if the attractor lasts to the end."""
    here = {key: np.array([value]) for key, value in start.items()}
    bound, guess, absent = end, end, one.absent.copy()
    trace = search.space.coordinates(TRACE * search.space.scale)

    def is_stable(moved: Attractors, there: Varied) -> bool:
        """Following alone would carry on along a branch that has lost its stability."""
        invaded = np.where(moved.survivors | absent, moved.anchor, trace)
        found = own_attractors(search.at(there), invaded, np.zeros(1, np.int64))[1]
        return alike(moved, found)[0] and gap(search.space, moved, found)[0] < Tracking.CLOSE

    for halving in range(HALVINGS if end != start[name] else 0):
        there = here | {name: np.array([guess])}
        moved = follow(search, one, here, there)
        if not (moved.decided[0] and is_stable(moved, there)):
            end = guess
        elif halving:
            one, here = moved, there
        else:
            return None
        guess = (float(here[name][0]) + end) / 2
    if guess == start[name]:
        return None
    # One that holds only at its start, or is lost only at the end, has an exact answer.
    return start[name] if here[name][0] == start[name] else bound if end == bound else guess
