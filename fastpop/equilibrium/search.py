"""A thorough search for the equilibria at one parameter point."""

import functools
from typing import NamedTuple

import numpy as np

from fastpop.equilibrium.bisection import REACH, roots_by_bisection
from fastpop.equilibrium.roots import RootFinder, Roots
from fastpop.kernels.equilibria.newton import BLUR, RESOLUTION
from fastpop.kernels.system import Flags, Floats
from fastpop.running.axes import uniform
from fastpop.running.pool import Crew

STARTS_IN_ALL, MOST_STARTS, LEAST_STARTS = 1 << 14, 256, 16
"""The first round's starts: over all faces, and on each."""
MOST_ROUNDS = 7
"""The last has 32 times the starts of the first."""
BOXES = 4096
"""Those that bisection keeps at a time. With more faces than this, it is left out."""
BATCH = 1 << 21
"""Matrix entries worked on at a time, to bound the memory."""
MOST_OUTSIDE = 12
"""More roots than this outside the ranges, on one face, are taken to be an endless series."""
NEIGHBOURS = (0.03, 0.002)
"""Roots at both these distances from another, in its own sizes, are no coincidence."""


class Found(NamedTuple):
    """The result of a search."""

    roots: Roots
    isolated: Flags
    """False for a root that stands for a curve or surface of them."""
    endless: bool
    """Whether a series of roots outside the ranges was left out."""
    finished: bool
    """Whether more starts had stopped finding more."""


def draw_starts(finder: RootFinder, count: int, seed: int) -> Floats:
    """Half are uniform over the ranges. The rest reach toward zero and far outside."""
    low, high, population = finder.low, finder.high, finder.system.population
    share = uniform(seed, np.arange(count * len(low))).reshape(count, -1)
    starts = low + (high - low) * share
    starts[1::4] = np.where(population, high * 1e-6 ** share[1::4], starts[1::4])
    far = (high - low) * REACH * (2 * share[3::4] - 1) ** 3
    starts[3::4] = np.where(population, np.abs(far), (low + high) / 2 + far)
    return starts


def search_roots(finder: RootFinder, crew: Crew, point: int = 0, boxes: int = BOXES) -> Found:
    """Bisect the faces, then double the random starts until a round adds nothing."""
    faces = finder.faces()
    [_], [linear] = finder.examine(faces[-1:], point)
    if not linear and len(faces) <= BOXES:
        possible = finder.examine(faces, point)[0]
        faces = faces[possible | faces.all(axis=1)]  # The interior keeps the list from being empty.
    count = 1 if linear else np.clip(STARTS_IN_ALL // len(faces), LEAST_STARTS, MOST_STARTS)
    bisected = faces[: 0 if linear or len(faces) > boxes else None]
    roots = roots_by_bisection(finder, bisected, np.array([point]), boxes)
    known, finished = -1, False
    for seed in range(MOST_ROUNDS):
        starts = draw_starts(finder, count << max(seed - 1, 0), seed)
        if seed and len(roots.state):
            starts = np.vstack([starts, _borrow(finder, starts, roots.state, seed)])
        batches = min(len(faces), 1 + faces.size * starts.size // BATCH)
        solve = functools.partial(_solve_on_faces, finder, starts, point)
        roots = finder.distinct(roots.plus(*crew.share(solve, np.array_split(faces, batches))))
        isolated = _are_isolated(finder, roots)
        listed, endless = _choose(finder, roots.state, isolated)
        finished = bool(listed.sum() == known or (linear and isolated.all()))
        if finished:
            break
        known = listed.sum()
    return Found(roots.take(listed), isolated[listed], endless, finished)


def without_repeats_on_curves(finder: RootFinder, roots: Roots) -> tuple[Roots, Flags]:
    """With one root for all those on a face that are not isolated, and which are."""
    isolated = _are_isolated(finder, roots)
    listed = isolated | _first_on_each_face(finder, roots.state, ~isolated)
    return roots.take(listed), isolated[listed]


def _solve_on_faces(finder: RootFinder, starts: Floats, point: int, faces: Flags) -> Roots:
    on_faces = (faces[:, None] * starts).reshape(-1, faces.shape[1])
    return finder.distinct(finder.solve(on_faces, np.full(len(on_faces), point)))


def _borrow(finder: RootFinder, starts: Floats, known: Floats, seed: int) -> Floats:
    """Starts that take each state from some known root, unless it is absent there.

    Roots share levels: a limiting resource is drawn down about as far, whoever else is present.
    """
    lots = uniform(MOST_ROUNDS + seed, np.arange(starts.size)).reshape(starts.shape)
    borrowed = np.take_along_axis(known, (lots * len(known)).astype(np.int64), axis=0)
    return np.where(finder.present(borrowed), borrowed, starts)


def _choose(finder: RootFinder, states: Floats, isolated: Flags) -> tuple[Flags, bool]:
    """The roots to list, and whether an endless series is left out."""
    low, high = finder.box(RESOLUTION)
    outside = np.any((states < low) | (states > high), axis=1)
    face = np.unique(finder.present(states), axis=0, return_inverse=True)[1]
    endless = np.bincount(face, outside & isolated)[face] > MOST_OUTSIDE
    listed = isolated & ~(outside & endless)
    # Far outside the ranges, a term that underflows looks like a surface of roots.
    listed |= _first_on_each_face(finder, states, ~isolated & ~outside)
    return listed, bool(endless.any())


def _first_on_each_face(finder: RootFinder, states: Floats, among: Flags) -> Flags:
    rows, first = np.flatnonzero(among), np.zeros_like(among)
    first[rows[np.unique(finder.present(states[rows]), axis=0, return_index=True)[1]]] = True
    return first


def _are_isolated(finder: RootFinder, roots: Roots) -> Flags:
    """False where other roots lie at two different distances along the most singular direction."""
    at_zero = ~finder.present(roots.state)
    free = ~at_zero | finder.may_vanish(roots.state, roots.point)  # The curve may leave the face.
    values, vectors = finder.singular_directions(roots, free)
    suspect = np.flatnonzero((values[:, -1] < BLUR) & free.any(axis=1))
    x, point = roots.state[suspect], roots.point[suspect]
    sizes = finder.sizes(x)
    null = vectors[suspect] * (values[suspect, :, None] < BLUR)
    inward = np.einsum("cki,ckj,cj->ci", null, null, at_zero[suspect] * 1.0)
    direction = free[suspect] * (inward + 0.1 * vectors[suspect, -1])
    direction /= np.abs(direction).max(axis=1, keepdims=True)
    direction[np.abs(direction) < RESOLUTION] = 0.0  # Or rounding would take it off its face.

    def has_neighbour(distance: float) -> Flags:
        start = x + distance * direction * sizes
        other = finder.solve(np.where(finder.present(start), start, 0.0), point)
        gap = np.abs((other.state - x) / sizes).max(axis=1) / abs(distance)
        return np.isfinite(other.radius) & (gap > 0.3) & (gap < 3)

    isolated = np.ones(len(at_zero), np.bool_)
    for sign in (1, -1):
        isolated[suspect] &= ~np.all([has_neighbour(sign * d) for d in NEIGHBOURS], axis=0)
    return isolated
