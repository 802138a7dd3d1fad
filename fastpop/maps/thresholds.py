"""Where, along each axis, a fisherman enters or a stock reaches its floor."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fastpop.kernels.status import Status
from fastpop.kernels.system import Flags, Floats
from fastpop.running.grid import Grid
from fastpop.storage.spill import Arrays

Solver = Callable[[Mapping[str, Floats]], Arrays]

MOST_VALUES, MOST_THRESHOLDS = 4096, 1000
HALVINGS = 45


def find_thresholds(grid: Grid, solve: Solver, species: Sequence[str]) -> list[dict[str, Any]]:
    """Changes between neighbours on a line through the middle of the grid, refined by bisection."""
    sizes = [axis.size for axis in grid.outer]
    found: list[dict[str, Any]] = []
    for k, axis in enumerate(grid.outer):
        steps = np.linspace(0, axis.size - 1, min(axis.size, MOST_VALUES)).round().astype(np.int64)
        if axis.name in axis.least:  # Name each change as it is met with the value rising.
            steps = steps[np.argsort(axis.values(steps)[axis.name], kind="stable")]
        middle = np.ravel_multi_index([size // 2 * (j != k) for j, size in enumerate(sizes)], sizes)
        line = grid.parameters_at(middle + steps * math.prod(sizes[k + 1 :]))
        found += [{"axis": axis.name} | entry for entry in _along(line, solve, species)]
    return found


def _facts(layers: Arrays) -> tuple[Flags, Flags]:
    """Whether each game is solved, and a column for that and each thing that can change."""
    solved, fishes = layers["status"] == Status.OK, layers["fishes"] > 0
    each = fishes.reshape(len(fishes), -1)
    return solved, np.column_stack([solved, fishes.any(axis=2), each, layers["on_floor"] > 0])


def _along(
    line: Mapping[str, Floats], solve: Solver, species: Sequence[str]
) -> list[dict[str, Any]]:
    layers = solve(line)
    solved, facts = _facts(layers)
    fishermen = range(1, layers["fishes"].shape[1] + 1)
    subjects: list[tuple[dict[str, Any], tuple[str, str]]] = [
        ({}, ("solution_ends", "solution_begins")),
        *(({"fisherman": i}, ("leaves", "enters")) for i in fishermen),
        *(
            ({"fisherman": i, "species": x}, ("stops_fishing", "starts_fishing"))
            for i in fishermen
            for x in species
        ),
        *(({"species": x}, ("leaves_floor", "reaches_floor")) for x in species),
    ]
    changed = facts[1:] != facts[:-1]
    changed[~(solved[1:] & solved[:-1]), 1:] = False
    step, column = (indices[:MOST_THRESHOLDS] for indices in np.nonzero(changed))
    if not len(step):
        return []

    def at(share: Floats) -> dict[str, Floats]:
        return {name: v[step] + share * (v[step + 1] - v[step]) for name, v in line.items()}

    share = np.full(len(step), 0.5)
    for halving in range(2, HALVINGS):
        unchanged = _facts(solve(at(share)))[1][np.arange(len(step)), column] == facts[step, column]
        share += np.where(unchanged, 1, -1) * 0.5**halving
    places = at(share)
    return [
        {"event": subjects[column[k]][1][int(facts[step[k] + 1, column[k]])]}
        | subjects[column[k]][0]
        | {"parameters": {name: float(values[k]) for name, values in places.items()}}
        for k in np.lexsort([column, share.round(9), step])
    ]
