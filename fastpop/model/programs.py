"""Lower a model's equations to the programs that kernels run."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastpop.kernels.programs.program import Op, Program
from fastpop.model import jumps, stages, thresholds
from fastpop.model.assembly import Rows, add_rows, assemble, with_reciprocals
from fastpop.model.breaks import Breaks
from fastpop.model.calculus import derivatives, gradients, per_capita
from fastpop.model.coordinates import Coordinates
from fastpop.model.events import Event, with_jumps
from fastpop.model.expression import ONE, TIME, ZERO, Expr, apply, nodes_of, state
from fastpop.model.generations import changes, next_values, with_events
from fastpop.model.pulses import unseen_parts


class Equations(NamedTuple):
    """All of a model that its programs depend on."""

    rates: tuple[Expr, ...]
    population: tuple[bool, ...]
    period: Expr | None
    limits: tuple[Expr, ...]
    others: tuple[Expr, ...]
    """Further expressions that the rows must suffice to work out."""
    events: tuple[Event, ...]
    discrete: bool
    ranges: tuple[tuple[float, float], ...]
    """Empty where they play no part, so that models share their programs."""
    angle: tuple[bool, ...]


class BreakPrograms(NamedTuple):
    """What `kernels/steppers/breaks.py` needs."""

    alarm: Program
    survey: Program
    reset: Program
    first_level: int
    floors: tuple[bool, ...]
    slippery: tuple[bool, ...]
    events: int


class Motion(NamedTuple):
    """The programs that only advancing a trajectory needs. `System` describes them."""

    rates: Program
    variation: Program
    held_jacobian: Program | None = None
    edges: Program | None = None
    pulses: Program | None = None
    breaks: BreakPrograms | None = None


class Programs(NamedTuple):
    """Everything about a model that does not depend on its values."""

    logarithmic: tuple[bool, ...]
    unfloored: tuple[bool, ...]
    """The states whose smallest values still matter: zero is invariant, or is so at some quota."""
    drained: tuple[bool, ...]
    """The states from whose rate a constant is taken, such as a quota."""
    group: tuple[int, ...]
    growth: Program
    """As `Motion.rates` of a flow, but with each state on its own side of every threshold."""
    jacobian: Program
    fenced: Program
    """The same without rest on thresholds. It has no bounds across one, so no proof reaches over."""
    motion: Motion
    limits: Program | None
    across: Expr
    """`thresholds.Rest.across`."""
    continuous: bool
    smooth: bool
    rows: tuple[Expr, ...]
    """The `assembly.Rows`. The period of the forcing, if there is one, comes first."""


@functools.lru_cache(maxsize=64)
def lower(model: Equations, plain: bool) -> Programs:
    """`plain` programs use no logarithms, and hold only while the states that could are positive."""
    n, population = len(model.rates), model.population
    states, rates, events = [state(i) for i in range(n)], model.rates, model.events
    if model.discrete:
        rates, events = changes(with_events(next_values(rates), events, population)), ()
    factored = [per_capita(f, x) for f, x in zip(rates, states)]
    clamped = [
        population[i] and not (factored[i] and all(_scales(event, i) for event in events))
        for i in range(n)
    ]
    kinds = Coordinates(
        tuple(p and not c and not plain for p, c in zip(population, clamped)), population
    )
    if model.discrete:
        factored = list(map(kinds.gains(next_values(rates)).get, range(n)))
    growth = [g if g and log else f for g, f, log in zip(factored, rates, kinds.logarithmic)]
    for i in np.flatnonzero(model.angle) if model.discrete else ():
        growth[i] = _wrapped(growth[i], 0.0)
    values = [_defined_at_zero(g, x) if c else g for g, x, c in zip(growth, states, clamped)]

    rows: Rows = {} if model.period is None else {model.period: 0}
    free = kinds._replace(population=tuple(clamped)) if plain else kinds
    widths = [high - low for low, high in model.ranges]
    if model.discrete:
        motion, rest = (
            _of_a_map(model, next_values(rates), kinds, rows),
            thresholds.Rest(values, ZERO),
        )
    else:
        motion = _of_a_flow(growth, values, free, Breaks(values, kinds, widths, events), rows)
        rest = thresholds.at_rest(values, kinds, widths)
    fence = thresholds.fence([event.when for event in events if event.when], n)
    jacobian = _jacobian(growth, values, rows)
    add_rows([*model.limits, *model.others, rest.across], rows)
    margins = kinds.convert(model.limits)

    mixed = with_jumps(rates, events)
    contained = stages.closed_part(mixed, np.flatnonzero(population).tolist())
    from_zero = [stages.at_zero([f], {x})[0] for f, x in zip(rates, states)]
    quota = [not rate.variables for rate in from_zero]
    return Programs(
        logarithmic=kinds.logarithmic,
        unfloored=tuple(
            factored[i] is not None or i in contained or (population[i] and quota[i])
            for i in range(n)
        ),
        drained=tuple(
            fixed and (rate.op in (Op.NEGATE, Op.SUBTRACT) or rate.value < 0)
            for fixed, rate in zip(quota, from_zero)
        ),
        group=stages.group_numbers(mixed, np.flatnonzero(clamped).tolist()),
        growth=assemble(with_reciprocals(free.rates(values)), rows),
        jacobian=jacobian if rest.across is ZERO else _jacobian(rest.growth, rest.growth, rows),
        fenced=jacobian if fence is ZERO else _jacobian(growth, values, rows, fence),
        motion=motion,
        limits=assemble([_least(margins)], rows) if margins else None,
        across=rest.across,
        continuous=not jumps.jump_with_states(growth),
        smooth=not jumps.has_corners(rates),
        rows=tuple(rows),
    )


def _scales(event: Event, i: int) -> bool:
    """Whether it multiplies population i, and so cannot seed it."""
    return per_capita(event.sets[i], state(i)) is not None


def _wrapped(angle: Expr, middle: float) -> Expr:
    return angle - apply(Op.FLOOR, (angle - middle) / math.tau + 0.5) * math.tau


def _least(values: Sequence[Expr]) -> Expr:
    return functools.reduce(functools.partial(apply, Op.MIN), values)


def _defined_at_zero(equation: Expr, x: Expr) -> Expr:
    """With a term such as x log(K / x) at its limit, where it would be zero times infinity."""
    if not any(node.depends_on(x) for node in nodes_of([equation], Op.LOG)):
        return equation
    return apply(Op.IF_LESS, ZERO, x, equation, stages.at_zero([equation], {x})[0])


def _jacobian(
    growth: Sequence[Expr], values: Sequence[Expr], rows: Rows, plus: Expr = ZERO
) -> Program:
    """Laid out as `System.jacobian` says, with something added to every entry."""
    variables = [*map(state, range(len(growth))), TIME]
    table = (
        [*(own.get(x, ZERO) for x in variables), g] for own, g in zip(gradients(growth), values)
    )
    return assemble(
        [plus if entry is ZERO else entry + plus for row in table for entry in row], rows
    )


def _of_a_flow(
    growth: Sequence[Expr], values: Sequence[Expr], kinds: Coordinates, breaks: Breaks, rows: Rows
) -> Motion:
    first_level, held = len(rows), None
    if breaks.thresholds:
        rows |= {level: first_level + k for k, level in enumerate(breaks.levels)}
        growth = values = breaks.growth
        held = _jacobian(growth, values, rows)
    states = [state(i) for i in range(len(growth))]
    diagonal = [derivatives([g], x)[0] for g, x in zip(growth, states)]
    rates, variation = kinds.rates(values, breaks.unheld), breaks.kinds.variation(growth, diagonal)

    box, survey = breaks.kinds.box(), breaks.survey()
    edges = jumps.edges([*growth, *breaks.margins])
    lookout = [jumps.may_cross(edges, box), jumps.time_to_next(edges)]
    kinds_of_growth = zip(states, growth, kinds.logarithmic)
    clocks = [TIME, *(x for x, g, log in kinds_of_growth if not g.variables and not log)]
    unseen = unseen_parts(growth, sum(clock.variables for clock in clocks), box)
    unseen[0] += breaks.unresolved()
    motion = Motion(
        rates=assemble(with_reciprocals(rates), rows),
        variation=assemble(with_reciprocals([*rates, *variation]), rows),
        held_jacobian=held,
        edges=assemble(lookout, rows) if edges else None,
        pulses=assemble(unseen, rows) if set(unseen) != {ZERO} else None,
    )
    if not survey:
        return motion
    programs = BreakPrograms(
        alarm=assemble(breaks.alarm(), rows),
        survey=assemble(survey, rows),
        reset=assemble(breaks.reset(), rows),
        first_level=first_level,
        floors=tuple(threshold.is_floor for threshold in breaks.thresholds),
        slippery=tuple(breaks.slippery),
        events=len(breaks.events),
    )
    return motion._replace(breaks=programs)


def _of_a_map(model: Equations, values: Sequence[Expr], kinds: Coordinates, rows: Rows) -> Motion:
    n = len(values)
    values = [
        value if log else _defined_at_zero(value, state(i)) if kinds.population[i] else value
        for i, (value, log) in enumerate(zip(values, kinds.logarithmic))
    ]
    axes = [[ONE if i == j else ZERO for i in range(n)] for j in range(n)]
    images, *columns = kinds.jump(values, axes, invasion=lambda gain: gain)
    for i in np.flatnonzero(model.angle):
        images[i] = _wrapped(images[i], sum(model.ranges[i]) / 2)
    images += map(kinds.state, range(n))
    slopes = [_or_zero(entry) for row in zip(*columns) for entry in row]
    return Motion(assemble(images, rows), assemble(with_reciprocals([*images, *slopes]), rows))


def _or_zero(slope: Expr) -> Expr:
    return apply(Op.IF_LESS, apply(Op.ABS, slope), math.inf, slope, ZERO)
