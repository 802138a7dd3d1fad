"""The equilibria that no absent species can invade, among too many faces to search them all.

Trajectories lead toward them, and Newton's method ends the journey. Where that finds a state which
some species can invade, the best invader is added, and it tries again. Every root that is listed is
true, but one that few starts lead to may be missed.
"""

import functools
from collections.abc import Callable, Mapping

import numpy as np

from fastpop.equilibrium.enumeration import Count
from fastpop.equilibrium.roots import RootFinder, Roots
from fastpop.equilibrium.search import Found, without_repeats_on_curves
from fastpop.equilibrium.stability import judge
from fastpop.kernels.equilibria.listing import NEUTRAL
from fastpop.kernels.equilibria.nearest import nearest_roots
from fastpop.kernels.status import Status
from fastpop.kernels.system import Flags, Floats, Integers, Parameters
from fastpop.model.compiled import CompiledModel
from fastpop.results.stability import Stability
from fastpop.running.axes import uniform
from fastpop.running.pool import Crew

Travel = Callable[[Parameters, Floats, Integers, int], Floats]
"""Where states at some points are after so many steps, or when they could not go on."""

MOST_SPECIES, MOST_LINEAR_SPECIES, MOST_STATES = 12, 16, 32
"""With more, a search of every face takes over a quarter of a minute. Linear ones take one step."""
ROUNDS = (192, 320, 512, 1024, 2048)
"""The steps of each. A start is done once it has led to a state that is not unstable."""
TRACE, INOCULUM, INVASIONS = 1e-6, 1e-2, 4
"""Shares at which rarer species begin each round and an invader is added, and how often it is."""
TOGETHER = 64
"""Starts that a thread takes at a time."""
FIRST_STARTS, MOST_DOUBLINGS = 256, 3
"""At a single point, they double until that finds no further stable state."""
STARTS_IN_ALL, LEAST_STARTS = 4096, 4
"""Of a run over many points, and at each of them."""
SAMPLES, SAMPLE_STARTS, MOST_SEEDS = 64, 32, 32
"""Some points are searched first. Their stable states, the nearest on each face, seed the others."""


def is_too_large(compiled: CompiledModel) -> bool:
    """Whether it has too many faces, or states, for a search of them all."""
    finder = RootFinder(compiled, compiled.parameters())
    species = finder.switched.sum()
    if species > MOST_LINEAR_SPECIES or compiled.space.n > MOST_STATES:
        return True
    if species <= MOST_SPECIES:
        return False
    interior = np.ones((1, compiled.space.n), np.bool_)
    with np.errstate(all="ignore"):
        return not finder.examine(interior, 0)[1][0]


def assemble_roots(finder: RootFinder, travel: Travel, crew: Crew) -> Found:
    """At one point."""
    roots, first, known, finished = _founded(finder, 0), 0, -1, False
    for last in (FIRST_STARTS << doubling for doubling in range(MOST_DOUBLINGS + 1)):
        starts = _draw_starts(finder, last)[first:]
        new = _reached(finder, travel, starts, np.zeros(len(starts), np.int64), crew)
        roots = finder.distinct(roots.plus(new))
        stable = int(np.count_nonzero(_trend(finder, roots) < 0))
        if finished := bool(stable == known):
            break
        first, known = last, stable
    return Found(*without_repeats_on_curves(finder, roots), endless=False, finished=finished)


class Assembler:
    """An `Enumerator` of the states that cannot be invaded. No point's list depends on another's."""

    partial = True

    def __init__(
        self,
        compiled: CompiledModel,
        travel: Travel,
        sample: Mapping[str, Floats],
        points: int,
        crew: Crew,
    ) -> None:
        self.compiled, self._travel = compiled, travel
        size = max(map(len, sample.values()), default=1)
        picked = np.unique(np.linspace(0, size - 1, SAMPLES).astype(np.int64))
        self._sample = {name: values[picked] for name, values in sample.items()}
        finder = RootFinder.at(compiled, self._sample)
        count = np.clip(STARTS_IN_ALL // points, LEAST_STARTS, FIRST_STARTS)
        self._starts = _draw_starts(finder, count)
        with np.errstate(all="ignore"):
            point = np.arange(len(picked)).repeat(max(SAMPLE_STARTS, FIRST_STARTS // len(picked)))
            roots = _reached(finder, travel, _draw_starts(finder, len(point)), point, crew)
            founded = crew.share(functools.partial(_founded, finder), range(len(picked)))
            roots = finder.distinct(roots.plus(*founded))
            self._seeds = roots.take(_trend(finder, roots) <= 0)

    @np.errstate(all="ignore")
    def count(self, varied: Mapping[str, Floats], crew: Crew | None = None) -> Count:
        """The equilibria at some points."""
        finder, crew = RootFinder.at(self.compiled, varied), crew or Crew()
        points = range(len(finder.parameters.varied))
        starts = np.tile(self._starts, (len(points), 1))
        roots = _reached(finder, self._travel, starts, np.repeat(points, len(self._starts)), crew)
        seeds = [self._seeds_near(finder, {k: v[p] for k, v in varied.items()}) for p in points]
        point = np.repeat(points, list(map(len, seeds)))
        on_faces = finder.solve(states := np.vstack(seeds), point)
        states = np.where(np.isfinite(on_faces.radius)[:, None], on_faces.state, states)
        return _tabulate(finder, roots.plus(_invaded(finder, states, point)[0]))

    def between(self, *ends: Mapping[str, Floats]) -> Callable[[Mapping[str, Floats]], Count]:
        """As `Enumerator.between`. It follows the states that tell the ends apart, even once invaded."""
        states, listed = _differing(self.compiled, *map(self.count, ends))
        common = np.isfinite(states[:, :, 0]) & ~listed
        seeds, point = np.tile(states[listed], (2, 1)), np.tile(np.nonzero(listed)[0], 2)
        latest = seeds[len(seeds) // 2 :]  # These go along with each call.

        @np.errstate(all="ignore")
        def count(varied: Mapping[str, Floats]) -> Count:
            finder = RootFinder.at(self.compiled, varied)
            followed = finder.solve(seeds, point)
            moved = followed.take(np.arange(len(latest), len(seeds)))
            np.copyto(latest, moved.state, where=np.isfinite(moved.radius)[:, None])
            lost = ~np.isfinite(followed.radius)
            lost |= (_invasion_rates(finder, followed.state, point) > 0).any(axis=1)
            new = _invaded(finder, seeds[lost], point[lost])[0]
            alike = finder.present(states[new.point]) == finder.present(new.state)[:, None]
            at_both_ends = np.any(alike.all(axis=2) & common[new.point], axis=1)
            return _tabulate(finder, followed.plus(new.take(~at_both_ends)))

        return count

    def _seeds_near(self, finder: RootFinder, values: Mapping[str, float]) -> Floats:
        distance = np.zeros(len(self._seeds.point))
        for name, column in self._sample.items():
            distance += np.abs(column[self._seeds.point] - values[name]) / (np.ptp(column) or 1)
        order = np.argsort(distance, kind="stable")
        states, distance = self._seeds.state[order], distance[order]
        faces = finder.present(states)
        _, first, face = np.unique(faces, axis=0, return_index=True, return_inverse=True)
        return states[distance == distance[first[face]]][:MOST_SEEDS]


def _none(finder: RootFinder) -> Roots:
    return Roots(np.empty((0, len(finder.low))), np.empty(0, np.int64), np.empty(0))


def _founded(finder: RootFinder, point: int) -> Roots:
    """Those that invasions lead to from each species alone. Their basins can be very small."""
    space = finder.compiled.space
    alone = (np.eye(space.n, dtype=np.bool_) | ~space.logarithmic)[space.logarithmic]
    return _invaded(finder, alone * space.middle, np.full(len(alone), point))[0]


def _differing(compiled: CompiledModel, start: Count, end: Count) -> tuple[Floats, Flags]:
    """The states of both, and which are on a face that has not as many stable ones at each."""
    states = np.concatenate([start.state, end.state], axis=1)
    stable = [count.stability == Stability.STABLE for count in (start, end)]
    gain, listed = np.hstack([-1 * stable[0], stable[1]]), np.isfinite(states[:, :, 0])
    for k, faces in enumerate(states[:, :, compiled.space.population] > 0):
        face = np.unique(faces, axis=0, return_inverse=True)[1]
        listed[k] &= np.bincount(face, gain[k])[face] != 0
    return states, listed


def _draw_starts(finder: RootFinder, count: int) -> Floats:
    """The model's own, and then by turns uniform ones and those in which a few species dominate."""
    low, high, population = finder.low, finder.high, finder.system.population
    share = uniform(12, np.arange(count * len(low))).reshape(count, -1)
    starts = low + (high - low) * share
    starts[1::2] = np.where(population, high * TRACE ** share[1::2], starts[1::2])
    starts[0] = list(finder.compiled.model.initial.values())
    return starts


def _reached(
    finder: RootFinder, travel: Travel, starts: Floats, point: Integers, crew: Crew
) -> Roots:
    """One copy of each root that the starts lead to."""
    scale, logarithmic = finder.system.scale, finder.system.logarithmic

    def follow(first: int) -> Roots:
        x, where, found = starts[first:][:TOGETHER], point[first:][:TOGETHER], _none(finder)
        for steps in ROUNDS:
            x = np.where(logarithmic, np.maximum(x, TRACE * scale), x)
            x = travel(finder.parameters, x, where, steps)
            going = np.isfinite(x).all(axis=1)
            x, where = x[going], where[going]
            roots, row = _invaded(finder, x, where)
            done = row[_trend(finder, roots) <= 0]
            found = finder.distinct(found.plus(roots))
            x, where = np.delete(x, done, axis=0), np.delete(where, done)
            if not len(x):
                break
        return found

    parts = crew.share(follow, range(0, len(starts), TOGETHER))
    return finder.distinct(Roots.plus(*parts))


def _invaded(finder: RootFinder, states: Floats, point: Integers) -> tuple[Roots, Integers]:
    """The roots that cannot be invaded, at the end of a few invasions, and the row that led to each."""
    system, rows = finder.system, np.arange(len(states))
    ends = np.full(states.shape, np.nan)
    for _ in range(INVASIONS + 1):
        if not len(rows):
            break
        x, iterations = nearest_roots(system, finder.parameters, states, point[rows])
        x, rows = x[np.isfinite(iterations)], rows[np.isfinite(iterations)]
        rates = _invasion_rates(finder, x, point[rows])
        closed = ~(rates > 0).any(axis=1)
        ends[rows[closed]] = x[closed]
        states, rows, best = x[~closed], rows[~closed], rates[~closed].argmax(axis=1)
        states[np.arange(len(rows)), best] = INOCULUM * system.scale[best]
    rows = np.flatnonzero(np.isfinite(ends[:, 0]))
    roots = finder.solve(ends[rows], point[rows])
    return roots.take(true := np.isfinite(roots.radius)), rows[true]


def _invasion_rates(finder: RootFinder, states: Floats, point: Integers) -> Floats:
    """Zero for those that are present."""
    growth = finder.evaluate(states, point)[0]
    return np.where(finder.system.logarithmic & (states == 0) & ~np.isnan(growth), growth, 0.0)


def _trend(finder: RootFinder, roots: Roots) -> Floats:
    """Of deviations from each: -1 if they all die away, 1 if some grow, and else 0."""
    first, copy = np.unique(finder.first_copies(roots), return_inverse=True)
    spectra = finder.spectra(roots.state[first], roots.point[first])[copy]
    leading, pace = spectra[:, -1].real, np.abs(np.nan_to_num(spectra, neginf=0)).max(axis=1)
    return np.sign(leading) * (np.abs(leading) > NEUTRAL * pace)


def _tabulate(finder: RootFinder, roots: Roots) -> Count:
    roots, parameters = finder.distinct(roots), finder.parameters
    roots = roots.take(np.lexsort([*finder.present(roots.state).T, roots.point]))
    spectrum, stability, _ = judge(finder, roots)
    slot = np.arange(len(roots.point)) - np.searchsorted(roots.point, roots.point)
    shape = len(parameters.varied), slot.max(initial=0) + 1

    def spread(values: np.ndarray, filler: float) -> np.ndarray:
        table = np.full((*shape, *values.shape[1:]), filler, values.dtype)
        table[roots.point, slot] = values
        return table

    status = np.where(parameters.finite, Status.OK, Status.NOT_FINITE).astype(np.uint8)
    leading = (spread(part, np.nan) for part in (spectrum[:, -1].real, abs(spectrum[:, -1].imag)))
    return Count(status, spread(roots.state, np.nan), spread(stability, Stability.NONE), *leading)
