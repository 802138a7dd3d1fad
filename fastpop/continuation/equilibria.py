"""Find all the branches of equilibria, and with two parameters all their bifurcation curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastpop.continuation.arclength import Node, nearest_on_chords, trace
from fastpop.continuation.family import Branch, Family, Findings
from fastpop.continuation.fixed import FixedCurve
from fastpop.continuation.steady import SteadyCurve
from fastpop.kernels.equilibria.newton import ON_A_LINE
from fastpop.kernels.system import Flags, Floats

SLICES, SLICES_ON_A_LINE, LINES = 256, 48, 5
FIRST_STEP, BESIDE = 1e-3, 1e-4
MOST_BRANCHES = 500


class _Tracer:
    """Traces a curve from each seed that is not on one already."""

    def __init__(self, findings: Findings) -> None:
        self.findings = findings
        self.paths: dict[tuple[bytes, str, int], list[Floats]] = {}

    def offer(self, x: Floats, shares: Floats, free: Flags, kind: str, invader: int = -1) -> None:
        make = FixedCurve if self.findings.family.dynamics.discrete else SteadyCurve
        curve = make(self.findings, free, kind, invader)
        paths = self.paths.setdefault((free.tobytes(), kind, invader), [])
        u = curve.variables(x, shares)
        if len(self.findings.branches) >= MOST_BRANCHES or any(
            _lies_on(curve, path, u) for path in paths
        ):
            return
        start = curve.correct(u, None)
        if start is None or np.linalg.norm(start.u - u) > FIRST_STEP:
            return  # A fold on a corner is on no smooth curve, but may be corrected onto another.
        nodes, ends = follow_both_ways(curve, start)
        paths.append(np.array([node.u for node in nodes]))
        self.findings.branches.append(Branch(kind, [node.facts for node in nodes], ends))


def follow_both_ways(curve: SteadyCurve, start: Node) -> tuple[list[Node], tuple[str, str]]:
    """The whole curve in order, and why it ends each way."""
    end = beginning = follow(curve, start)
    onward, curve.nodes = curve.nodes, []
    if end != "closed" and (back := curve.correct(start.u, -start.tangent)):
        beginning = follow(curve, back)
    return [*curve.nodes[:0:-1], *onward], (beginning, end)


def follow(curve: SteadyCurve, start: Node) -> str:
    """One way. Returns why it ends."""
    reason = trace(curve, start, FIRST_STEP)
    return "jump" if reason == "not_converged" and curve.met_jump else reason


def _lies_on(curve: SteadyCurve, path: Floats, u: Floats) -> bool:
    """Whether the curve through the nearest part of a path goes through u."""
    chords, nearest = np.diff(path, axis=0), nearest_on_chords(path, u)
    distances = np.linalg.norm(nearest - u, axis=1)
    if not len(distances) or (distance := distances.min()) > 0.1 * curve.longest_step:
        return False
    k = distances.argmin()
    if distance < 1e-6 or not chords[k].any():
        return True
    node = curve.correct(nearest[k], chords[k] / np.linalg.norm(chords[k]))
    return node is None or bool(np.linalg.norm(node.u - u) < 1e-6 + 0.2 * distance)


def trace_equilibria(findings: Findings, slices: int = SLICES) -> None:
    """Over one parameter, from every equilibrium on many slices and on each side of each crossing."""
    family, tracer, crew = findings.family, _Tracer(findings), findings.crew
    space, grid = family.space, (np.arange(slices) + 0.5123) / slices
    enumerator = family.dynamics.enumerator(family.values(grid[::4, None]), slices, crew)
    findings.partial = enumerator.partial

    def start_from(shares: Floats) -> None:
        states = enumerator.count(family.values(shares[:, None]), crew).state
        for point, slot in crew.each(np.argwhere(np.isfinite(states[:, :, 0])).tolist()):
            x, share = states[point, slot], shares[point : point + 1]
            free = ~space.population | (x > 0)
            if not _is_isolated(family, x, share, free):
                findings.has_lines = True
                continue
            on_face = np.all((~space.population | (states[point] > 0)) == free, axis=1)
            paths = tracer.paths.get((free.tobytes(), "equilibrium", -1), [])
            crossings = sum(np.count_nonzero(np.diff(path[:, -1] > share)) for path in paths)
            if crossings < (on_face & np.isfinite(states[point, :, 0])).sum():
                tracer.offer(x, share, free, "equilibrium")

    start_from(np.concatenate([grid, [BESIDE, 1 - BESIDE]]))
    seen = 0
    while new := findings.points[seen:]:  # The list grows as new branches are traced.
        seen += len(new)
        if crossings := [point["shares"] for point in new if point["type"] == "branch_point"]:
            beside = np.add(crossings, [-BESIDE, BESIDE]).ravel()
            start_from(np.clip(beside, BESIDE / 2, 1 - BESIDE / 2))


def _is_isolated(family: Family, x: Floats, shares: Floats, free: Flags) -> bool:
    """At a value that is nothing special, only a line of equilibria has a singular Jacobian."""
    sizes = np.where(family.space.population, x, family.space.scale)[free]
    matrix = family.evaluate(x[None], shares[None])[1][0][free][:, free] * sizes
    if not matrix.size or not np.isfinite(matrix).all():
        return True
    rows = matrix / np.abs(matrix).max(axis=1, initial=1e-300, keepdims=True)
    columns = rows / np.abs(rows).max(axis=0, initial=1e-300)
    return bool(np.linalg.svd(columns, compute_uv=False)[-1] > ON_A_LINE)


def trace_curves(findings: Findings) -> None:
    """Over two parameters, from the special points on lines that run across both ways."""
    family, tracer = findings.family, _Tracer(findings)
    names = list(family.ranges)
    for fixed in (1, 0):
        along = names[1 - fixed]
        for share in np.linspace(0.013, 0.983, LINES):
            value = family.named(np.full(2, share))[names[fixed]]
            held = family.dynamics.with_values({names[fixed]: value})
            line = Findings(Family(held, {along: family.ranges[along]}), findings.crew)
            trace_equilibria(line, SLICES_ON_A_LINE)
            findings.has_lines, findings.partial = findings.has_lines | line.has_lines, line.partial
            for point in findings.crew.each(line.points):
                _offer_point(tracer, point, np.insert(point["shares"], fixed, share))


def _offer_point(tracer: _Tracer, point: Mapping[str, Any], shares: Floats) -> None:
    if "species" in point:
        invader = tracer.findings.family.space.names.index(point["species"])
        residents = point["free"].copy()
        residents[invader] = False
        tracer.offer(point["state"], shares, residents, "invasion", invader)
    elif point["type"] in ("fold", "hopf", "period_doubling", "torus"):
        tracer.offer(point["state"], shares, point["free"], point["type"])
