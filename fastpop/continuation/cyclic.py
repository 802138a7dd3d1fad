"""The linear system that is left of collocation once each interval's stages are eliminated."""

import functools

import numpy as np

from fastpop.kernels.system import Floats, Integers

LARGEST_DENSE = 150
"""Up to this order, making a sparse matrix takes longer than solving a dense one."""


def solve_cyclic(steps: Floats, bottom: Floats, right: Floats) -> tuple[Floats, int]:
    """Of z[k + 1] - steps[k] (z[k], period, shares), closed by the `bottom` rows.

    Returns the solution, and the sign of the determinant.
    """
    order, (count, n, _) = bottom.shape[1], steps.shape
    places = _places(count, n, len(bottom))
    values = np.concatenate([-steps.ravel(), np.ones(count * n), bottom.ravel()])
    if order <= LARGEST_DENSE:
        from scipy.linalg.lapack import dgesv

        matrix = np.zeros((order, order), order="F")
        matrix[places] = values
        factors, pivots, solution, singular = dgesv(matrix, right, overwrite_a=True)
        if singular:
            raise np.linalg.LinAlgError
        swaps, diagonal = int(np.sum(pivots != np.arange(order))), factors.diagonal()
    else:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        try:
            factors = splu(csc_array((values, places), shape=(order, order)))
        except RuntimeError as error:
            raise np.linalg.LinAlgError from error
        solution, diagonal = factors.solve(right), factors.U.diagonal()
        swaps = _swaps(factors.perm_r[factors.perm_c].tolist())
    return solution, -1 if (swaps + np.count_nonzero(diagonal < 0)) % 2 else 1


@functools.lru_cache(maxsize=16)
def _places(count: int, n: int, extras: int) -> tuple[Integers, Integers]:
    """The rows and columns of the steps' entries, then of the ones, and then of the bottom rows."""
    unknown, last = np.arange(count * n).reshape(count, n), count * n + np.arange(extras)
    inputs = np.hstack([unknown, np.tile(last, (count, 1))])
    parts = [
        np.broadcast_arrays(unknown[:, :, None], inputs[:, None]),
        (unknown, np.roll(unknown, -1, axis=0)),
        np.broadcast_arrays(last[:, None], np.arange(last[-1] + 1)),
    ]
    rows, columns = (np.concatenate([part[k].ravel() for part in parts]) for k in range(2))
    return rows, columns


def _swaps(order: list[int]) -> int:
    """How many put it right."""
    swaps = 0
    for k in range(len(order)):
        while (other := order[k]) != k:
            order[k], order[other] = order[other], other
            swaps += 1
    return swaps
