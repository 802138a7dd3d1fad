"""Recognise trajectories that are converging to an equilibrium.

Newton's method finds the one nearby. The trajectory has reached it if it is inside its trap, which is
proved by interval arithmetic where that can be done, and else tried out with probes.
"""

import numpy as np
from numpy.typing import NDArray

from fastpop.attractors.criteria import Equilibrium, Family, Population
from fastpop.attractors.detectors import neutral
from fastpop.attractors.detectors.cells import Cells
from fastpop.attractors.measures.lyapunov import margins_at_rest
from fastpop.attractors.records import Attractors, Detections
from fastpop.attractors.search import Search
from fastpop.kernels.status import Status
from fastpop.kernels.system import Flags, Floats, Integers
from fastpop.kernels.trajectories import Trajectories
from fastpop.model.space import StateSpace
from fastpop.results.attractor import Kind
from fastpop.running.axes import uniform

FIRST_PROBE_STEPS, MOST_PROBES = 16, 128
MOST_PROVED = 256
"""Survivors. A proof costs their cube, and with more than these probes are far cheaper."""
APPROACH_STEPS = 96
"""A cell that is young, or near, goes on for at least these toward a trap that it has found. It then
need not be proved again, nor timed."""


def find_equilibria(search: Search, cells: Cells) -> Detections:
    """For each cell, the stable equilibrium whose trap it is in, or an undecided row."""
    space, y = search.space, cells.trajectories.y
    states, late = space.states(y), cells.steps >= Equilibrium.HOVER_STEPS
    motionless = np.isin(cells.trajectories.status, [Status.OK, Status.NOT_ATTRACTING])
    overdue = late | motionless
    point = cells.trajectories.point
    roots, iterations = search.dynamics.nearest_rest(states, point)
    solved = np.isfinite(iterations)
    singular = np.flatnonzero(overdue & ~solved)
    roots[singular], solved[singular] = _roots_at_hand(search, states[singular], point[singular])
    solved &= search.dynamics.admits(roots, point)
    found = _resting(search, cells, roots)

    unproved = _prove_traps(search, found, roots, np.flatnonzero(solved))
    _probe_traps(search, found, unproved, y)
    reached = found.contain(space, y)
    away, outside = _tolerances_away(search, states, found), found.has_trap & ~reached
    near = (cells.steps < APPROACH_STEPS) | (away * search.rtol < Equilibrium.WIDEST_TRAP)
    rows, steps = np.flatnonzero(outside & near), max(cells.steps // 4, APPROACH_STEPS)
    found.entry_time[rows] = _enter(search, found, cells, rows, steps)
    if late:
        # Round a weak focus, integration error can keep up a small oscillation outside the trap.
        rows = np.flatnonzero(outside & np.isnan(found.entry_time) & (away < Equilibrium.HOVER))
        found.entry_time[rows] = _enter(search.finely(), found, cells, rows, cells.steps)

    rows = np.flatnonzero(~found.has_trap)
    rows = rows[overdue[rows] | _are_still(search, cells.trajectories.select(rows), states[rows])]
    if len(rows):
        rows = rows[~solved[rows] | _lead_with_zero(_relative_margins(search, found[rows]))]
    found.kind[~reached & np.isnan(found.entry_time)] = Kind.UNDECIDED
    if len(rows):
        found[rows] = _neutral_rest(search, cells.select(rows), states[rows], overdue[rows])
    return found


def _neutral_rest(search: Search, cells: Cells, states: Floats, overdue: Flags) -> Detections:
    """Rest on a line of equilibria. Any other root with a zero eigenvalue is only marked as neutral."""
    roots, solved = _roots_at_hand(search, states, cells.trajectories.point)
    found = _resting(search, cells, roots)
    margins = _relative_margins(search, found)
    stuck = solved & search.dynamics.admits(roots, found.point) & _lead_with_zero(margins)
    stuck &= _tolerances_away(search, states, found) < 1
    reached = stuck & _rest_in_a_family(margins)
    doubtful = reached & ~(search.describes & overdue)
    reached[doubtful] = neutral.have_neighbours(search, found[doubtful])
    found.neutral = reached | (stuck & overdue)
    found.kind[~reached] = Kind.UNDECIDED
    return found


def _resting(search: Search, cells: Cells, roots: Floats) -> Detections:
    """It also rids the `roots` of rounding errors at zero."""
    space = search.space
    roots[~space.population & (np.abs(roots) < Equilibrium.ZERO * space.scale)] = 0.0
    found = resting_at(space, roots, cells.trajectories.point)
    found.absent = search.absent(cells.starts, cells.trajectories.y)
    return found


def _tolerances_away(search: Search, states: Floats, found: Attractors) -> Floats:
    offsets = search.space.difference(states, found.state) / _units(search.space, found)
    return np.abs(offsets).max(axis=1) / search.rtol


def resting_at(space: StateSpace, roots: Floats, point: Integers) -> Detections:
    """Equilibria, as yet without traps."""
    found = Detections.blank(*roots.shape)
    found.point, found.kind, found.radius = point, Kind.EQUILIBRIUM, Equilibrium.RADIUS
    found.anchor = space.coordinates(roots)
    if space.angle.any():
        roots = np.where(space.angle, space.states(found.anchor), roots)
    found.state = found.low = found.high = found.mean = roots
    found.survivors = ~space.population | (roots > 0)
    return found


def _are_still(search: Search, trajectories: Trajectories, states: Floats) -> Flags:
    """Whether a step moves nothing, but for populations that are all but gone."""
    space = search.space
    moves = np.abs(trajectories.slope) * trajectories.step[:, None]
    gone = space.population & (states < Population.GONE * space.scale) & (trajectories.slope <= 0)
    return np.all(gone | (moves < Family.STILL * search.rtol * space.units), axis=1)


def _roots_at_hand(search: Search, states: Floats, point: Integers) -> tuple[Floats, Flags]:
    """Those right beside some states, even if singular, and which were found.

    On a line of roots, Newton's method fails or else slides along it.
    """
    if not len(states):  # Most models never need this solver, which is slow to compile.
        return states, np.zeros(0, np.bool_)
    space = search.space
    gone = space.population & (states < Population.GONE * space.scale)
    roots, solved = search.dynamics.rest_on_face(np.where(gone, 0.0, states), point)
    offsets = np.abs(space.difference(roots, states)) / space.scale
    return roots, solved & (offsets.max(axis=1) < Equilibrium.HOVER * search.rtol)


def _prove_traps(search: Search, found: Detections, roots: Floats, rows: Integers) -> Integers:
    """Returns those of the rows for which there is no proof."""
    few = found.survivors[rows].sum(axis=1) <= MOST_PROVED
    rows, others = rows[few], rows[~few]
    places = roots[rows], found.absent[rows], found.point[rows]
    proved, form, ceiling = search.dynamics.prove_traps(*places, Equilibrium.WIDEST_TRAP)
    found.form[rows[proved]] = form[proved]
    found.ceiling[rows[proved]] = search.space.coordinates(ceiling[proved])
    return np.union1d(rows[~proved], others)


def _probe_traps(search: Search, found: Detections, rows: Integers, y: Floats) -> None:
    """Give each row that is no saddle a trap that holds its y, if probes on its edge all converge."""
    space = search.space
    for radius in Equilibrium.PROBED_RADII:
        balls = _with_balls(space, found[rows], radius)
        inside = balls.contain(space, y[rows])
        rows, balls = rows[inside], balls[inside]
        if not len(rows):
            return
        margins = _relative_margins(search, balls)
        degenerate = _lead_with_zero(margins)
        balls.radius[degenerate] = radius
        hopeful = margins[:, -1].real < 0
        hopeful[degenerate] = ~neutral.have_neighbours(search, balls[degenerate])
        rows, balls = rows[hopeful], balls[hopeful]
        passed = _probes_converge(search, balls, radius)
        found[rows[passed]] = balls[passed]
        rows = rows[~passed]


def _with_balls(space: StateSpace, found: Detections, radius: float) -> Detections:
    sizes = np.where(space.logarithmic, 1.0, _units(space, found))
    weights = found.survivors / (radius * sizes) ** 2
    found.form = weights[:, :, None] * np.eye(space.n)
    heights = np.where(found.absent, 0.0, radius * space.scale)
    found.ceiling = space.coordinates(np.where(found.survivors, np.inf, heights))
    return found


def _probes_converge(search: Search, found: Attractors, radius: float) -> Flags:
    space, n = search.space, found.n
    scattered = 2 * uniform(0, np.arange((8 + 4 * n) * n)).reshape(-1, n) - 1
    shell = np.vstack([np.eye(n), -np.eye(n), scattered / np.abs(scattered).max(axis=1)[:, None]])
    shell = shell[-MOST_PROBES:]
    each = Attractors.of(found).repeat(len(shell))  # Without their traps' matrices.
    units = _units(space, each)
    starts = each.state + radius * np.tile(shell, (len(found), 1)) * units * ~each.absent
    starts = np.where(space.population, np.abs(starts), starts)
    probes = search.dynamics.start(space.coordinates(starts), each.point)
    outside = (search.dynamics.limits(starts, each.point) < 0).any(axis=1)
    probes.status[:] = np.where(outside, Status.OUTSIDE, Status.STEP_BUDGET)

    converged, going = np.zeros(len(found), np.bool_), np.ones(len(found), np.bool_)
    steps = FIRST_PROBE_STEPS
    while going.any() and steps <= search.max_steps:
        _advance_some(search, probes, going.repeat(len(shell)), steps)
        states = space.states(probes.y)
        offsets = np.abs(space.difference(states, each.state)) / (radius * units)
        clear = outside | search.are_past_all_events(states, each.state, each.point)
        offsets[outside] = 0.0
        farthest = offsets.reshape(len(found), -1).max(axis=1)
        converged |= going & (farthest < Equilibrium.CLOSING) & clear.reshape(len(found), -1).all(1)
        allowed = Equilibrium.STALLED if steps >= Equilibrium.PATIENCE else 1 / radius
        going &= ~converged & (farthest < allowed)
        steps *= 2
    return converged


def _advance_some(search: Search, probes: Trajectories, wanted: Flags, steps: int) -> None:
    rows = wanted & (probes.status == Status.STEP_BUDGET)
    moving = probes.select(rows)
    search.dynamics.advance(moving, steps)
    probes.update(rows, moving)


def _enter(search: Search, found: Detections, cells: Cells, rows: Integers, steps: int) -> Floats:
    """When a copy of each of some cells enters its own trap, or NaN if not within some steps."""
    if not len(rows):
        return np.empty(0)
    copies, own = cells.trajectories.select(rows), np.arange(len(rows))
    trap = search.dynamics.capture(copies, steps, found[rows].traps(), own, np.ones_like(own))
    return np.where(trap >= 0, copies.time, np.nan)


def _units(space: StateSpace, found: Attractors) -> Floats:
    """The change in each state that counts as one."""
    return np.where(space.population & found.survivors, found.state, space.scale)


def _relative_margins(search: Search, found: Attractors) -> NDArray[np.complex128]:
    """The eigenvalues in increasing order, against the rates nearby."""
    units = _units(search.space, found)
    askew = 1 / np.sqrt(np.arange(found.n) + 1)  # Equal moves may follow a line of equilibria.
    nearby = found.state + Equilibrium.WIDEST_TRAP * askew * units
    growth = search.dynamics.residual(nearby, found.point)[0]
    pace = np.abs(growth / np.where(search.space.logarithmic, 1.0, units)).max(
        axis=1, keepdims=True
    )
    margins = margins_at_rest(search, found)
    return margins.real / pace + 1j * (margins.imag / pace)  # A complex infinity would give NaN.


def _lead_with_zero(margins: NDArray[np.complex128]) -> Flags:
    """Whether the leading eigenvalue's real part is zero to within rounding, or does not exist."""
    return ~(np.abs(margins[:, -1].real) > Equilibrium.NEUTRAL)


def _rest_in_a_family(margins: NDArray[np.complex128]) -> Flags:
    """Whether every eigenvalue is zero or has a negative real part, as on a line of equilibria."""
    zero = Equilibrium.NEUTRAL
    return np.all((margins.real < -zero) | (np.abs(margins) < zero), axis=1)
