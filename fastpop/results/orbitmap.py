"""An orbit map, read from its file."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from fastpop.kernels.status import Status
from fastpop.results import community, text
from fastpop.results.attractor import ExponentStatus, Kind, Neutrality
from fastpop.results.mapfile import (
    Map,
    category_counts,
    counts_as_json,
    headline,
    read_map,
    undecided_lines,
)
from fastpop.results.remarks import far_lines, stored_far
from fastpop.storage.header import Source, reading

LONGEST_LINE, MOST_STRETCHES = 100_000, 40
LEAST_JUMP, SUDDEN = 0.05, 4.0


@dataclass(frozen=True, repr=False)
class OrbitMap(Map):
    """Long-run behaviour in each cell. Arrays are NaN where a measure does not apply."""

    kinds: Mapping[str, int]
    """The number of cells of each kind."""

    @property
    def kind(self) -> NDArray[np.str_]:
        """Each cell's kind of attractor, or "undecided"."""
        return np.array([kind.name.lower() for kind in Kind])[self.read("kind")]

    @property
    def period(self) -> NDArray[np.float64]:
        """The least period of each cycle."""
        return self.read("period")

    @property
    def neutral(self) -> NDArray[np.bool_]:
        """Whether each cell's motion is one of a family, such as a Lotka-Volterra orbit."""
        return self.read("neutral") == Neutrality.NEUTRAL

    @property
    def lyapunov(self) -> NDArray[np.float64]:
        """The largest Lyapunov exponent."""
        return self.read("lyapunov")

    @property
    def auxiliary(self) -> dict[str, NDArray[np.float64]]:
        """The long-run mean of each auxiliary formula, with what events add to it."""
        with reading(self._source) as file:
            return {name: file["auxiliary"][..., k] for k, name in enumerate(formulas_in(file))}

    def to_dict(self) -> dict[str, Any]:
        """The summary, as JSON."""
        missing = {status.name.lower(): count for status, count in _missing_exponents(self).items()}
        return counts_as_json(self) | {
            "kinds": dict(self.kinds),
            "stretches": _stretches(self),
            **_caveats(self),
            "missing_exponents": missing,
            "far_outside": _far_outside(self),
            "faint": _faint(self),
        }

    def __str__(self) -> str:
        shares = [
            f"{text.percent(count / self.inside)} {kind}" for kind, count in self.kinds.items()
        ]
        lines = [
            f"{headline(self, 'Orbits')}.",
            f"Kinds: {', '.join(shares) or 'none'}.",
            *undecided_lines(self),
        ]
        lines += [*_caveat_lines(**_caveats(self)), *far_lines(self._header, _far_outside(self))]
        lines += community.faint_lines(_faint(self))
        for status, count in _missing_exponents(self).items():
            lines.append(
                f"Exponents are missing in {text.counted(count, 'cell')}: {status.reason}."
            )
        stretches = _stretches(self)
        rows = [
            [
                f"{entry['axis']} {_span(entry['values'])} {entry.get('direction', '')}".strip(),
                entry["kind"] + ", across a jump" * entry["after_jump"],
                _survivors(self, entry["survivors"]),
                _span(entry["period"]),
                _span(entry["lyapunov"]),
            ]
            for entry in stretches[:MOST_STRETCHES]
        ]
        if rows:
            lines += ["", text.table(["where", "kind", "survivors", "period", "exponent"], rows)]
        if len(stretches) > len(rows):
            lines.append(
                f"... and {len(stretches) - len(rows):,} more stretches; --json lists them."
            )
        return "\n".join(lines)


def read_orbit_map(source: Source, file: h5py.File) -> OrbitMap:
    """The map in an open file."""
    shared, counts = read_map(source, file), category_counts(file["kind"])
    if outside := shared["outcomes"].get(Status.OUTSIDE):
        counts[Kind.UNDECIDED] -= outside
    kinds = {Kind(code).name.lower(): count for code, count in counts.items() if count}
    return OrbitMap(**shared, kinds=kinds)


def formulas_in(file: h5py.File) -> list[str]:
    """The auxiliary formulas that a file sums up. Format 1 has none."""
    stored = "auxiliary" in file and "long_name" in file["auxiliary"].attrs
    return list(file["formula"].asstr()) if stored else []


def _far_outside(result: OrbitMap) -> list[str]:
    return stored_far(result._source, result._header, "maximum")


def _faint(result: OrbitMap) -> dict[str, float]:
    with reading(result._source) as file:
        least = file["minimum"].attrs.get("faintest", ())
    return community.faint_survivors(list(result.settings["initial"]), least)


def _survivors(result: OrbitMap, names: list[str]) -> str:
    states, populations = list(result.settings["initial"]), result.settings["populations"]
    many = len(set(names) & set(populations)) > text.FEW
    return text.community(names, states, populations) if many else ", ".join(names)


def _caveats(result: OrbitMap) -> dict[str, Any]:
    """The shortest watch of chaos, and the cells with rare escapes or in neutral families."""
    with reading(result._source) as file:
        if "watched" not in file:  # Format 1.
            return {"watched": None, "long_transients": 0, "neutral": 0, "conservative_chaos": 0}
        return {
            "watched": text.or_null(file["watched"].attrs["least"]),
            "long_transients": int(file["escaped"].attrs["cells"]),
            "neutral": category_counts(file["neutral"]).get(Neutrality.NEUTRAL, 0),
            "conservative_chaos": int(file["neutral"].attrs.get("chaotic", 0)),
        }


def _caveat_lines(
    watched: float | None, long_transients: int, neutral: int, conservative_chaos: int
) -> list[str]:
    lines = [f"Chaos was watched for a time of at least {watched:.3g}."] if watched else []
    if long_transients:
        cells = text.counted(long_transients, "cell")
        lines.append(f"In {cells} it is a very long transient: a few copies left it in that time.")
    if neutral:
        cells = text.counted(neutral, "cell")
        lines.append(f"Neutral, {cells}: a start nearby ends nearby, but not in the same place.")
    if conservative_chaos:
        cells = text.counted(conservative_chaos, "cell")
        lines.append(f"In {cells} the chaos is conservative: it keeps volume, and is no attractor.")
    return lines


def _missing_exponents(result: OrbitMap) -> dict[ExponentStatus, int]:
    with reading(result._source) as file:
        counts = category_counts(file["exponent_status"]) if "exponent_status" in file else {}
    statuses = {ExponentStatus(code): count for code, count in counts.items()}
    return {status: count for status, count in statuses.items() if status.reason}


def _span(ends: list[float] | None) -> str:
    return " to ".join(dict.fromkeys(f"{end:.6g}" for end in ends or ()))


def _limits(values: NDArray[np.float64]) -> list[float] | None:
    values = values[np.isfinite(values)]
    return [float(values.min()), float(values.max())] if len(values) else None


def _jumps(heights: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The moves from cell to cell, in ranges, that are large and dwarf those on both sides."""
    moves = np.abs(np.diff(heights, axis=0)).max(axis=1)
    beside = np.pad(moves, 1, constant_values=np.inf)
    return (moves > LEAST_JUMP) & (moves > SUDDEN * np.maximum(beside[:-2], beside[2:]))


def _stretches(result: OrbitMap) -> list[dict[str, Any]]:
    """The runs of cells with one kind, one set of survivors and no jump, along a single axis."""
    axes = [axis for axis in result._axes if axis.columns]
    if len(axes) > 1 or result.cells > LONGEST_LINE:
        return []
    directions = ["up", "down"] if len(axes) < len(result._axes) else [""]
    states = list(result.settings["initial"])
    with reading(result._source) as file:
        values = file[axes[0].name][()] if axes else np.array([np.nan])
        shape = (len(values), len(directions))
        kind, period, exponent = (
            file[k][()].reshape(shape) for k in ("kind", "period", "lyapunov")
        )
        highest = file["maximum"][()].reshape(*shape, -1)
        outside = file["status"][()].reshape(shape) == Status.OUTSIDE
    alive = np.where(
        np.isin(states, result.settings["populations"]), highest > 0, np.isfinite(highest)
    )
    widths = np.ptp(list(result.settings["ranges"].values()), axis=1)
    stretches = []
    for k, direction in enumerate(directions):
        changes = (kind[1:, k] != kind[:-1, k]) | np.any(alive[1:, k] != alive[:-1, k], axis=1)
        jumps = (
            _jumps(highest[:, k] / widths)
            & ~changes
            & np.isin(kind[1:, k], [Kind.EQUILIBRIUM, Kind.CYCLE])
        )
        changes |= jumps | (outside[1:, k] != outside[:-1, k])
        for first, stop in itertools.pairwise([0, *np.flatnonzero(changes) + 1, len(values)]):
            if outside[first, k]:
                continue
            entry = {
                "axis": axes[0].name if axes else "",
                "values": _limits(values[first:stop]),
                "kind": Kind(kind[first, k]).name.lower(),
                "survivors": list(itertools.compress(states, alive[first, k])),
                "after_jump": bool(first and jumps[first - 1]),
                "period": _limits(period[first:stop, k]),
                "lyapunov": _limits(exponent[first:stop, k]),
            }
            stretches.append(entry | ({"direction": direction} if direction else {}))
    return stretches
