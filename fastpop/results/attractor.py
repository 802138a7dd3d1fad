"""One attractor of a basin map."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from fastpop.results.text import or_null

AUXILIARY = {
    "auxiliary": "time average",
    "auxiliary_minimum": "least value",
    "auxiliary_maximum": "greatest value",
}
"""The datasets that sum up the auxiliary formulas."""


class Kind(IntEnum):
    """What a trajectory does in the long run. The numbers are stored in files and never change."""

    UNDECIDED = 0
    EQUILIBRIUM = 1
    CYCLE = 2
    TORUS = 3
    CHAOS = 4
    HETEROCLINIC = 5
    UNBOUNDED = 6


class Neutrality(IntEnum):
    """Whether an attractor is one of a continuous family, such as a line of equilibria."""

    ISOLATED = 0
    NEUTRAL = 1


class ExponentStatus(IntEnum):
    """Why a Lyapunov exponent is NaN. The numbers are stored in files and never change."""

    NONE = 0
    MEASURED = 1
    JUMPS = 2
    TOO_STIFF = 3
    NOT_SMOOTH = 4
    FAILED_CHECK = 5

    @property
    def reason(self) -> str | None:
        """In words, where an exponent that should exist is missing."""
        return _REASONS.get(self)


_REASONS = {
    ExponentStatus.JUMPS: "the rates jump, which tangent vectors do not feel",
    ExponentStatus.TOO_STIFF: "the decay is too fast to resolve beside the slowest motion",
    ExponentStatus.NOT_SMOOTH: "the rates have no derivative at the equilibrium",
    ExponentStatus.FAILED_CHECK: "the estimate contradicts the kind of attractor or the mean trace",
}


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
    watched: float | None = None
    """For chaos, the time for which it was watched. A transient that lasts longer can pass for it."""
    exponent_status: str | None = None
    """Whether the exponents were "measured", or why some are NaN. None if the file does not say."""
    neutral: bool = False
    """Whether it stands for a family, such as a line of equilibria. Its measures are one member's."""
    auxiliary: Mapping[str, float] = field(default_factory=dict)
    """The long-run mean of each auxiliary formula, with what events add to it."""
    auxiliary_minimum: Mapping[str, float] = field(default_factory=dict)
    auxiliary_maximum: Mapping[str, float] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """As JSON."""
        names = {"survivors": list(self.survivors), "without": list(self.without)}
        extents = {
            key: {name: or_null(value) for name, value in getattr(self, key).items()}
            for key in ("minimum", "maximum", "mean", *AUXILIARY)
        }
        return vars(self) | names | extents | {"exponents": list(map(or_null, self.exponents))}
