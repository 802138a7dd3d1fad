"""Commands that make maps."""

import fastpop
from fastpop.cli import options
from fastpop.cli.progress import progress


def basins(
    model: options.ModelName,
    output: options.Output,
    axes: options.Axes = None,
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
