"""Open any result file."""

import os
from pathlib import Path

from fastpop.errors import InputError
from fastpop.results.basinmap import BasinMap, read_basin_map
from fastpop.results.diagram import Diagram, read_diagram
from fastpop.results.gamemap import GameMap, read_game_map
from fastpop.results.orbitmap import OrbitMap, read_orbit_map
from fastpop.results.regimemap import RegimeMap, read_regime_map
from fastpop.results.trajectory import Trajectory, read_trajectory
from fastpop.storage.header import reading

Result = BasinMap | Diagram | GameMap | OrbitMap | RegimeMap | Trajectory


def open_result(path: str | os.PathLike[str]) -> Result:
    """The result stored in a file. It needs neither the model file nor a compiler."""
    with reading(Path(path)) as file:
        match task := file.attrs["task"]:
            case "basins":
                return read_basin_map(Path(path).absolute(), file)
            case "orbits":
                return read_orbit_map(Path(path).absolute(), file)
            case "nash":
                return read_game_map(Path(path).absolute(), file)
            case "bifurcations":
                return read_regime_map(Path(path).absolute(), file)
            case "branches":
                return read_diagram(file)
            case "simulate":
                return read_trajectory(file)
    raise InputError(f"{path} holds a '{task}' result, which this fastpop predates. Upgrade it.")
