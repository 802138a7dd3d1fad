"""One trajectory."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fastpop import checks
from fastpop.dynamics.kinds import dynamics_of
from fastpop.errors import InputError
from fastpop.kernels.status import Status
from fastpop.kernels.system import Floats
from fastpop.model.closure import Closure, closure_of, start_of
from fastpop.model.compiled import CompiledModel
from fastpop.model.constraints import satisfy
from fastpop.model.expression import TIME, evaluate
from fastpop.model.games.game import at_one_setting
from fastpop.model.model import Model, bindings, require_model, settings_of
from fastpop.model.passes.levelsets import on_level_set
from fastpop.model.passes.specialise import specialise
from fastpop.model.passes.tallies import formulas_of
from fastpop.model.schedule import check_schedule
from fastpop.results import text
from fastpop.results.trajectory import Trajectory
from fastpop.running.pool import stoppable
from fastpop.storage.header import Header
from fastpop.trajectories.ensemble import checked_until, conclude

USUAL_OUTPUTS, MOST_STEPS_SHOWN, MOST_OUTPUTS = 2001, 100_000, 10_000_000


def simulate(
    model: Model,
    until: float,
    *,
    effort: str | None = None,
    outputs: int | None = None,
    rtol: float = 1e-10,
    max_steps: int = 10_000_000,
    largest_step: float | None = None,
) -> Trajectory:
    """Integrate from the model's initial values, and report at `outputs` evenly spaced times.

    By default those are 2,001, or in discrete time every step.
    """
    require_model(model)
    rtol, steps = checks.tolerance(rtol), checks.step_budget(max_steps)
    until = checked_until(model, until)
    outputs = usual_outputs(model, until) if outputs is None else outputs
    outputs = checks.whole(outputs, "outputs", least=2, most=MOST_OUTPUTS)
    longest = checks.step_limit(largest_step)
    model = specialise(at_one_setting(model, effort))
    check_schedule(model)
    initial, closure = start_of(model), closure_of(model)
    if not satisfy(model, initial):
        broken = f"the start, {text.assignments(initial)}, breaks a constraint"
        raise InputError(f"{broken}: {' and '.join(model.constraints)}.")
    start = closure.lift(model.states, np.array([list(initial.values())]))
    moved = on_level_set(replace(model, initial=initial), Closure(simplices=closure.simplices))
    dynamics = dynamics_of(CompiledModel(moved), rtol=rtol, largest_step=longest, quick=False)
    space = dynamics.space
    times = np.linspace(0, until, outputs)
    times = np.unique(np.rint(times)) if model.discrete else times
    one = dynamics.start(space.coordinates(start), np.zeros(1, np.int64))
    [samples] = stoppable(
        lambda stop: replace(dynamics, stop=stop).advance(one, steps, until, times)
    )
    final = conclude(space, one)

    passed = times < one.time[0]
    times, coordinates = np.append(times[passed], one.time), np.vstack([samples[passed], final])
    states = space.states(coordinates)
    states[0] = start[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        logarithms = np.where(space.logarithmic, coordinates, np.log(states))
    options = {"until": until, "outputs": outputs, "rtol": rtol, "max_steps": steps}
    options |= {} if largest_step is None else {"largest_step": longest}
    more: dict[str, Any] = {"totals": closure.describe(model), "guessed": list(model._guessed)}
    settings = settings_of(model) | {"options": options} | {k: v for k, v in more.items() if v}
    series = dict(zip(model.states, states.T))
    return Trajectory(
        times=times,
        series=series,
        auxiliary=_auxiliary(model, times, series),
        log_series={k: v for k, v in zip(model.states, logarithms.T) if k in model.populations},
        status=Status(one.status[0]),
        _header=Header("simulate", model.text, settings),
    )


def usual_outputs(model: Model, until: float) -> int:
    """How many times a series has by default."""
    return max(min(int(until), MOST_STEPS_SHOWN), 1) + 1 if model.discrete else USUAL_OUTPUTS


def _auxiliary(model: Model, times: Floats, series: Mapping[str, Floats]) -> dict[str, Floats]:
    values = evaluate(formulas_of(model), bindings(model, series) | {TIME: times})
    return {name: np.full(times.shape, value) for name, value in zip(model.auxiliary, values)}
