"""Recognise trajectories that are converging to a stable cycle.

A near return to the gate suggests a cycle. Newton's method on the return map finds it exactly, its
multipliers say whether it is stable, and probes measure the region in which that map contracts.
"""

import math

import numpy as np

from fastpop.attractors.looking import Look, return_distances, set_extents, set_means, set_survivors
from fastpop.attractors.records import Records, contain
from fastpop.attractors.search import Search
from fastpop.kernels.gates import STROBE
from fastpop.kernels.observe import Log
from fastpop.kernels.status import Status
from fastpop.kernels.system import Flags, Floats, Integers
from fastpop.results.attractor import Kind
from fastpop.running.axes import uniform

NEAR_RETURN, NOISY_RETURN = 0.02, 1e-4
RARE, GONE = 1e-2, 1e-9
"""Shares of a range. Above the first a population is not dying out; below the second it has."""
GHOST = -1e4
"""The logarithm of a population that has no effect, but whose growth is still integrated."""
NUDGE, CONVERGED, LONGEST_MOVE, MOST_ITERATIONS = 1e-4, 1e-6, 0.3, 8
NEUTRAL = 2e-5
"""A multiplier this close to 1 cannot be told from it."""
SAME_PLACE = 1e-4
WIDE_FIRST = (0.05, 0.0125, 0.003, 0.0008)
SURE_FIRST = (0.003, 0.05, 0.0125, 0.0008)


def find_cycles(search: Search, look: Look, steps: int) -> Records:
    """For each cell, the cycle whose trap it is in, or an undecided record."""
    result = look.records.copy()
    distances = return_distances(search, result, look.log.place)
    best = distances.min(axis=1, keepdims=True)
    result["returns"] = 1 + (distances <= np.maximum(3 * best, NOISY_RETURN)).argmax(axis=1)
    cells = np.flatnonzero(best[:, 0] < NEAR_RETURN)
    if not len(cells):
        return result

    fine, records = _Returns(search.finely(), 8 * steps), result[cells]
    records["survivors"] = ~_fading(search, records, look.log.place[cells]) & ~records["without"]
    ghosts = np.where(records["without"], -math.inf, GHOST)
    records["anchor"] = np.where(records["survivors"], records["anchor"], ghosts)
    matrix, solved = _shoot(fine, records)
    radius = np.abs(np.linalg.eigvals(matrix)).max(axis=1)
    result["neutral"][cells] = records["neutral"] & (np.abs(radius - 1) < 5 * NEUTRAL)
    stable = solved & (radius < 1 - NEUTRAL)
    cells, records, matrix, radius = cells[stable], records[stable], matrix[stable], radius[stable]
    if not len(cells):
        return result

    laps = records["returns"].copy()
    headroom, sound = _measure(fine, records)
    if not search.compiled.autonomous:
        # Finite differences resolve only multipliers that are not tiny.
        rate = np.log(np.where(radius > 1e-2, radius, np.nan)) / (laps * records["lap"])
        records["exponent"] = np.maximum(rate, records["exponent"])
    else:
        records["exponent"] = 0.0
    trapped = _build_traps(fine, records, matrix, laps, headroom, look.log.place[cells, -1], sound)
    _conclude(search, records)
    result[cells[trapped]] = records[trapped]
    return result


class _Returns:
    """The return map to each record's gate."""

    def __init__(self, search: Search, steps: int) -> None:
        self.search = search
        self.steps = steps

    def fly(
        self, records: Records, starts: Floats, laps: Integers, **what: object
    ) -> tuple[Floats, Log]:
        """The images of `starts`, (records, copies, n), with NaN for those that do not return."""
        copies, n = starts.shape[1:]
        point, stiff, gate = (
            records[key].repeat(copies, axis=0) for key in ("point", "stiff", "gate")
        )
        flights = self.search.launch(starts.reshape(-1, n), point, stiff)
        log = self.search.observe(flights, self.steps, gate, wanted=laps.repeat(copies), **what)
        arrived = (flights.status == Status.OK) & (log.crossings == laps.repeat(copies))
        return np.where(arrived[:, None], flights.y, np.nan).reshape(starts.shape), log

    def offsets(self, records: Records, points: Floats) -> Floats:
        """From each anchor to its `points`, (records, copies, n), in units and within the gate."""
        gaps = self.search.compiled.difference(points, records["anchor"][:, None])
        return np.where(_free(records)[:, None], gaps / records["unit"][:, None], 0.0)


def _free(records: Records) -> Flags:
    """The coordinates that can vary on the gate."""
    return records["survivors"] & (np.arange(records["unit"].shape[1]) != records["gate"][:, :1])


def _fading(search: Search, records: Records, places: Floats) -> Flags:
    """Rare populations that fall by as much on each lap. A mistake only delays the verdict."""
    rows, laps = np.arange(len(records)), records["returns"]
    now, before = places[:, -1], places[rows, -1 - laps]
    earlier = places[rows, np.maximum(-1 - 2 * laps, -places.shape[1])]
    steady = (now - before < -NOISY_RETURN) & ~(now - before > 0.9 * (before - earlier))
    return search.system.logarithmic & steady & (records["high"] < RARE * search.system.scale)


def _shoot(returns: _Returns, records: Records) -> tuple[Floats, Flags]:
    """Move the anchors to fixed points. Returns the map's derivatives, and which converged."""
    count, n = records["anchor"].shape
    system, identity = returns.search.system, np.eye(n)
    matrix, solved, going = np.zeros((count, n, n)), np.zeros(count, np.bool_), np.arange(count)
    for iteration in range(MOST_ITERATIONS):
        rows = records[going]
        units = rows["unit"] * _free(rows)
        starts = (
            rows["anchor"][:, None] + NUDGE * np.vstack([np.zeros(n), identity]) * units[:, None]
        )
        images = returns.offsets(rows, returns.fly(rows, starts, rows["returns"])[0])
        usable = np.isfinite(images).all(axis=(1, 2))
        images[~usable] = 0.0
        residual = images[:, 0]
        matrix[going] = (
            (images[:, 1:] - images[:, :1]).swapaxes(1, 2) / NUDGE * _free(rows)[:, None]
        )
        if iteration == 0:
            records["neutral"] = usable & (np.abs(residual).max(axis=1) < CONVERGED)
        shifted = identity - matrix[going]
        usable &= np.abs(np.linalg.det(shifted)) > 1e-200
        shifted[~usable] = identity
        change = np.linalg.solve(shifted, residual[:, :, None])[:, :, 0]
        moved = rows["anchor"] + change * units
        records["anchor"][going] = np.where(
            system.population & ~system.logarithmic, np.maximum(moved, 0), moved
        )
        length = np.abs(change).max(axis=1)
        solved[going] = usable & (length < CONVERGED)
        going = going[usable & (length >= CONVERGED) & (length < LONGEST_MOVE)]
        if not len(going):
            break
    return matrix, solved


def _measure(returns: _Returns, records: Records) -> tuple[Floats, Flags]:
    """Fly each cycle, for its least period, its extents and the invasion rates of the fading.

    Returns how far each coordinate rises above its anchor, and which cycles are attractors.
    """
    search, laps, anchor = returns.search, records["returns"].copy(), records["anchor"].copy()
    kept = int(laps.max())
    end, log = returns.fly(records, anchor[:, None], laps, kept=kept, measure=True)
    lap_number = np.arange(1, kept + 1) - (kept - laps[:, None])
    closed = np.abs(returns.offsets(records, log.place)).max(axis=2) < SAME_PLACE
    closed &= (lap_number > 0) & (laps[:, None] % np.maximum(lap_number, 1) == 0)
    first = np.arange(len(records)), closed.argmax(axis=1)
    records["returns"], records["period"] = lap_number[first], log.time[first]
    if (records["gate"][:, 0] == STROBE).all():
        records["period"] = records["returns"] * (log.time[:, -1] / laps)
    records["lap"] = records["period"] / records["returns"]

    fading = ~records["survivors"] & ~records["without"]
    invasion = np.where(fading, end[:, 0] - anchor, -np.inf).max(axis=1)
    records["exponent"] = invasion / log.time[:, -1]
    seen = records["unit"].copy()
    set_extents(search, records, log.low, log.high)
    set_means(search, records, log.integral / log.time[:, -1:])
    # Newton's method can slide down a slow spiral to the equilibrium in its middle.
    alive = (records["unit"] > 0.25 * seen) | _free(records) | ~records["survivors"]
    records["unit"] = seen
    return log.high - anchor, closed.any(axis=1) & (invasion < -CONVERGED) & alive.all(axis=1)


def _contraction_norm(records: Records, matrix: Floats) -> tuple[Floats, Floats]:
    """A form in which the matrix contracts, scaled to reach 1 at most, and its factor there."""
    factor = (1 + np.abs(np.linalg.eigvals(matrix)).max(axis=1)) / 2
    power, form = (
        matrix / factor[:, None, None],
        np.tile(np.eye(matrix.shape[1]), (len(matrix), 1, 1)),
    )
    for _ in range(24):  # Sums 2^24 terms of the discrete Lyapunov series.
        form += power.swapaxes(1, 2) @ form @ power
        power = power @ power
        power[np.abs(power) < 1e-50] = 0.0
    reach = np.diagonal(np.linalg.inv(form), axis1=1, axis2=2) * _free(records)
    widest = np.where(_free(records).any(axis=1), reach.max(axis=1), 1.0)
    return form * widest[:, None, None], factor


def _build_traps(
    returns: _Returns,
    records: Records,
    matrix: Floats,
    laps: Integers,
    headroom: Floats,
    places: Floats,
    hopeful: Flags,
) -> Flags:
    """Give records a trap that holds their `places`, and in which the map is close to linear."""
    search, n = returns.search, matrix.shape[1]
    form, factor = _contraction_norm(records, matrix)
    free, trapped = _free(records), np.zeros(len(records), np.bool_)
    scaling = (
        free[:, :, None] * free[:, None] / (records["unit"][:, :, None] * records["unit"][:, None])
    )
    directions = 2 * uniform(2, np.arange((2 + n) * n)).reshape(-1, n) - 1
    for radius in WIDE_FIRST if search.shared_traps else SURE_FIRST:
        trial = records.copy()
        trial["form"] = form * scaling / radius**2
        ceiling = np.where(
            trial["without"], -np.inf, np.log(radius**2 * search.system.scale) - headroom
        )
        trial["ceiling"] = np.where(trial["survivors"], np.inf, ceiling)
        rows = np.flatnonzero(hopeful & ~trapped & contain(search.compiled, trial, places))
        if not len(rows):
            continue
        trial, metric = trial[rows], form[rows]

        def length(offsets: Floats, metric: Floats = metric) -> Floats:
            return np.sqrt(np.sum((offsets @ metric) * offsets, axis=2))

        # Whitened first, so that the probes spread evenly over a thin ellipsoid.
        shell = directions @ np.linalg.inv(np.linalg.cholesky(metric)) * free[rows, None]
        shell *= radius / np.maximum(length(shell), 1e-300)[:, :, None]
        shell = np.concatenate([shell, -shell, -0.5 * shell[:, :2], 0.5 * shell[:, :2]], axis=1)
        starts = trial["anchor"][:, None] + shell * trial["unit"][:, None]
        starts = np.where(
            search.system.population & ~search.system.logarithmic, np.abs(starts), starts
        )
        starts[:, :-4] = np.where(
            trial["survivors"][:, None], starts[:, :-4], trial["ceiling"][:, None]
        )
        images = returns.fly(trial, starts, laps[rows])[0]
        linear = returns.offsets(trial, starts) @ matrix[rows].swapaxes(1, 2)
        allowed = 0.9 * (1 - factor[rows, None]) * length(shell)
        falls = trial["survivors"][:, None] | (images < starts) | (images == -np.inf)
        passed = (length(returns.offsets(trial, images) - linear) <= allowed).all(axis=1)
        passed &= falls.all(axis=(1, 2)) & ~np.isnan(images).any(axis=(1, 2))
        records[rows[passed]], trapped[rows[passed]] = trial[passed], True
    return trapped


def _conclude(search: Search, records: Records) -> None:
    """Under forcing, a fixed point of the map may be a state that does not move at all."""
    system = search.system
    gone = system.population & ~system.logarithmic & (records["high"] < GONE * system.scale)
    set_survivors(search, records, records["survivors"] & ~gone)
    size = np.where(system.population, records["high"], system.scale)
    still = (records["high"] - records["low"] <= 1e-7 * size).all(axis=1)
    records["kind"] = np.where(still, Kind.EQUILIBRIUM, Kind.CYCLE)
    records["period"][still], records["blur"] = np.nan, 1e-5
