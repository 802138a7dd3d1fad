"""Find the branches of cycles: from Hopf points, from period doublings, and from simulation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastpop.continuation import collocation
from fastpop.continuation.arclength import nearest_on_chords, trace
from fastpop.continuation.connections import name_connections
from fastpop.continuation.family import Branch, Findings
from fastpop.continuation.iterates import from_flip, from_iteration
from fastpop.continuation.periodic import CycleCurve, trace_halves
from fastpop.continuation.simulated import MOST_LOOPS, simulated_cycles
from fastpop.kernels.system import Flags, Floats

FIRST_STEP, FIRST_AMPLITUDE = 4e-3, 1e-3
MOST_DOUBLINGS, MOST_BRANCHES = 3, 40
SIMULATED_VALUES, SIMULATED_STARTS = 16, 16
REACHED, NEAR_END = 0.03, 0.15

Point = Mapping[str, Any]


def trace_cycles(findings: Findings, initial: Floats) -> None:
    """Add every branch of cycles that can be reached. `initial` is one of the starts that are tried."""
    for point in findings.crew.each(list(findings.points)):
        if point["type"] == "hopf":
            period = 2 * np.pi / point["frequency"]
            if abs(point["lyapunov_coefficient"]) > 0 and not _is_reached(findings, point, period):
                _with_doublings(findings, from_hopf, point)
        elif point["type"] == "period_doubling" and not _is_reached(findings, point, 2):
            _with_doublings(findings, from_flip, point)
    for cycle in findings.crew.each(_seeds(findings, initial)):
        if not _is_reached(findings, cycle, cycle["period"]):
            _with_doublings(findings, from_simulation, cycle)
    for branch in findings.branches:  # The list grows as parents are traced.
        for row, reason in branch.endings:
            if (
                reason == "joins"
                and "orbit" in row
                and not _is_reached(findings, row, row["period"] / 2)
            ):
                _with_doublings(findings, _from_join, row)


def _seeds(findings: Findings, initial: Floats) -> list[Point]:
    """The stable cycles that some starts reach at some values."""
    shares = (np.arange(SIMULATED_VALUES)[:, None] + 0.5) / SIMULATED_VALUES
    found = simulated_cycles(findings, shares, SIMULATED_STARTS, initial)
    fixed = findings.family.dynamics.discrete
    return [cycle for cycle in found if not (fixed and cycle["period"] == 1)]


def from_simulation(findings: Findings, point: Point) -> None:
    """Both ways from one of `simulated_cycles`."""
    (from_iteration if findings.family.dynamics.discrete else _from_simulation)(findings, point)


def _with_doublings(findings: Findings, begin: Any, point: Point, depth: int = 0) -> None:
    if sum(branch.kind == "cycle" for branch in findings.branches) >= MOST_BRANCHES:
        return
    known = len(findings.points)
    begin(findings, point)
    doublings = [found for found in findings.points[known:] if found["type"] == "period_doubling"]
    if findings.family.dynamics.strobed:
        doublings = [found for found in doublings if 2 * found["period"] <= MOST_LOOPS]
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
        _add(curve.findings, curve.rows, (beginning, end))


def _add(findings: Findings, rows: list[dict[str, Any]], ends: tuple[str, str]) -> None:
    if len(rows) > 1:
        findings.branches.append(Branch("cycle", rows, ends))
        name_connections(findings, findings.branches[-1])


def from_hopf(findings: Findings, point: Point, steps: int = CycleCurve.most_steps) -> None:
    """The cycles that are born there."""
    space, free = findings.family.space, point["free"]
    mesh = np.linspace(0, 1, collocation.LEAST_INTERVALS + 1)
    spectrum, vectors = np.linalg.eig(point["jacobian"])
    vector = vectors[:, np.abs(spectrum - 1j * point["frequency"]).argmin()]
    vector = vector / np.where(space.logarithmic, point["state"], 1.0)[free]
    shape = (vector * np.exp(2j * np.pi * collocation.times(mesh))[:, :, None]).real
    rest = np.broadcast_to(space.coordinates(point["state"])[free], shape.shape)
    origin = np.append(rest, [np.log(2 * np.pi / point["frequency"]), *point["shares"]])
    curve = CycleCurve(findings, free, mesh, np.zeros(free.sum()))
    curve.most_steps = steps
    _leave(curve, origin, shape, "hopf")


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

    _both_ways(findings, free, mesh, winding, np.append(y, [np.log(period), *point["shares"]]))


def _from_join(findings: Findings, row: Point) -> None:
    """The cycle of half the period, which a branch has run into."""
    u, mesh, winding, _ = row["orbit"]
    half = np.append(2 * mesh[mesh < 0.5 - 1e-3], 1.0)
    stages = u[:-2].reshape(len(mesh) - 1, collocation.STAGES, -1)
    y = collocation.interpolate(mesh, stages, winding, collocation.times(half) / 2)
    _both_ways(findings, row["free"], half, winding, np.append(y, [u[-2] - np.log(2), u[-1]]))


def _both_ways(findings: Findings, free: Flags, mesh: Floats, winding: Floats, u: Floats) -> None:
    curves = [CycleCurve(findings, free, mesh, winding) for _ in range(2)]
    if traced := trace_halves(curves, u, np.eye(1, len(u), len(u) - 1)[0], FIRST_STEP):
        _add(findings, *traced)
