"""Commands that read result files."""

from pathlib import Path
from typing import Annotated

from typer import Option

import fastpop
from fastpop.cli import options


def summary(
    file: options.ResultFile,
    table: Annotated[
        Path | None, Option("--csv", "-o", metavar="FILE.csv", help="Also write the full table.")
    ] = None,
    study: Annotated[bool, Option("--study", help="Print the study file that made it.")] = False,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Summarise a result file.

    Example: fastpop summary nash.h5 --csv prices.csv
    """
    if study:
        print(fastpop.study_of(file), end="")
        return
    result = fastpop.open_result(file)
    if table:
        if table.exists() and table.samefile(file):
            raise fastpop.InputError(f"--csv would replace {file} itself. Name another file.")
        result.to_csv(table, force=force)
    options.show(result, as_json)


def plot(
    file: options.ResultFile,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="PICTURE", help=".png, .svg or .pdf. Default: FILE.png."),
    ] = None,
    at: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Slice an axis at its nearest value. Repeatable."),
    ] = None,
    branches: Annotated[
        Path | None, Option(metavar="FILE", help="A result of `branches` to lay over the map.")
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace a file fastpop did not draw.")] = False,
) -> None:
    """Draw a result file.

    Example: fastpop plot basins.h5 --at p=1.4 -o basins.png
    """
    result = fastpop.open_result(file)
    picture = output or file.with_suffix(".png")
    fastpop.plot(
        result,
        picture,
        at=options.numbers("--at", at),
        branches=fastpop.open_result(branches) if branches else None,
        force=force,
    )
    print(f"Wrote {picture}")
