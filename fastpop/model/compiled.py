"""A model in the form that kernels take."""

import functools
from collections.abc import Mapping

import numpy as np

from fastpop.kernels.intervals import Listing, listing_of
from fastpop.kernels.program import compile_program
from fastpop.kernels.system import Floats, Parameters, System
from fastpop.model.expression import TIME, evaluate, parameter
from fastpop.model.model import Model
from fastpop.model.programs import lower

SIGNED_FLOOR, POPULATION_FLOOR, NO_FLOOR = 1e-3, 1e-6, 1e-290
"""Shares of a state's range below which its error is judged absolutely."""


class CompiledModel:
    """Compiles, or loads from the cache, the right-hand side and the Jacobian."""

    def __init__(self, model: Model) -> None:
        population = tuple(name in model.populations for name in model.states)
        scale = np.array([high - low for low, high in model.ranges.values()])
        self.model = model
        self.programs = lower(model._rates, population)
        self.autonomous = not any(rate.depends_on(TIME) for rate in model._rates)
        floor = np.where(population, POPULATION_FLOOR, SIGNED_FLOOR) * scale
        self.system = System(
            rates=compile_program(self.programs.rates).address,
            jacobian=compile_program(self.programs.jacobian).address,
            logarithmic=np.array(self.programs.logarithmic),
            population=np.array(population),
            scale=scale,
            floor=np.where(self.programs.self_contained, NO_FLOOR, floor),
        )

    def parameters(self, varied: Mapping[str, Floats] | None = None) -> Parameters:
        """The model's own values, but for some names an array with one entry per point."""
        named = {**self.model.parameters, **(varied or {})}
        values = {parameter(i): value for i, value in enumerate(named.values())}
        rows = evaluate(self.programs.rows, values)
        varying = [i for i, row in enumerate(rows) if np.ndim(row)]
        return Parameters(
            fixed=np.array([0.0 if np.ndim(row) else row for row in rows], np.float64),
            rows=np.array(varying, np.int64),
            varied=np.column_stack([rows[i] for i in varying]) if varying else np.empty((1, 0)),
        )

    @functools.cached_property
    def listing(self) -> Listing:
        """The Jacobian, in the form that interval arithmetic takes."""
        return listing_of(self.programs.jacobian)

    def coordinates(self, states: Floats) -> Floats:
        """The reverse of `states`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.system.logarithmic, np.log(states), states)

    def states(self, coordinates: Floats) -> Floats:
        """States from coordinates, both with the states along the last axis."""
        with np.errstate(over="ignore"):
            states = np.where(self.system.logarithmic, np.exp(coordinates), coordinates)
        return np.where(self.system.population, np.maximum(states, 0.0), states)
