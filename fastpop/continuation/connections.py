"""What a cycle turns into as its period diverges: a connection of saddles, or a fold on the cycle."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastpop.continuation import collocation
from fastpop.continuation.family import Branch, Findings
from fastpop.kernels.system import Floats, Integers

SLOW = 0.1
"""Of a cycle's mean speed. Any slower, it is pausing."""
CLOSE = 0.03
"""Of a cycle's swing, within which it passes the equilibrium that it pauses at."""
FOLD_AHEAD = 2e-3
"""Toward a fold the parameter converges slowly, so a branch ends up to this share short of it."""
HYPERBOLIC, DEEP = 3.0, 30.0
"""A saddle's slowest rate times the period is above the first. Beside a fold it is far less. Above the
second for each pause, what is left of the parameter's change is far below its error."""


def pauses_of(speeds: Floats) -> Integers:
    """The slowest stage of each stretch in which a cycle all but stops."""
    order = np.roll(np.arange(len(speeds)), -speeds.argmax())
    slow = speeds[order] < SLOW
    runs = np.flatnonzero(np.diff(slow, prepend=False, append=False)).reshape(-1, 2)
    return np.array([order[a + speeds[order[a:b]].argmin()] for a, b in runs], np.int64)


def name_connections(findings: Findings, branch: Branch) -> None:
    """Of the last branch. An end gains a `connection` only where all that it pauses at is known."""
    for row, reason in branch.endings:
        if reason != "period_diverges":
            continue
        if saddles := saddles_of(findings, row, HYPERBOLIC):
            row["connection"] = "homoclinic" if len(saddles) == 1 else "heteroclinic"
            facts = {key: row[key] for key in ("shares", "minimum", "maximum", "free")}
            more = {"branch": len(findings.branches) - 1, "saddles": saddles, "cycles": branch.rows}
            findings.add_point(row["connection"], facts, state=saddles[0], end=row, **more)
        elif fold := _fold_of(findings, row):
            row["connection"], fold["on_cycle"] = "fold", True


def _near(findings: Findings, row: Mapping[str, Any], a: Floats, b: Floats) -> Any:
    space = findings.family.space
    swing = row["maximum"] - row["minimum"] + 1e-9 * space.scale
    return np.all(np.abs(space.difference(a, b)) < CLOSE * swing, axis=-1)


def _are_close(findings: Findings, row: Mapping[str, Any], a: Floats, b: Floats) -> bool:
    return bool(_near(findings, row, a, b).all())


def _fold_of(findings: Findings, row: Mapping[str, Any]) -> dict[str, Any] | None:
    """One that the cycle pauses at."""
    places = row["stages"][pauses_of(row["speeds"])]
    folds = (point for point in findings.points if point["type"] == "fold")
    near = [fold for fold in folds if np.abs(fold["shares"] - row["shares"]).max() < FOLD_AHEAD]
    return next(
        (f for f in near if any(_are_close(findings, row, f["state"], x) for x in places)), None
    )


def saddles_of(findings: Findings, row: Mapping[str, Any], depth: float) -> list[Floats]:
    """The different ones that a cycle pauses at, or none unless it can be a connection of those.

    The period times each one's slowest rate must be above `depth`.
    """
    family, pauses = findings.family, pauses_of(row["speeds"])
    motion = family.dynamics.at(family.values(row["shares"][None])).motion
    places, point = row["stages"][pauses], np.zeros(len(pauses), np.int64)
    roots, iterations = motion.nearest_rest(places, point)
    if not len(places) or not np.isfinite(iterations).all():
        return []
    residual = motion.residual(roots, point)
    rates = motion.margins(roots, point, residual).real
    are_saddles = (rates.min(axis=1) < 0) & (rates.max(axis=1) > 0)
    if not (are_saddles.all() and _are_close(findings, row, places, roots)):
        return []
    invasion = np.where(family.space.logarithmic & row["free"] & (roots == 0), residual[0], 0.0)
    kept, time = np.ones(len(pauses), np.bool_), row["period"]
    if not _keeps_to_faces(row, pauses, invasion):  # Those on faces are only passed on the way.
        kept &= ~invasion.any(axis=1)
        beside = np.any([_near(findings, row, row["stages"], root) for root in roots[kept]], axis=0)
        time *= np.sum(collocation.weights(row["orbit"][1]).ravel() * beside)
    saddles: list[Floats] = []
    for root in roots[kept] if np.all(time * np.abs(rates[kept]) > depth) else ():
        if not any(_are_close(findings, row, root, other) for other in saddles):
            saddles.append(root)
    return saddles


def _keeps_to_faces(row: Mapping[str, Any], pauses: Integers, invasion: Floats) -> bool:
    """A species that can invade a saddle is absent all the way to it, and any other all the way on.

    A relaxation cycle passes close by saddles too, but not so.
    """
    stages = np.roll(row["stages"], -pauses[0], axis=0)
    legs = np.maximum.reduceat(stages, (pauses - pauses[0]) % len(stages))
    absent = (invasion < 0) | (np.roll(invasion, -1, axis=0) > 0)
    return bool(np.all(legs < CLOSE * row["maximum"], where=absent))
