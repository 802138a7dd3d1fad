"""Seeds for the other curves that meet at a special point of two parameters, or lie off a Hopf curve."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fastpop.continuation.borders import SIMILAR
from fastpop.continuation.cycles import from_hopf
from fastpop.continuation.equilibria import Tracer, curve_for
from fastpop.continuation.family import Branch, Findings
from fastpop.kernels.system import Floats

BESIDE = (3e-3, 0.04)
"""Distances along a Hopf curve, from one of its special points."""
BORN = {
    "bogdanov_takens": "homoclinic",
    "generalized_hopf": "cycle_fold",
    "zero_hopf": "torus",
    "double_hopf": "torus",
}
"""The curve of cycles that may leave each type of point, and that begins within the next share of it."""
BIRTH = 0.01
MOST_STEPS, STEPS_BESIDE = 150, 40
"""Along a branch of cycles that looks for seeds; and along one from beside a special point."""

Point = Mapping[str, Any]


def offer_curves_at(tracer: Tracer, point: Point) -> None:
    """Those of equilibria."""
    findings, kind, place = tracer.findings, point["type"], (point["state"], point["shares"])
    if kind in ("bogdanov_takens", "zero_hopf"):
        tracer.offer(curve_for(findings, point["free"], "fold"), *place)
    if kind == "bogdanov_takens":  # The other way lie neutral saddles.
        for row in _hopf_rows_beside(findings, point, 0.0, BESIDE[0]):
            tracer.offer(curve_for(findings, point["free"], "hopf"), row["state"], row["shares"])
    for key in ("frequency", "second_frequency") if kind in ("zero_hopf", "double_hopf") else ():
        curve = curve_for(findings, point["free"], "hopf")
        curve.square = point.get(key, point["frequency"]) ** 2
        tracer.offer(curve, *place)


def _hopf_rows_beside(
    findings: Findings, point: Point, frequency: float, distance: float
) -> Iterator[Point]:
    curve = curve_for(findings, point["free"], "hopf")
    curve.square = frequency**2
    if start := curve.correct(curve.variables(point["state"], point["shares"]), None):
        for way in (start.tangent, -start.tangent):
            node = curve.correct(start.u + distance * way, way)
            if (
                node
                and curve.hopf(node)
                and min(curve.family.bounds(node.facts["shares"]).values()) > 0
            ):
                yield node.facts


def cycles_beside(findings: Findings, hopf: Branch) -> Iterator[tuple[Findings, int, Floats]]:
    """Follow cycles off a Hopf curve, on lines between its special points and then beside those.

    Gives what is found on each, with its axis and a place on it. The curves that this seeds are
    taken into account for the next.
    """
    rows, path = hopf.rows, np.array([row["shares"] for row in hopf.rows])
    gaps = ((np.abs(path - point["shares"]).max(axis=1), point) for point in findings.points)
    marks = {int(gap.argmin()): x for gap, x in gaps if x["type"] in BORN and gap.min() < 1e-6}
    for first, last in itertools.pairwise(sorted({0, *marks, len(rows) - 1})):
        if first < (k := (first + last) // 2):
            yield from _cycles_from(findings, rows[k], path[k + 1] - path[k - 1], MOST_STEPS)
    for (k, point), distance in itertools.product(marks.items(), BESIDE):
        frequency = (rows[k].get("hopf") or {}).get("frequency", 0.0)
        for row in _hopf_rows_beside(findings, point, frequency, distance):
            if not any(_is_born_at(branch, point, frequency) for branch in findings.branches):
                yield from _cycles_from(
                    findings, row, row["shares"] - point["shares"], STEPS_BESIDE
                )


def _cycles_from(
    findings: Findings, row: Point, heading: Floats, steps: int
) -> Iterator[tuple[Findings, int, Floats]]:
    if (hopf := row.get("hopf")) and abs(hopf["lyapunov_coefficient"]) > 0:
        axis, shares = int(np.abs(heading).argmin()), row["shares"]
        line = Findings(findings.family.line(axis, shares))
        from_hopf(line, {**row, **hopf, "shares": shares[axis : axis + 1]}, steps)
        yield line, axis, shares


def _is_born_at(branch: Branch, point: Point, frequency: float) -> bool:
    return branch.kind == BORN[point["type"]] and any(
        np.abs(end["shares"] - point["shares"]).max() < BIRTH
        and (
            branch.kind == "homoclinic"
            or abs(np.log(end["period"] * frequency / np.pi / 2)) < SIMILAR
        )
        for end in (branch.rows[0], branch.rows[-1])
    )
