"""Every bifurcation curve over two parameters, and the changes that none of them explains.

Each border that no known curve crosses is probed, by following its states across it. A special point
on the way seeds a curve, and the special points of that curve seed those that meet it there.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastpop.continuation.arclength import nearest_on_chords
from fastpop.continuation.borders import (
    DRIFT,
    SIMILAR,
    Border,
    crossings,
    cycle_borders,
    equilibrium_borders,
)
from fastpop.continuation.connections import FOLD_AHEAD
from fastpop.continuation.cycles import from_simulation
from fastpop.continuation.equilibria import Tracer, curve_for, is_isolated
from fastpop.continuation.family import Branch, Findings
from fastpop.continuation.junctions import cycles_beside, offer_curves_at
from fastpop.continuation.loci import KINDS, connection_at, trace_connection, trace_locus
from fastpop.kernels.system import Floats

MOST_CURVES_OF_CYCLES = 40
NEIGHBOURHOOD = 0.08
"""A change that is unexplained stands for all on its face within this share of the ranges."""
ON_A_CURVE = 3e-5
FAILED_ENDS = {"not_converged", "overflow", "step_limit", "too_deep", "too_stiff"}
ORDINARY_ENDS = {"range", "boundary", "closed", "hopf", "joins", "invaded"}

Point = Mapping[str, Any]


def trace_plane(findings: Findings, initial: Floats, cycles: bool) -> None:
    """`initial` is one of the starts that are simulated."""
    plane, dynamics = _Plane(findings), findings.family.dynamics
    if not dynamics.strobed:
        plane.explain(list(equilibrium_borders(findings)))
    if cycles and not dynamics.discrete:
        for branch in findings.crew.each([b for b in findings.branches if b.kind == "hopf"]):
            for line, axis, through in cycles_beside(findings, branch):
                plane.continue_points(line, axis, through)
    if cycles or dynamics.strobed:
        borders = cycle_borders(findings, initial)
        plane.explain([border for border in borders if cycles or border.seeds[0]["period"] == 1])
    for branch in findings.branches:  # A curve that fails leaves its sequel unexplained.
        for row, reason in branch.endings:
            if reason in FAILED_ENDS:
                findings.unexplained.append(
                    {k: row[k] for k in ("shares", "free")} | {"reason": reason}
                )


class _Plane:
    def __init__(self, findings: Findings) -> None:
        self.findings, self.family, self.tracer = findings, findings.family, Tracer(findings)
        self._met = self._curves_of_cycles = 0
        """How many special points have seeded their other curves; and a count."""
        self._changed = False
        """Whether a known curve has turned out to explain more."""

    def explain(self, borders: Sequence[Border]) -> None:
        """Trace the curves that cross the borders, and record those that none does."""
        open_yet, checked = np.ones(len(borders), np.bool_), 0
        for k in self.findings.crew.each(range(len(borders))):
            for branch in self.findings.branches[0 if self._changed else checked :]:
                rows = np.flatnonzero(open_yet)
                if len(rows):
                    open_yet[rows] = ~self._explains(
                        branch, [borders[row] for row in rows.tolist()]
                    )
            checked, self._changed = len(self.findings.branches), False
            if (
                open_yet[k]
                and not self._is_reported(borders[k])
                and (why := self._probe(borders[k]))
            ):
                place = {"shares": borders[k].middle, "free": borders[k].free, "reason": why}
                self.findings.unexplained.append(place)
            open_yet[k] = False

    def _explains(self, branch: Branch, borders: Sequence[Border]) -> Any:
        periods, own = crossings(branch, borders), branch.rows[0]["free"]
        free = np.array([border.free for border in borders])
        fits = np.all(free == own, axis=1) & ~np.isnan(periods)
        if branch.invader >= 0:  # It also bounds the face that has the invader.
            gained = free & ~own & self.family.space.logarithmic
            alone = gained.sum(axis=1) == self.family.space.logarithmic[branch.invader]
            fits |= (
                np.all(free >= own, axis=1) & free[:, branch.invader] & alone & ~np.isnan(periods)
            )
        if "cycle" not in borders[0].seeds[0]:
            return fits & (periods == 0)
        discrete = self.family.dynamics.discrete
        if not discrete and (branch.kind == "homoclinic" or "period" not in branch.rows[0]):
            return fits & (branch.kind in ("homoclinic", "hopf") or "on_cycle" in branch.remarks)
        ratios = np.log(
            [border.seeds[0]["period"] for border in borders] / np.fmax(periods, discrete)
        )
        misses = np.abs([ratios, ratios - np.log(2) * (branch.kind == "period_doubling")]).min(
            axis=0
        )
        return fits & (misses < (1e-9 if discrete else DRIFT))

    def _is_reported(self, border: Border) -> bool:
        return any(
            np.abs(place["shares"] - border.middle).max() < NEIGHBOURHOOD
            and np.array_equal(place["free"], border.free)
            for place in self.findings.unexplained
        )

    def _probe(self, border: Border) -> str | None:
        """Follow its states across a border. Returns what keeps the change from being explained."""
        line = Findings(self.family.line(border.axis, border.start, border.window))
        line.partial, tracer = self.findings.partial, Tracer(line)
        for seed in border.seeds:
            share = seed["shares"][border.axis : border.axis + 1]
            if "cycle" in seed:
                from_simulation(line, {**seed, "shares": share})
            elif is_isolated(line.family, seed["state"], share, border.free):
                tracer.offer(curve_for(line, border.free, "equilibrium"), seed["state"], share)
            else:
                self.findings.has_lines = True
                return None
        faults = self.continue_points(line, border.axis, border.start)
        for branch in line.branches:
            for row, reason in branch.endings:
                named = "connection" in row or self._is_on_a_fold(row, border, reason)
                faults += [reason] * (reason not in ORDINARY_ENDS and not named)
        return next(iter(faults), None) if line.branches else "not_converged"

    def _is_on_a_fold(self, row: Point, border: Border, reason: str) -> bool:
        """Whether a cycle's period diverges at a curve of folds, which is then marked."""
        start = border.start.copy()
        start[border.axis] = row["shares"][0] - FOLD_AHEAD
        beside = [border._replace(start=start, length=2 * FOLD_AHEAD)]
        for branch in self.findings.branches if reason == "period_diverges" else ():
            if branch.kind == "fold" and crossings(branch, beside)[0] == 0:
                branch.remarks, self._changed = {"on_cycle": True}, True
                return True
        return False

    def continue_points(self, line: Findings, axis: int, through: Floats) -> list[str]:
        """Trace the curve through each special point of a line. Returns the types that have none."""
        faults = []
        for point in line.points:
            shares = np.insert(through[1 - axis : 2 - axis], axis, point["shares"])
            of_cycles = "period" in point or "saddles" in point
            if not (self._of_cycles if of_cycles else self._of_equilibria)(point, axis, shares):
                faults.append(point["type"])
        while self._met < len(self.findings.points):
            self._met += 1
            offer_curves_at(self.tracer, self.findings.points[self._met - 1])
        return faults

    def _of_equilibria(self, point: Point, axis: int, shares: Floats) -> bool:
        free, kind, invader = point["free"].copy(), point["type"], -1
        if "species" in point:
            kind, invader = "invasion", self.family.space.names.index(point["species"])
            free[invader] = False
        elif kind not in ("fold", "hopf", "period_doubling", "torus"):
            return False
        curve = curve_for(self.findings, free, kind, invader, round(point.get("period", 1)))
        curve.square = point["frequency"] ** 2 if kind == "hopf" else 0.0
        # Cycles of different periods share a key, and the seed may be another point of one's orbit.
        tracer = Tracer(self.findings) if "period" in point else self.tracer
        return tracer.offer(curve, point["state"], shares)

    def _of_cycles(self, point: Point, axis: int, shares: Floats) -> bool:
        discrete = self.family.dynamics.discrete
        if point["type"] == "branch_point" and "species" not in point:
            return False
        kind = KINDS.get(point["type"]) or str(point["type"])
        if self._is_known(kind, point, shares):
            return True
        if self._curves_of_cycles >= MOST_CURVES_OF_CYCLES:
            return False
        self._curves_of_cycles += 1
        if discrete:
            return self._of_equilibria(point, axis, shares)
        # Collocation across a corner is too rough for the differences that these curves need.
        if not (self.family.dynamics.smooth and trace_locus(self.findings, point, axis, shares)):
            return False
        curve = self.findings.branches[-1]
        for rows, reason in zip((curve.rows, curve.rows[::-1]), curve.ends):
            diverges = reason == "period_diverges" and kind != "homoclinic"
            meets = connection_at(self.findings, rows) if diverges else None
            if meets and not self._is_known("homoclinic", meets, meets["end"]["shares"]):
                trace_connection(self.findings, meets)
        return True

    def _is_known(self, kind: str, point: Point, shares: Floats) -> bool:
        return any(b.kind == kind and _passes(b, point, shares) for b in self.findings.branches)


def _passes(branch: Branch, point: Point, shares: Floats) -> bool:
    """Whether a curve of cycles goes through a point, with a cycle like its own."""
    if "period" not in branch.rows[0] or not np.array_equal(branch.rows[0]["free"], point["free"]):
        return False
    path = np.array([row["shares"] for row in [branch.rows[0], *branch.rows]])
    misses = np.linalg.norm(nearest_on_chords(path, shares) - shares, axis=1)
    near = misses < ON_A_CURVE + 0.1 * np.linalg.norm(np.diff(path, axis=0), axis=1)
    if (
        branch.kind == "homoclinic"
    ):  # A small loop and a large one can lie on almost the same curve.
        swings = np.array([np.max(row["maximum"] - row["minimum"]) for row in branch.rows])
        sizes = np.abs(np.log(swings / np.max(point["maximum"] - point["minimum"])))
        return bool(np.any(near & (sizes < DRIFT)))
    periods = np.array([row["period"] for row in branch.rows])
    return bool(np.any(near & (np.abs(np.log(periods / point["period"])) < SIMILAR)))
