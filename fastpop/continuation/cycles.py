"""Find the branches of cycles: from Hopf points, from period doublings, and from simulation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastpop.attractors.mapping.sweep import own_attractors
from fastpop.attractors.matching.identity import leaders
from fastpop.attractors.search import Search
from fastpop.continuation import collocation
from fastpop.continuation.arclength import nearest_on_chords, trace
from fastpop.continuation.family import Branch, Family, Findings
from fastpop.continuation.iterates import from_flip, from_iteration
from fastpop.continuation.periodic import CycleCurve
from fastpop.kernels.system import Floats
from fastpop.results.attractor import Kind
from fastpop.running.axes import uniform

FIRST_STEP, FIRST_AMPLITUDE = 4e-3, 1e-3
MOST_DOUBLINGS, MOST_BRANCHES = 3, 40
SIMULATED_VALUES, SIMULATED_STARTS, SIMULATED_STEPS = 16, 16, 8191
REACHED, NEAR_END = 0.03, 0.15
MOST_LOOPS = 8
"""Simulated cycles with more returns than this are windows in chaos, and left out."""

Point = Mapping[str, Any]


def trace_cycles(findings: Findings, initial: Floats) -> None:
    """Add every branch of cycles that can be reached. `initial` is one of the starts that are tried."""
    discrete = findings.family.dynamics.discrete
    for point in findings.crew.each(list(findings.points)):
        if point["type"] == "hopf":
            period = 2 * np.pi / point["frequency"]
            if abs(point["lyapunov_coefficient"]) > 0 and not _is_reached(findings, point, period):
                _with_doublings(findings, _from_hopf, point)
        elif point["type"] == "period_doubling" and not _is_reached(findings, point, 2):
            _with_doublings(findings, from_flip, point)
    for cycle in findings.crew.each(_simulated_cycles(findings.family, initial)):
        if not _is_reached(findings, cycle, cycle["period"]):
            _with_doublings(findings, from_iteration if discrete else _from_simulation, cycle)


def _with_doublings(findings: Findings, begin: Any, point: Point, depth: int = 0) -> None:
    if sum(branch.kind == "cycle" for branch in findings.branches) >= MOST_BRANCHES:
        return
    known = len(findings.points)
    begin(findings, point)
    doublings = [found for found in findings.points[known:] if found["type"] == "period_doubling"]
    for found in doublings if depth < MOST_DOUBLINGS else ():
        if not _is_reached(findings, found, 2 * found["period"]):
            doubled = from_flip if findings.family.dynamics.discrete else _from_doubling
            _with_doublings(findings, doubled, found, depth + 1)


def _is_reached(findings: Findings, point: Point, period: float) -> bool:
    """Whether a branch passes through, or ends at, a cycle with this period and these extents."""
    space = findings.family.space
    size = np.maximum(point["maximum"] - point["minimum"], 0.2 * space.scale)
    weights = np.concatenate([[5.0, 3.0], *[~space.angle / size] * 2])

    def place(facts: Point, period: float) -> Floats:
        parts = facts["shares"], [np.log(period)], facts["minimum"], facts["maximum"]
        return np.concatenate(parts) * weights

    here = place(point, period)
    for branch in (branch for branch in findings.branches if branch.kind == "cycle"):
        path = np.array([place(row, row["period"]) for row in [branch.rows[0], *branch.rows]])
        if branch.ends[1] in ("hopf", "joins") and np.linalg.norm(path[-1] - here) < NEAR_END:
            return True
        if np.linalg.norm(nearest_on_chords(path, here) - here, axis=1).min() < REACHED:
            return True
    return False


def _leave(curve: CycleCurve, origin: Floats, shape: Floats, beginning: str) -> None:
    """Trace the cycles that grow out of `origin` in the direction `shape`."""
    direction = np.append(shape, [0, 0])
    direction /= curve.inner(direction, direction) ** 0.5
    if start := curve.correct(origin + FIRST_AMPLITUDE * direction, direction):
        start.facts["newborn"] = True  # A multiplier is still too near 1 to have a sign.
        end = trace(curve, start, FIRST_AMPLITUDE)
        curve.findings.branches.append(Branch("cycle", curve.rows, (beginning, end)))


def _from_hopf(findings: Findings, point: Point) -> None:
    space, free = findings.family.space, point["free"]
    mesh = np.linspace(0, 1, collocation.LEAST_INTERVALS + 1)
    spectrum, vectors = np.linalg.eig(point["jacobian"])
    vector = vectors[:, np.abs(spectrum - 1j * point["frequency"]).argmin()]
    vector = vector / np.where(space.logarithmic, point["state"], 1.0)[free]
    shape = (vector * np.exp(2j * np.pi * collocation.times(mesh))[:, :, None]).real
    rest = np.broadcast_to(space.coordinates(point["state"])[free], shape.shape)
    origin = np.append(rest, [np.log(2 * np.pi / point["frequency"]), *point["shares"]])
    _leave(CycleCurve(findings, free, mesh, np.zeros(free.sum())), origin, shape, "hopf")


def _from_doubling(findings: Findings, point: Point) -> None:
    u, mesh, winding, transfer = point["orbit"]
    n = transfer.shape[2]
    monodromy = np.eye(n)
    for step in transfer:
        monodromy = step[-n:] @ monodromy
    spectrum, vectors = np.linalg.eig(monodromy)
    stages = [np.tile(vectors[:, np.abs(spectrum + 1).argmin()].real, collocation.STAGES)]
    for step in transfer:
        stages.append(step @ stages[-1][-n:])
    mesh, orbit = np.append(mesh, 1 + mesh[1:]) / 2, u[:-2].reshape(-1, n)
    origin = np.append([orbit, orbit + winding], [u[-2] + np.log(2), u[-1]])
    curve = CycleCurve(findings, point["free"], mesh, 2 * winding)
    _leave(curve, origin, np.array([stages[1:], np.negative(stages[1:])]), "period_doubling")


def _simulated_cycles(family: Family, initial: Floats) -> list[Point]:
    """The stable cycles that some starts reach at some values, shortest first."""
    space, (low, high) = family.space, family.space.ranges.T
    shares = (np.arange(SIMULATED_VALUES)[:, None] + 0.5) / SIMULATED_VALUES
    lots = uniform(9, np.arange(SIMULATED_STARTS * space.n)).reshape(-1, space.n)
    starts = low + (high - low) * lots
    starts[0] = initial
    y = np.tile(space.coordinates(starts), (len(shares), 1))
    search = Search(family.dynamics.at(family.values(shares)), SIMULATED_STEPS, wide_traps=False)
    found = own_attractors(search, y, np.arange(len(shares)).repeat(len(starts)))[1]

    found = found[(found.kind == Kind.CYCLE) & (found.returns <= MOST_LOOPS)]
    rows = np.arange(len(found))
    found = found[leaders(search, found, rows) == rows]
    return [
        {
            "shares": shares[found.point[k]],
            "period": found.period[k],
            "minimum": found.low[k],
            "maximum": found.high[k],
            "search": search.finely(),
            "cycle": found[k : k + 1],
        }
        for k in np.lexsort([found.period, found.returns])
    ]


def _from_simulation(findings: Findings, point: Point) -> None:
    search, cycle, period = point["search"], point["cycle"], point["period"]
    free, mesh = cycle.survivors[0], np.linspace(0, 1, 4 * collocation.LEAST_INTERVALS + 1)
    for last in (*[False] * 8, True):  # Fit the mesh to the trajectory.
        times, until = period * collocation.times(mesh).ravel(), period * (1 + 1e-9)
        [y] = search.dynamics.advance(search.start_on(cycle), 1_000_000, until, times)
        y = y[:, free].reshape(len(mesh) - 1, collocation.STAGES, -1)
        turns = np.rint((y[-1, -1] - cycle.anchor[0, free]) / (2 * np.pi))
        winding = 2 * np.pi * turns * search.space.angle[free]
        if not last:
            needs = collocation.needs(y, winding, cycle.unit[0, free])
            mesh = collocation.redistribute(mesh, needs)

    u = np.append(y, [np.log(period), *point["shares"]])
    halves, ends = [], []
    for way in (1, -1):
        curve = CycleCurve(findings, free, mesh, winding)
        start = curve.correct(u, way * (np.arange(len(u)) == len(u) - 1))
        if start is None:
            return
        ends.append("closed" if "closed" in ends else trace(curve, start, FIRST_STEP))
        halves.append(curve.rows)
    findings.branches.append(Branch("cycle", [*halves[1][:0:-1], *halves[0]], (ends[1], ends[0])))
