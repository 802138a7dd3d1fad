"""Commands that need no model: they report on the papers, and on this machine."""

from pathlib import Path
from typing import Annotated

from typer import Option

import fastpop
from fastpop.cli import options
from fastpop.cli.progress import progress


def reproduce(
    output: Annotated[
        Path, Option("-o", "--output", metavar="FOLDER", help="For the report and its pictures.")
    ],
    force: Annotated[
        bool, Option("--force", help="Replace files that fastpop did not write.")
    ] = False,
    threads: options.Threads = None,
    as_json: options.AsJson = False,
) -> None:
    """Recompute the tables and figures of the five papers, beside what they print.

    Example: fastpop reproduce -o papers
    """
    with progress("reproduce", "papers") as report:
        result = fastpop.reproduce(output, force=force, threads=threads, progress=report)
    options.show(result, as_json)


def bench(threads: options.Threads = None, as_json: options.AsJson = False) -> None:
    """Measure this machine: steps and cells a second, thread scaling, and share of the FMA peak.

    Example: fastpop bench --threads 8 --json
    """
    from fastpop.batch.speed import measure

    options.show(measure(threads), as_json)
