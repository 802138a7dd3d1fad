"""Where the stocks come to rest with no fishing, one start per lane."""

import numpy as np

from fastpop.kernels.compiling.jit import kernel, subroutine
from fastpop.kernels.compiling.machine import LANES
from fastpop.kernels.games.stocks import (
    FINE,
    OK,
    Formulas,
    Stocks,
    correct,
    linearise,
    make_stocks,
    stability_of,
    tabulate,
)
from fastpop.kernels.system import (
    Floats,
    Integers,
    Parameters,
    gather,
    load_points,
    parameter_block,
    scatter,
)
from fastpop.kernels.vector.block import Block, block
from fastpop.kernels.vector.simd import any_lane, splat, where

MOST_STEPS, AT_REST = 150, 1e-7
EASING, NEARLY = 0.7, 1e-3
"""The drag shrinks by the first factor in each step, and ends after a step as short as the second."""


def come_to_rest(
    formulas: Formulas, parameters: Parameters, point: Integers, starts: Floats, s: int
) -> tuple[Floats, Floats]:
    """Where each start leads, and a grade: 2 if that is stable, 1 if it is unstable, or else 0."""
    stocks = make_stocks(formulas, parameter_block(parameters), block(starts.shape[1]), 1, s)
    ends, grades = np.array(starts, order="C"), np.empty((len(starts), 1))
    _come_to_rest(parameters, point, stocks, block(1), ends, grades)
    return ends, grades[:, 0]


@subroutine
def _find_pace(stocks: Stocks) -> None:
    """Each stock's relative rate, if all changed by their own sizes. Ranges may be far from those."""
    x, population = stocks.here.stock, stocks.formulas.population
    tabulate(stocks)
    for j in range(len(x)):
        total = splat(0.0)
        for k in range(len(x)):
            total += abs(stocks.table[j, k]) * (x[k] if population[k] else splat(1.0))
        stocks.pace[j] = total / x[j] if population[j] else total


@kernel
def _come_to_rest(
    parameters: Parameters,
    point: Integers,
    stocks: Stocks,
    grade: Block,
    states: Floats,
    grades: Floats,
) -> None:
    for first in range(0, len(point), LANES):
        load_points(parameters, point, first, stocks.parameters)
        gather(states, first, stocks.here.stock)
        lanes, rests, drag = splat(True), splat(False), splat(2.0)
        for _ in range(MOST_STEPS):
            _find_pace(stocks)
            regular = linearise(stocks, splat(FINE), drag)
            length = correct(stocks, splat(FINE), lanes)
            arrived = lanes & (length < AT_REST) & (drag == 0.0)
            rests, lanes = rests | (arrived & regular), lanes & ~arrived
            drag = where(length < NEARLY, 0.0, EASING * drag)
            if not any_lane(lanes):
                break
        _find_pace(stocks)
        grade[0] = where(rests, where(stability_of(stocks) == OK, 2.0, 1.0), 0.0)
        scatter(stocks.here.stock, first, states)
        scatter(grade, first, grades)
