"""The fishermen's game over a grid."""

import json
from collections.abc import Callable, Mapping, Sequence

import h5py
import numpy as np

from fastpop.errors import InputError, unknown
from fastpop.kernels.compiling.machine import LANES
from fastpop.kernels.games.linear import Solution
from fastpop.kernels.system import Flags, Floats
from fastpop.maps.options import GameOptions, taking
from fastpop.maps.runner import run_map
from fastpop.maps.task import Run, Task, grid_of
from fastpop.maps.thresholds import find_thresholds
from fastpop.model.games.game import Game, refuse_set_efforts
from fastpop.results.gamemap import GameMap, GameStatus
from fastpop.results.opening import read_result
from fastpop.results.stability import Stability
from fastpop.running.grid import Grid, Tile
from fastpop.storage.layers import Layer
from fastpop.storage.spill import Arrays

LINEAR_TILE, NONLINEAR_ENTRIES = 8192, 4096
"""Cells whose arrays stay in the processor's cache; and cells times states that take a moment."""
SOLUTIONS = {solution.name.lower(): solution for solution in Solution}


@taking(GameOptions)
def nash(options: GameOptions) -> GameMap:
    """Solve the game at the model's values, or over axes of parameters as `basins` takes them.

    `solution` is "exact", or one of the papers' two: "published_lcp" and "published_formula".
    """
    return read_result(run_map(make_task(options), options))


def make_task(options: GameOptions) -> Task:
    """The task for the arguments of `nash`."""
    return GameTask(grid_of(options), options)


class GameTask(Task):
    """Every cell is a game of its own."""

    name = "nash"
    groups: Sequence[str] = ("thresholds",)

    def __init__(self, grid: Grid, options: GameOptions) -> None:
        super().__init__(grid, options)
        if options.solution not in SOLUTIONS:
            raise InputError(unknown("solution", str(options.solution), SOLUTIONS))
        solution = SOLUTIONS[options.solution]
        self.game = Game(grid.model, solution)
        refuse_set_efforts(grid.model, [name for axis in grid.axes for name in axis.least])
        nonlinear_tile = max(NONLINEAR_ENTRIES // len(grid.model.states), LANES)
        self.largest_tile = LINEAR_TILE if self.game.linear else nonlinear_tile
        grid.refuse_states("the game does")
        species = {"species": self.game.fishery.species}
        fishermen = {"fisherman": range(1, len(self.game.fishery.cost) + 1)}
        gain = Layer("gain", np.float64, "most to be gained by deviating", None, fishermen)
        concave = Layer("concave", np.uint8, "1 where profits are concave in one's own efforts")
        self.layers: Sequence[Layer] = [
            Layer("status", np.uint8, "how the game ended", GameStatus),
            Layer("effort", np.float64, "fishing effort", None, fishermen | species),
            Layer("stock", np.float64, "stock at equilibrium", None, species),
            Layer("catch", np.float64, "catch of all species", None, fishermen),
            Layer("profit", np.float64, "profit, premiums included", None, fishermen),
            Layer("fishes", np.uint8, "1 where effort is above zero", None, fishermen | species),
            Layer("on_floor", np.uint8, "1 where the floor binds", None, species),
            Layer("stability", np.uint8, "of the harvested state", Stability),
            *[concave] * self.game.linear,
            *_layers_of("owner", "the sole owner's {}", species),
            *_layers_of("open_access", "{} under open access", species),
            Layer("open_access_status", np.uint8, "how open access ends", GameStatus),
            Layer("price_of_anarchy", np.float64, "the sole owner's rent over the fishermen's"),
            Layer("msy", np.float64, "maximum sustainable yield of all species together"),
            *[gain] * (solution != Solution.EXACT),
        ]

    def compute(self, tile: Tile, stop: Flags) -> Arrays:
        return self.solve(self.grid.parameters_at(np.arange(tile.points.start, tile.points.stop)))

    def solve(self, varied: Mapping[str, Floats]) -> Arrays:
        """The layers at some points."""
        named, layers = {**self.grid.model.parameters, **varied}, self.game.solve(varied)
        stocks = layers["stock"].T
        floors = [named[name] for name in self.game.fishery.floor] or [0.0] * len(stocks)
        derived = {
            "fishes": layers["effort"] > 0,
            "on_floor": np.column_stack([x <= floor for x, floor in zip(stocks, floors)]),
            "stability": np.where(np.isnan(stocks[0]), Stability.NONE, layers["stability"]),
        }
        every: Arrays = {**layers, **derived}
        return {x.name: np.asarray(every[x.name], x.dtype) for x in self.layers}

    def join(self, run: Run, file: h5py.File) -> Callable[[Tile], Arrays]:
        file["thresholds"] = json.dumps(
            find_thresholds(self.grid, self.solve, self.game.fishery.species)
        )
        return run.stored_layers(self.layers)


def _layers_of(regime: str, meaning: str, species: Mapping[str, Sequence[str]]) -> list[Layer]:
    measures = {"effort": species, "stock": species, "catch": {}, "profit": {}}
    return [
        Layer(f"{regime}_{name}", np.float64, meaning.format(name), None, dimensions)
        for name, dimensions in measures.items()
    ]
