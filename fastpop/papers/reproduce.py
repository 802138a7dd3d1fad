"""Recompute the five papers into a folder."""

import os
from collections.abc import Callable
from pathlib import Path

from fastpop.errors import InputError
from fastpop.papers.chapter import Chapter
from fastpop.papers.fisheries import agmour2017, agmour2018, bentounsi2018
from fastpop.papers.lagui import lagui2024
from fastpop.papers.louartassi import louartassi2017
from fastpop.papers.report import TITLE, Reproduction, markdown
from fastpop.running.pool import thread_count
from fastpop.storage.output import check_replaceable, whole_or_nothing

PAPERS = {
    agmour2017: "Agmour, Bentounsi, Achtaich and El Foutayeni (2017). Optimization of the two "
    "fishermen's profits exploiting three competing species where prices depend on harvest. "
    "Int. J. Differential Equations 2017, 3157294.",
    agmour2018: "Agmour, Achtaich and El Foutayeni (2018). Stability analysis of a competing fish "
    "populations model with the presence of a predator.",
    bentounsi2018: "Bentounsi, Agmour, Achtaich and El Foutayeni (2018). The impact of price on the "
    "profits of fishermen exploiting tritrophic prey-predator fish populations. "
    "Int. J. Differential Equations 2018, 2381483.",
    lagui2024: "Lagui, Traoré and Dosso (2024). On models of population evolution of three "
    "interacting species.",
    louartassi2017: "Louartassi, El Alami and Elalami (2017). Harvesting model for fishery resource "
    "with reserve area of bird predator and modified effort function. Malaya J. Matematik.",
}


def reproduce(
    output: str | os.PathLike[str],
    *,
    force: bool = False,
    threads: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Reproduction:
    """Write report.md and its pictures into the folder `output`, which is made if need be.

    An earlier report is replaced. Any other file is replaced only with `force`. `progress` is
    called with the papers done and the papers in all.
    """
    folder, threads = Path(output), thread_count(threads)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}.") from None
    check_replaceable(report := folder / "report.md", TITLE, force)
    chapters = tuple(
        Chapter(paper.__name__, PAPERS[paper], folder, force, threads) for paper in PAPERS
    )
    tell = progress or (lambda done, total: None)
    for done, (paper, chapter) in enumerate(zip(PAPERS, chapters)):
        tell(done, len(PAPERS))
        paper(chapter)
    with whole_or_nothing(report) as draft:
        draft.write_text(markdown(chapters), "utf-8")
    tell(len(PAPERS), len(PAPERS))
    return Reproduction(report, chapters)
