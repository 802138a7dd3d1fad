"""Draw any result, and save the picture."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from fastpop.errors import InputError
from fastpop.results.gamemap import GameMap
from fastpop.results.opening import Result
from fastpop.results.orbitmap import OrbitMap
from fastpop.results.trajectory import Trajectory
from fastpop.storage.output import check_writable, whole_or_nothing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = {".png": "Software", ".svg": "Creator", ".pdf": "Creator"}
"""With the metadata key that takes the signature."""
SIGNATURE = "Drawn by fastpop"


def plot(
    result: Result,
    output: str | os.PathLike[str] | None = None,
    *,
    at: Mapping[str, float] | None = None,
    force: bool = False,
) -> "Figure":
    """Draw a result, and save it if `output` is given. `at` slices a map's axes.

    An earlier picture by fastpop is replaced. Any other file is replaced only with `force`.
    """
    path = None if output is None else Path(output)
    if path is not None:
        check_picture(path, force)
    from fastpop.plots.basins import draw_basins
    from fastpop.plots.games import draw_games
    from fastpop.plots.orbits import draw_orbits
    from fastpop.plots.trajectory import draw_trajectory

    if isinstance(result, Trajectory):
        if at:
            raise InputError("a trajectory has no axes to slice.")
        figure = draw_trajectory(result)
    elif isinstance(result, GameMap):
        figure = draw_games(result, at or {})
    elif isinstance(result, OrbitMap):
        figure = draw_orbits(result, at or {})
    else:
        figure = draw_basins(result, at or {})
    if path is not None:
        suffix = path.suffix.lower()
        with whole_or_nothing(path) as draft:
            figure.savefig(draft, format=suffix[1:], dpi=150, metadata={FORMATS[suffix]: SIGNATURE})
    return figure


def check_picture(path: Path, force: bool) -> None:
    """Refuse a picture that cannot be written, or that would replace someone else's file."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"cannot draw {path}: its name must end in {', '.join(FORMATS)}.")
    check_writable(path, replace=force or _is_ours(path))


def _is_ours(path: Path) -> bool:
    try:
        return path.is_file() and SIGNATURE.encode() in path.read_bytes()
    except OSError:
        return False
