"""The compiled Jacobian, evaluated at many states."""

from typing import NamedTuple

import numpy as np

from fastpop.kernels.block import Block, block, flatten
from fastpop.kernels.jit import inline, kernel
from fastpop.kernels.machine import LANES
from fastpop.kernels.program import run
from fastpop.kernels.system import (
    Floats,
    Integers,
    Parameters,
    System,
    gather,
    load_points,
    parameter_block,
    scatter,
)


class Site(NamedTuple):
    """A state in each lane, and the model's growth and its derivatives there."""

    time: Block
    x: Block
    parameters: Block
    jacobian: Block
    """Laid out as `System.jacobian` says, (n, n + 2)."""


def make_site(n: int, parameters: Parameters) -> Site:
    """Buffers for one thread."""
    return Site(block(), block(n), parameter_block(parameters), block(n, n + 2))


@inline
def evaluate(system: System, site: Site) -> None:
    """Overwrite `site.jacobian`."""
    run(system.jacobian, site.time, site.x, site.parameters, site.jacobian)


def growth_and_jacobian(
    system: System, parameters: Parameters, states: Floats, point: Integers
) -> tuple[Floats, Floats]:
    """Growth (cells, n) and its derivatives by the states (cells, n, n), at time zero."""
    cells, n = states.shape
    table = np.empty((cells, n, n + 2))
    flat = table.reshape(cells, n * (n + 2))
    site = make_site(n, parameters)
    _tabulate(system, parameters, np.array(states, order="C"), point, site, flat)
    return table[:, :, n + 1], table[:, :, :n]


@kernel
def _tabulate(
    system: System, parameters: Parameters, states: Floats, point: Integers, site: Site, out: Floats
) -> None:
    for first in range(0, len(states), LANES):
        load_points(parameters, point, first, site.parameters)
        gather(states, first, site.x)
        evaluate(system, site)
        scatter(flatten(site.jacobian), first, out)
