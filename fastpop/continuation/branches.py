"""Continuation that needs no starting guess."""

import io
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fastpop.continuation.cycles import trace_cycles
from fastpop.continuation.equilibria import trace_curves, trace_equilibria
from fastpop.continuation.family import Branch, Family, Findings
from fastpop.continuation.gaps import find_gaps
from fastpop.dynamics.kinds import dynamics_of
from fastpop.equilibrium.spectrum import multipliers
from fastpop.errors import InputError
from fastpop.kernels.equilibria.spectra import without
from fastpop.kernels.system import Floats
from fastpop.model.closure import closure_of
from fastpop.model.compiled import CompiledModel
from fastpop.model.constraints import require_satisfiable
from fastpop.model.model import (
    Model,
    checked_ranges,
    require_autonomous,
    require_ranges,
    settings_of,
)
from fastpop.model.passes.levelsets import on_level_set
from fastpop.model.passes.specialise import specialise
from fastpop.model.schedule import in_the_long_run
from fastpop.results import text
from fastpop.results.attractor import AUXILIARY
from fastpop.results.diagram import Diagram, write_diagram
from fastpop.results.opening import read_result
from fastpop.running import Progress
from fastpop.running.pool import Crew
from fastpop.storage.claim import check_result_file, result_draft
from fastpop.storage.header import Header, holds_run


def branches(
    model: Model,
    vary: Mapping[str, tuple[float, float] | str],
    *,
    cycles: bool = True,
    output: str | os.PathLike[str] | None = None,
    force: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Diagram:
    """Follow every equilibrium and cycle over one parameter, or bifurcation curves over two.

    `vary` maps each parameter to its range, as a pair or as "LOW:HIGH".
    """
    require_ranges(model)
    crew = Crew(threads, progress)
    model, ranges = checked_ranges(model, vary)
    if len(ranges) not in (1, 2):
        raise InputError(f"vary one parameter or two, not {len(ranges)}.")
    model = specialise(model, ranges)
    require_autonomous(model)
    model = in_the_long_run(model)
    options = {"vary": [[name, *ends] for name, ends in ranges.items()], "cycles": bool(cycles)}
    require_satisfiable(model, ranges)
    closure = closure_of(model, ranges)
    totals = {"totals": closure.describe(model)} if closure.totals else {}
    header = Header("branches", model.text, settings_of(model) | {"options": options} | totals)
    path = Path(output) if output else None
    source = path.absolute() if path else io.BytesIO()
    if not (path and not force and holds_run(path, header)):
        if path:
            check_result_file(path, force)
        compiled = CompiledModel(on_level_set(model, closure, lift=False))
        findings = Findings(Family(dynamics_of(compiled), ranges, len(model.auxiliary)), crew)
        cycles = cycles and len(ranges) == 1 and _can_follow_cycles(model, findings.family)
        with np.errstate(all="ignore"):
            (trace_equilibria if len(ranges) == 1 else trace_curves)(findings)
            if cycles:
                trace_cycles(findings, np.array(list(model.initial.values())))
        with result_draft(source, header, force) as draft:
            flags = findings.has_lines, findings.partial
            write_diagram(draft, header, *_tables(findings), *flags, list(model.auxiliary))
    crew.finish()
    return read_result(source)


def _can_follow_cycles(model: Model, family: Family) -> bool:
    """Warns if there may be some, but it cannot."""
    if model.discrete or not (family.has_jumps or family.dynamics.broken):
        return True
    if len(model.states) > 1 or model.events:
        warnings.warn(
            f"{model.name} has thresholds or events, and cycles cannot be followed across those, so "
            "only equilibria are. orbits maps the stable cycles.",
            stacklevel=3,
        )
    return False


def _own_spectra(family: Family, shares: Floats, spectra: Any, periods: Floats) -> Any:
    """Without the eigenvalues and multipliers that only hold totals, and with NaN in their place."""
    added = family.dynamics.at(family.values(shares)).added_rates(np.arange(len(shares)))
    if not added.size:
        return spectra
    added = np.where(np.isnan(periods)[:, None], added, np.exp(added * periods[:, None]))
    cycles, own = ~np.isnan(periods), without(spectra, added)
    for row in np.flatnonzero(cycles):  # A tiny multiplier is not accurate.
        values = spectra[row]
        for multiplier in added[row]:
            values = np.delete(values, np.abs(values - multiplier).argmin())
        own[row] = values
    return np.pad(own, [(0, 0), (0, added.shape[1])], constant_values=complex(np.nan, np.nan))


def _auxiliary(family: Family, rows: Sequence[Mapping[str, Any]]) -> Floats:
    """The mean, least and greatest value of each formula, (rows, 3, formulas). A cycle has its own."""
    if not rows:
        return np.empty((0, 3, family.formulas))
    states, shares = (np.array([row[key] for row in rows]) for key in ("state", "shares"))
    at_rest = family.auxiliary(states, np.clip(shares, 0, 1))
    return np.array([row.get("auxiliary", [values] * 3) for row, values in zip(rows, at_rest)])


def _tables(
    findings: Findings,
) -> tuple[dict[str, Any], list[dict[str, Any]], list[dict[str, Any]]]:
    """The rows of all branches as columns, then the branches and the special points as JSON."""
    family, states = findings.family, findings.family.space.names
    rows = [
        row | {"branch": k} for k, branch in enumerate(findings.branches) for row in branch.rows
    ]

    def column(key: str, *shape: int) -> Any:
        return np.reshape([row.get(key, np.nan) for row in rows], (len(rows), *shape))

    shares, spectrum = column("shares", len(family.ranges)), column("spectrum", len(states))
    periods = column("period")
    if family.dynamics.discrete:
        spectrum, periods = multipliers(spectrum), np.nan_to_num(periods, nan=1.0)
    spectrum = _own_spectra(family, shares, spectrum, periods)
    columns = {
        "branch": column("branch").astype(np.int32),
        "parameters": np.column_stack(list(family.values(np.clip(shares, 0, 1)).values())),
        **{key: column(key, len(states)) for key in ("state", "minimum", "maximum")},
        "period": column("period"),
        "stable": column("stable").astype(np.uint8),
        "spectrum_real": spectrum.real,
        "spectrum_imag": spectrum.imag,
    }
    columns |= zip(AUXILIARY, _auxiliary(family, rows).swapaxes(0, 1)) if family.formulas else ()

    def place(facts: Mapping[str, Any]) -> dict[str, Any]:
        extras = {
            key: text.or_null(facts[key])
            for key in ("period", "frequency", "lyapunov_coefficient")
            if key in facts
        }
        return {
            "parameters": family.named(facts["shares"]),
            "state": dict(zip(states, facts["state"].tolist())),
        } | extras

    def describe(number: int, branch: Branch) -> dict[str, Any]:
        ends = [
            {"reason": reason} | place(branch.rows[k]) for k, reason in zip((0, -1), branch.ends)
        ]
        survivors = [name for name, free in zip(states, branch.rows[0]["free"]) if free]
        gaps = [
            {"reason": gap.reason, "ends": [place(branch.rows[k]) for k in (gap.first, gap.last)]}
            for gap in find_gaps(family, branch)
        ]
        return {
            "id": number,
            "kind": branch.kind,
            "survivors": survivors,
            "ends": ends,
            "gaps": gaps,
        }

    points = [
        {"type": point["type"]}
        | place(point)
        | {key: point[key] for key in ("species", "branch") if key in point}
        for point in sorted(findings.points, key=lambda point: tuple(point["shares"]))
    ]
    return columns, [describe(*pair) for pair in enumerate(findings.branches)], points
