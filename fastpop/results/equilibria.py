"""A model's equilibria."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from fastpop.results import text


@dataclass(frozen=True)
class Equilibrium:
    """A state at which nothing changes."""

    state: Mapping[str, float]
    stability: str
    """One of stable, unstable and non-hyperbolic."""
    eigenvalues: tuple[complex, ...]
    """In order of real part. NaN where the equations are not smooth."""
    isolated: bool
    """False for a point on a curve or surface of equilibria."""

    def to_dict(self) -> dict[str, Any]:
        """As JSON."""
        return {
            "state": dict(self.state),
            "stability": self.stability,
            "eigenvalues_real": [text.or_null(value.real) for value in self.eigenvalues],
            "eigenvalues_imag": [text.or_null(value.imag) for value in self.eigenvalues],
            "isolated": self.isolated,
        }


@dataclass(frozen=True, repr=False)
class Equilibria:
    """The feasible equilibria. Iterate over it, or print it."""

    model: str
    equilibria: tuple[Equilibrium, ...]
    collapsed: tuple[Equilibrium, ...]
    """States at rest only because a population with a negative rate cannot fall below zero."""
    notes: tuple[str, ...]

    def __iter__(self) -> Iterator[Equilibrium]:
        return iter(self.equilibria)

    def __len__(self) -> int:
        return len(self.equilibria)

    def to_dict(self) -> dict[str, Any]:
        """As JSON."""
        return {
            "model": self.model,
            "equilibria": [equilibrium.to_dict() for equilibrium in self.equilibria],
            "collapsed": [equilibrium.to_dict() for equilibrium in self.collapsed],
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        count = text.counted(len(self), "feasible equilibrium", "feasible equilibria")
        stable = sum(equilibrium.stability == "stable" for equilibrium in self)
        parts = [f"{self.model} has {count}; {stable} stable.", _table(self.equilibria)]
        if self.collapsed:
            parts += ["At rest with a population held at zero:", _table(self.collapsed)]
        return "\n\n".join(filter(None, [*parts, *self.notes]))


def _table(equilibria: tuple[Equilibrium, ...]) -> str:
    rows = [
        [
            *(f"{value:.7g}" for value in equilibrium.state.values()),
            equilibrium.stability + ("" if equilibrium.isolated else ", not isolated"),
            ", ".join(_eigenvalue(value) for value in equilibrium.eigenvalues if value.imag >= 0),
        ]
        for equilibrium in equilibria
    ]
    return text.table([*equilibria[0].state, "stability", "eigenvalues"], rows) if rows else ""


def _eigenvalue(value: complex) -> str:
    return f"{value.real:.5g}" + (f" +/- {value.imag:.5g}i" if value.imag else "")
