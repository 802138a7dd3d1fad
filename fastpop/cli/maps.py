"""Commands that make maps."""

from pathlib import Path
from typing import Annotated

from typer import Option

import fastpop
from fastpop.cli import options
from fastpop.cli.progress import progress


def basins(
    model: options.ModelName,
    output: options.Output,
    axes: options.Axes = None,
    points: options.Points = None,
    effort: options.Effort = None,
    samples: options.Samples = None,
    seed: options.Seed = 0,
    values: options.Values = None,
    force: options.Force = False,
    threads: options.Threads = None,
    rtol: options.Rtol = 1e-6,
    max_steps: options.MaxSteps = 100_000,
    as_json: options.AsJson = False,
) -> None:
    """Map the attractor that each start reaches.

    Example: fastpop basins open_access_allee --grid x=1:120:512 --grid E=1:100:512 -o basins.h5
    """
    with progress("basins") as report:
        result = fastpop.basins(
            options.model_from(model, values),
            options.grid_from(axes, values),
            points=points,
            effort=effort,
            samples=samples,
            seed=seed,
            output=output,
            force=force,
            rtol=rtol,
            max_steps=max_steps,
            threads=threads,
            progress=report,
        )
    options.show(result, as_json)


def orbits(
    model: options.ModelName,
    output: options.Output,
    axes: options.Axes = None,
    points: options.Points = None,
    effort: options.Effort = None,
    samples: options.Samples = None,
    seed: options.Seed = 0,
    values: options.Values = None,
    spectrum: Annotated[bool, Option("--spectrum", help="Store every Lyapunov exponent.")] = False,
    follow: Annotated[
        str | None, Option(metavar="NAME", help="Carry the attractor up and down this axis.")
    ] = None,
    maxima: Annotated[
        int | None,
        Option(
            metavar="N", help="Local maxima kept per state. Default: 64, or 8 past 10,000 cells."
        ),
    ] = None,
    force: options.Force = False,
    threads: options.Threads = None,
    rtol: options.Rtol = 1e-6,
    max_steps: options.MaxSteps = 100_000,
    as_json: options.AsJson = False,
) -> None:
    """Map long-run behaviour over parameters: orbit diagrams and Lyapunov maps.

    Example: fastpop orbits open_access_allee --grid p=0.8:2:200 --follow p -o orbits.h5
    """
    with progress("orbits") as report:
        result = fastpop.orbits(
            options.model_from(model, values),
            options.grid_from(axes, values),
            points=points,
            effort=effort,
            samples=samples,
            seed=seed,
            spectrum=spectrum,
            follow=follow,
            maxima=maxima,
            output=output,
            force=force,
            rtol=rtol,
            max_steps=max_steps,
            threads=threads,
            progress=report,
        )
    options.show(result, as_json)


def nash(
    model: options.ModelName,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="FILE", help="Needed with axes.")
    ] = None,
    axes: options.Axes = None,
    points: options.Points = None,
    values: options.Values = None,
    solution: Annotated[
        str, Option(metavar="NAME", help="exact, published_lcp or published_formula.")
    ] = "exact",
    force: options.Force = False,
    threads: options.Threads = None,
    as_json: options.AsJson = False,
) -> None:
    """Solve the fishermen's game, at one setting or over a grid.

    Example: fastpop nash three_competitors:fishery --grid p3=1:30:300 -o nash.h5
    """
    if (axes or points) and output is None:
        raise fastpop.InputError("a game over axes makes a map, so it needs -o FILE.")
    with progress("nash") as report:
        result = fastpop.nash(
            options.model_from(model, values),
            options.grid_from(axes, values),
            points=points,
            solution=solution,
            output=output,
            force=force,
            threads=threads,
            progress=report if axes or points else None,
        )
    options.show(result, as_json)


def bifurcations(
    model: options.ModelName,
    output: options.Output,
    axes: options.Axes = None,
    points: options.Points = None,
    effort: options.Effort = None,
    values: options.Values = None,
    force: options.Force = False,
    threads: options.Threads = None,
    as_json: options.AsJson = False,
) -> None:
    """Map every equilibrium, and which communities are stable, over parameters.

    Example: fastpop bifurcations open_access_allee --grid p=0.5:6:500 --grid A=5:60:500 -o regimes.h5
    """
    with progress("bifurcations") as report:
        result = fastpop.bifurcations(
            options.model_from(model, values),
            options.grid_from(axes, values),
            points=points,
            effort=effort,
            output=output,
            force=force,
            threads=threads,
            progress=report,
        )
    options.show(result, as_json)
