"""One attractor of a basin map."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from fastpop.results.text import or_null


class Kind(IntEnum):
    """What a trajectory does in the long run. The numbers are stored in files and never change."""

    UNDECIDED = 0
    EQUILIBRIUM = 1
    CYCLE = 2
    TORUS = 3
    CHAOS = 4
    HETEROCLINIC = 5
    UNBOUNDED = 6


@dataclass(frozen=True)
class Attractor:
    """An attractor, described at the first parameter values where a start reaches it."""

    id: int
    kind: str
    survivors: tuple[str, ...]
    """Every state but the populations that are zero on it."""
    state: Mapping[str, float]
    """A point of the attractor."""
    period: float | None
    minimum: Mapping[str, float]
    maximum: Mapping[str, float]
    mean: Mapping[str, float]
    exponents: tuple[float, ...]
    """Lyapunov exponents, largest first. NaN stands for any measure that does not exist."""
    fraction: float
    """The share of all cells that reach it."""
    parameters: Mapping[str, float]
    """The values of the parameter axes at which the measurements hold."""
    without: tuple[str, ...]
    """Populations that were absent from every start that reached it."""

    def to_dict(self) -> dict[str, Any]:
        """As JSON."""
        names = {"survivors": list(self.survivors), "without": list(self.without)}
        extents = {
            key: {name: or_null(value) for name, value in getattr(self, key).items()}
            for key in ("minimum", "maximum", "mean")
        }
        return vars(self) | names | extents | {"exponents": list(map(or_null, self.exponents))}
