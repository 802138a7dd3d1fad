"""One paper's part of the report, and the computations that several papers call for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import fastpop
from fastpop.papers.claims import Claim, in_numbers, in_words, listed

COEXISTENCE, HETEROCLINIC, EXTINCTION = "stable coexistence", "heteroclinic cycle", "extinction"
ABSENT = "does not exist"


class Picture(NamedTuple):
    """A file in the report's folder."""

    file: str
    caption: str


class Fate(NamedTuple):
    """Where a model's own start ends up. `state` is empty unless it comes to rest."""

    words: str
    survivors: tuple[str, ...]
    state: Mapping[str, float]

    @property
    def place(self) -> str:
        return f"at {listed(self.state.values())}" if self.state else ""


def fate_of(model: "fastpop.Model") -> Fate:
    """From a basin map of one cell."""
    for attractor in fastpop.basins(model).attractors:
        if attractor.kind != "equilibrium":
            words = HETEROCLINIC if attractor.kind == "heteroclinic" else attractor.kind
            return Fate(words, attractor.survivors, {})
        alive = attractor.survivors
        words = COEXISTENCE if alive == model.states else f"only {' and '.join(alive)} left"
        return Fate(words if alive else EXTINCTION, alive, attractor.state)
    return Fate("undecided", (), {})


def by_community(model: "fastpop.Model") -> dict[str, "fastpop.Equilibrium"]:
    """The equilibria, by the names of those present. These models have at most one for each."""
    return {
        " ".join(name for name, value in equilibrium.state.items() if value > 0): equilibrium
        for equilibrium in fastpop.equilibria(model)
    }


@dataclass
class Chapter:
    """Its methods compute, add claims, and draw pictures into `folder`."""

    paper: str
    citation: str
    folder: Path
    force: bool
    threads: int | None
    claims: list[Claim] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)

    def draw(self, name: str, caption: str, result: Any) -> None:
        """Draw a result, or trajectories by their labels."""
        file = f"{self.paper}-{name.lower().replace(' ', '-')}.png"
        fastpop.plot(result, self.folder / file, force=self.force)
        self.pictures.append(Picture(file, caption))

    def figure(self, place: str, model: "fastpop.Model", until: float) -> "fastpop.Trajectory":
        """Redraw a time series and its phase portraits."""
        run = fastpop.simulate(model, until, outputs=20_001)
        self.draw(place, f"{place}: `{model.name}` from {listed(model.initial.values())}.", run)
        return run

    def outcome(self, place: str, model: "fastpop.Model", printed: str) -> None:
        """Check what kind of end the model's start has."""
        fate = fate_of(model)
        self.claims.append(in_words(place, "Outcome", printed, fate.words, fate.place))

    def resting_place(self, place: str, model: "fastpop.Model", printed: str) -> None:
        """Check the state at which the model's start settles."""
        state = [fate_of(model).state.get(name, float("nan")) for name in model.states]
        self.claims.append(in_numbers(place, "Settles at", printed, state))

    def stability(
        self, place: str, subject: str, found: "fastpop.Equilibrium | None", printed: str
    ) -> None:
        """Check that an equilibrium is stable, is unstable or does not exist."""
        computed = (
            (found.stability, f"at {listed(found.state.values())}") if found else (ABSENT, "")
        )
        self.claims.append(in_words(place, subject, printed, *computed))

    def regimes(self, model: "fastpop.Model", grid: Mapping[str, str]) -> None:
        """Add a bifurcation map."""
        self._map("bifurcations", "Which communities are stable", model, grid)

    def basins(self, model: "fastpop.Model", grid: Mapping[str, str]) -> None:
        """Add a basin map."""
        self._map("basins", "Where each start ends up", model, grid)

    def _map(self, task: str, title: str, model: "fastpop.Model", grid: Mapping[str, str]) -> None:
        axes = " ".join(f"--grid {name}={axis}" for name, axis in grid.items())
        self.draw(
            f"{task}-{model.name.partition(':')[0]}",
            f"Not in the paper. {title}: `fastpop {task} {model.name} {axes} -o map.h5`.",
            getattr(fastpop, task)(model, grid, threads=self.threads),
        )


def starting_at(model: "fastpop.Model", start: Sequence[float]) -> "fastpop.Model":
    """The model with other initial values."""
    return model.with_values(dict(zip(model.states, start, strict=True)))
