"""Measures that need only count a map's cells."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpop.errors import InputError
from fastpop.resilience.reading import Reading, Row, column_of
from fastpop.results.basinmap import outcome_in_words
from fastpop.results.shares import SLAB, index_of, sampling_of, start_boxes, start_shape, tally

BOX = 5
LAGS = (1, 2, 4, 8, 16)
LEAST_SIDE = 4 * LAGS[-1]


def stability(reading: Reading) -> Iterator[Row]:
    """Share of starts that reach each attractor, with a 95% interval."""
    for point, values in reading.points():
        counted = tally(reading.result, reading.file, point)
        for id_ in np.flatnonzero(counted.counts[:-1].any(axis=1)).tolist():
            outcome = outcome_in_words(reading.result, reading.result.attractors[id_])
            yield (
                values
                | {"id": id_, "outcome": outcome}
                | dict(zip(("share", "low", "high"), counted.share([id_])))
            )


def extinction(reading: Reading) -> Iterator[Row]:
    """Share of starts that lose each species, and that keep all, with a 95% interval."""
    result = reading.result
    if not (populations := result.settings["populations"]):
        raise InputError("extinction needs populations: states whose range starts at 0 or above.")
    events = {
        f"{name} lost": [a.id for a in result.attractors if name not in a.survivors]
        for name in populations
    }
    events["all coexist"] = [
        a.id for a in result.attractors if set(populations) <= set(a.survivors)
    ]
    for point, values in reading.points():
        counted = tally(result, reading.file, point)
        for event, ids in events.items():
            yield (
                values | {"event": event} | dict(zip(("share", "low", "high"), counted.share(ids)))
            )


def tipping(reading: Reading, name: str, before: float, after: float) -> Iterator[Row]:
    """Share of each basin that belongs to each attractor after the jump; -1 is undecided."""
    result, labels = reading.result, reading.file["attractor"]
    for (origin, values), (goal, later) in zip(
        reading.points({name: before}), reading.points({name: after})
    ):
        moves: Counter[tuple[int, int]] = Counter()
        for box in start_boxes(result):
            old, new = (
                np.ravel(labels[index_of(result, point, box)]).astype(np.int64)
                for point in (origin, goal)
            )
            codes, counts = np.unique((old << 32 | new + 1)[old >= 0], return_counts=True)
            moves.update(
                {
                    (code >> 32, code % 2**32 - 1): n
                    for code, n in zip(codes.tolist(), counts.tolist())
                }
            )
        for (a, b), count in sorted(moves.items()):
            basin = sum(n for (source, _), n in moves.items() if source == a)
            yield values | {
                f"new {name}": later[column_of(name)],
                "from id": a,
                "to id": b,
                "share": count / basin,
            }


def predictability(reading: Reading) -> Iterator[Row]:
    """Entropies over boxes five cells wide, and the uncertainty exponent: 1 if boundaries are smooth."""
    shape = start_shape(reading.result)
    if sampling_of(reading.result) or min(shape, default=0) < LEAST_SIDE:
        raise InputError(
            f"predictability needs a regular grid of starts, at least {LEAST_SIDE} along each axis. Run "
            "basins with --grid over states and without --samples."
        )
    for point, values in reading.points():
        entropy, mixed, boxes, differing = 0.0, 0, 0, np.zeros(len(LAGS))
        step = BOX * max(SLAB // math.prod(shape[1:]) // BOX, 1)
        for first in range(0, shape[0], step):
            box = [slice(first, first + step + LAGS[-1]), *[slice(None)] * (len(shape) - 1)]
            labels = reading.file["attractor"][index_of(reading.result, point, box)]
            entropies = _box_entropies(labels[:step])
            entropy = entropy + entropies.sum()
            mixed = mixed + int(np.count_nonzero(entropies))
            boxes = boxes + entropies.size
            for (k, lag), axis in itertools.product(enumerate(LAGS), range(len(shape))):
                lines = np.moveaxis(labels[: step + lag * (axis == 0)], axis, 0)
                differing[k] += (
                    (lines[lag:] != lines[:-lag]) & (lines[lag:] >= 0) & (lines[:-lag] >= 0)
                ).sum()
        exponent = error = math.nan
        if differing.all():
            (exponent, _), covariance = np.polyfit(np.log(LAGS), np.log(differing), 1, cov=True)
            error = covariance[0, 0] ** 0.5
        yield values | {
            "basin entropy": float(entropy / boxes),
            "boundary entropy": float(entropy / mixed) if mixed else math.nan,
            "uncertainty exponent": float(exponent),
            "fit error": float(error),
        }


def _box_entropies(labels: NDArray[Any]) -> NDArray[np.float64]:
    """The entropy of the decided cells in each whole box."""
    whole = labels[tuple(slice(size - size % BOX) for size in labels.shape)]
    split = whole.reshape([k for size in whole.shape for k in (size // BOX, BOX)])
    within = tuple(range(1, 2 * whole.ndim, 2))
    decided = np.maximum((split >= 0).sum(axis=within), 1)
    entropies = np.zeros(decided.shape)
    for id_ in np.unique(whole[whole >= 0]):
        share = (split == id_).sum(axis=within) / decided
        entropies -= share * np.log(np.where(share > 0, share, 1.0))
    return entropies
