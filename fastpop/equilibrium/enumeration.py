"""All equilibria at many parameter points, from seeds that suit the whole range of them."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpop.equilibrium import search
from fastpop.equilibrium.bisection import roots_by_bisection
from fastpop.equilibrium.roots import RootFinder, Roots
from fastpop.equilibrium.stability import judge
from fastpop.kernels.equilibria.listing import NEUTRAL, Listed, Seeds, list_equilibria
from fastpop.kernels.equilibria.newton import BLUR, ON_A_LINE, RESOLUTION
from fastpop.kernels.equilibria.spectra import AGREEMENT
from fastpop.kernels.status import Status
from fastpop.kernels.system import Floats, Integers
from fastpop.model.compiled import CompiledModel
from fastpop.results.stability import Stability
from fastpop.running.axes import uniform
from fastpop.running.pool import Crew

POOL, LEAST_POOL, POOL_IN_ALL = 256, 16, 4096
"""The starts from which seeds are chosen: most and least on a face, and over all faces."""
LEAST_SEEDS, NEWTON_RUNS = 6, 1 << 22
"""Small jobs get more than the least number of seeds, up to this many runs in all."""
MOST_ROUNDS, MOST_EXTENSIONS = 40, 6
"""Bounds on the time spent in adding seeds, and in following branches outward."""
MOST_EQUILIBRIA = 1024
"""At one point. It bounds the memory."""
BOXES = 256
"""Those that bisection keeps at a time for each point. With more faces, it is left out."""
CHECKED_POINTS = (48, 256)
"""Seeds are checked at so many new points and, if they had to be mended, at so many more."""
BISECTED_TOGETHER = 256
"""Points. It bounds the memory."""


class Count(NamedTuple):
    """The equilibria at some points, padded to the most that any has."""

    status: NDArray[np.uint8]
    state: Floats
    """(points, equilibria, n)."""
    stability: NDArray[np.uint8]
    real: Floats
    imaginary: Floats


class Enumerator:
    """Chooses seeds once, from a sample of the points, and then counts at any point."""

    partial = False
    """Whether it leaves out the equilibria that a species can invade."""

    def __init__(self, compiled: CompiledModel, sample: Mapping[str, Floats], points: int) -> None:
        self.compiled = compiled
        finder = RootFinder(compiled, compiled.parameters(sample))
        self._free, self._domain = finder.faces(), finder.domain
        self._bisected = np.zeros(len(self._free), np.bool_)
        """The faces whose roots no fixed seeds can keep up with."""
        self._capacity = MOST_EQUILIBRIA
        with np.errstate(all="ignore"):
            spread = np.unique(
                np.linspace(0, len(finder.parameters.varied) - 1, 5).astype(np.int64)
            )
            possible, linear = zip(*(finder.examine(self._free, k) for k in spread))
            self._linear = np.all(linear, axis=0)
            self._hard = np.any(possible, axis=0) & ~self._linear
            """The faces that are worth more than the least effort."""
            known = self._search_thoroughly(finder, spread)
            pools = self._added(self._draw_pools(finder, POOL), finder, known)
            truth = self._explore(finder, pools)
            allowed = max(NEWTON_RUNS // (points * len(self._free)), LEAST_SEEDS)
            self._starts = self._cover(finder, truth, self._draw_pools(finder, allowed))
            checked = self._check(sample)
        most = max(np.bincount(roots.point).max(initial=1) for roots in (truth, *checked))
        self._chosen = self._seeds(self._starts)
        if _is_confined(finder):  # The roots that are then dropped need room too.
            where = finder.system, finder.parameters, self._domain
            most = max(most, list_equilibria(*where, self._chosen, self._capacity).number.max())
        self._capacity = min(2 * int(most) + 4, MOST_EQUILIBRIA)

    def count(self, varied: Mapping[str, Floats], crew: Crew | None = None) -> Count:
        """The equilibria at some points, which is too little work for a `crew`."""
        finder = RootFinder.at(self.compiled, varied)
        with np.errstate(all="ignore"):
            seeds = self._own_seeds(finder) if self._bisected.any() else self._chosen
            return self._count(finder, seeds)

    def between(self, *ends: Mapping[str, Floats]) -> Callable[[Mapping[str, Floats]], Count]:
        """A `count` for points that each lie between the same points of the two ends."""
        return self.count

    def _draw_pools(self, finder: RootFinder, most: int) -> list[Floats]:
        """Random starts for each face."""
        count = np.clip(POOL_IN_ALL // max(self._hard.sum(), 1), LEAST_POOL, POOL)
        pool = search.draw_starts(finder, min(count, most), 0)
        origin = np.clip(0, finder.low, finder.high)  # Often a root.
        pool[2] = np.where(finder.system.population, pool[2], origin)
        return [pool if hard else pool[:LEAST_SEEDS] for hard in self._hard]

    def _search_thoroughly(self, finder: RootFinder, spread: Integers) -> Floats:
        """The roots that `equilibria` finds at three points. If they are endless, narrow the domain."""
        points = np.unique(spread[[0, len(spread) // 2, -1]]).tolist()
        needed = 0 < self._hard.sum() <= POOL
        # With several points, `_check` does the bisecting, for many at once.
        boxes = search.BOXES if len(points) == 1 else 0
        searches = [search.search_roots(finder, Crew(), k, boxes) for k in points] if needed else []
        if any(found.endless for found in searches):
            low, high = finder.box(RESOLUTION)
            self._domain = self._domain._replace(low=low, high=high)
        return np.vstack([np.empty((0, len(finder.low))), *(f.roots.state for f in searches)])

    def _added(self, starts: list[Floats], finder: RootFinder, states: Floats) -> list[Floats]:
        """Each face's starts, with those of the states that lie on it."""
        faces = finder.face_of(states)
        return [np.vstack([rows, states[faces == k]]) for k, rows in enumerate(starts)]

    def _seeds(self, starts: list[Floats]) -> Seeds:
        starts = [
            rows[: 1 if linear else None] * free
            for rows, free, linear in zip(starts, self._free, self._linear)
        ]
        ends = np.cumsum([len(rows) for rows in starts])
        return Seeds(self._free, self._linear, ends, np.concatenate(starts)[:, None].copy())

    def _roots(self, finder: RootFinder, starts: list[Floats]) -> Roots:
        """The roots that some starts lead to."""
        count = self._count(finder, self._seeds(starts))
        listed = np.isfinite(count.state[:, :, 0])
        radius = np.where(count.stability == Stability.NON_HYPERBOLIC, BLUR, RESOLUTION)
        return Roots(count.state[listed], np.nonzero(listed)[0], radius[listed])

    def _explore(self, finder: RootFinder, starts: list[Floats]) -> Roots:
        """The roots of the sample. The outermost are tried as seeds, since a branch may go on."""
        known = 0
        for _ in range(MOST_EXTENSIONS):
            roots = self._roots(finder, starts)
            if len(roots.state) <= known or self._linear.all():
                break
            known, faces = len(roots.state), finder.face_of(roots.state)
            for face in np.unique(faces):
                own = roots.state[faces == face]
                outermost = own[np.union1d(own.argmin(axis=0), own.argmax(axis=0))]
                starts[face] = np.vstack([starts[face], outermost])
        return roots

    def _missed(self, finder: RootFinder, truth: Roots, starts: list[Floats]) -> Floats:
        """The simple roots that some starts do not lead to. No seed is sure to find the others."""
        inside = (truth.state >= self._domain.low) & (truth.state <= self._domain.high)
        truth = truth.take(inside.all(axis=1) & (truth.radius < BLUR))
        found = self._roots(finder, starts)
        first = finder.first_copies(found.plus(truth))[len(found.point) :]
        missed = truth.take(first >= len(found.point))
        softest = finder.singular_directions(missed, finder.present(missed.state))[0][:, -1]
        return missed.state[softest > ON_A_LINE]

    def _cover(self, finder: RootFinder, truth: Roots, starts: list[Floats]) -> list[Floats]:
        """Add true roots as seeds, a few at a time, until the seeds find them all."""
        for done in range(MOST_ROUNDS):
            missed = self._missed(finder, truth, starts)
            if not len(missed):
                break
            faces = finder.face_of(missed)
            for face in np.unique(faces):
                roots = missed[faces == face]
                stride = -(-len(roots) // (3 + done))
                starts[face] = np.vstack([starts[face], roots[::stride]])
        return starts

    def _check(self, sample: Mapping[str, Floats]) -> list[Roots]:
        """Compare the seeds with bisection, between points of the sample. Returns what that found.

        Seeds that miss a root are mended once. A face on which they miss again is bisected everywhere.
        """
        faces, size = self._free[self._hard], max(map(len, sample.values()), default=1)
        if not 0 < len(faces) <= BOXES or size == 1:
            return []
        checked = []
        for attempt, points in enumerate(CHECKED_POINTS):
            share, *lots = uniform(11 + attempt, np.arange(3 * points)).reshape(3, -1)
            a, b = (np.array(lots) * size).astype(np.int64)
            finder = RootFinder.at(
                self.compiled, {k: v[a] + share * (v[b] - v[a]) for k, v in sample.items()}
            )
            checked.append(roots_by_bisection(finder, faces, np.arange(points), BOXES))
            missed = self._missed(finder, checked[-1], self._starts)
            if not len(missed):
                break
            if attempt:
                self._bisected[finder.face_of(missed)] = True
            else:
                self._starts = self._cover(finder, checked[-1], self._starts)
        return checked

    def _own_seeds(self, finder: RootFinder) -> Seeds:
        """Each point's roots by bisection, ahead of the seeds that all share."""
        points, shared = len(finder.parameters.varied), self._chosen
        batches = np.array_split(np.arange(points), -(-points // BISECTED_TOGETHER))
        found = [roots_by_bisection(finder, self._free[self._bisected], k, BOXES) for k in batches]
        states, point, _ = map(np.concatenate, zip(*found))
        faces, starts = finder.face_of(states), []
        for face, rows in enumerate(np.split(shared.starts, shared.ends[:-1])):
            on = np.flatnonzero(faces == face)
            on = on[np.argsort(point[on], kind="stable")]
            rank = np.arange(len(on)) - np.searchsorted(point[on], point[on])
            own = np.full((rank.max(initial=-1) + 1, points, states.shape[1]), np.nan)
            own[rank, point[on]] = states[on]
            starts.append(np.concatenate([own, rows.repeat(points, axis=1)]))
        ends = np.cumsum([len(rows) for rows in starts])
        return shared._replace(ends=ends, starts=np.concatenate(starts))

    def _count(self, finder: RootFinder, seeds: Seeds) -> Count:
        parameters = finder.parameters
        listed = list_equilibria(finder.system, parameters, self._domain, seeds, self._capacity)
        status = np.where(parameters.finite, listed.status, Status.NOT_FINITE).astype(np.uint8)
        listed.number[status != Status.OK] = 0
        _forget_foreign(finder, listed)
        _look_closer(finder, listed)
        if _is_confined(finder):
            _confine(finder, listed)
        width = max(int(listed.number.max()), 1)
        absent = np.arange(width)[:, None] >= listed.number
        state, leading = listed.state[:width], listed.leading[:, :width]
        np.copyto(leading, np.nan, where=absent)
        np.copyto(state, np.nan, where=absent[:, :, None])
        real, imaginary, doubt = leading
        if (hard := ~absent & np.isnan(real)).any():
            values = finder.spectra(state[hard], np.nonzero(hard)[1])[:, -1]
            real[hard], imaginary[hard] = values.real, np.abs(values.imag)
        # NONE is one above NON_HYPERBOLIC, and STABLE and UNSTABLE are one and two below.
        stability = Stability.NON_HYPERBOLIC.value + absent.view(np.uint8)
        stability -= (real < -doubt).view(np.uint8) + 2 * (real > doubt).view(np.uint8)
        whole_states = state.view(f"V{state[0, 0].nbytes}")[:, :, 0]  # Each moves as one item.
        rows = whole_states.T.copy()
        return Count(status, rows[:, :, None].view(np.float64), stability.T, real.T, imaginary.T)


def _forget_foreign(finder: RootFinder, listed: Listed) -> None:
    """The kernel's leading eigenvalue is a smooth flow's. A map's, or one on a threshold, differs."""
    if finder.compiled.model.discrete:
        listed.leading[0] = np.nan
        listed.leading[2] += NEUTRAL
    elif not finder.system.continuous:
        slot, point = np.nonzero(np.arange(listed.number.max())[:, None] < listed.number)
        held = finder.compiled.across(finder.parameters, listed.state[slot, point], point) != 0
        listed.leading[0, slot[held], point[held]] = np.nan


def _look_closer(finder: RootFinder, listed: Listed) -> None:
    """Treat the roots that the kernel doubts as `equilibria` would: judge each again, or drop it."""
    width = int(listed.number.max())
    real, imaginary, doubt = listed.leading[:, :width]
    used = np.arange(width)[:, None] < listed.number
    if not (doubted := used & (doubt == np.inf)).any():
        return
    slot, point = np.nonzero(doubted)
    roots = finder.solve(listed.state[slot, point], point)
    sure = used & ~doubted & doubted.any(axis=0)
    others = Roots(listed.state[:width][sure], np.nonzero(sure)[1], np.full(sure.sum(), RESOLUTION))
    true = np.isfinite(roots.radius)
    first = finder.first_copies(others.plus(roots.take(true)))
    true[true] = (first == np.arange(len(first)))[sure.sum() :]
    spectrum, stability, _ = judge(finder, roots.take(true))
    at = slot[true], point[true]
    listed.state[at] = roots.state[true]
    real[at], imaginary[at] = spectrum[:, -1].real, np.abs(spectrum[:, -1].imag)
    doubt[at] = np.where(stability == Stability.NON_HYPERBOLIC, np.inf, 0.0)

    _drop(listed, slot[~true], point[~true])


def _is_confined(finder: RootFinder) -> bool:
    return bool(finder.compiled.model._limits or finder.compiled.model._defects)


def _confine(finder: RootFinder, listed: Listed) -> None:
    """Drop the roots that the model does not admit, and forget a leading eigenvalue not its own."""
    slot, point = np.nonzero(np.arange(listed.number.max())[:, None] < listed.number)
    added = finder.compiled.added_rates(finder.parameters, point)
    foreign = np.any(listed.leading[0, slot, point, None] < (1 - AGREEMENT) * added, axis=1)
    listed.leading[0, slot[foreign], point[foreign]] = np.nan
    refused = ~finder.admits(listed.state[slot, point], point)
    _drop(listed, slot[refused], point[refused])


def _drop(listed: Listed, slot: Integers, point: Integers) -> None:
    width, cells = int(listed.number.max()), np.unique(point)
    used = np.arange(width)[:, None] < listed.number[cells]
    used[slot, np.searchsorted(cells, point)] = False
    order = np.argsort(~used, axis=0, kind="stable")
    listed.state[:width, cells] = listed.state[order, cells]
    listed.leading[:, :width, cells] = listed.leading[:, order, cells]
    listed.number[cells] = used.sum(axis=0)
