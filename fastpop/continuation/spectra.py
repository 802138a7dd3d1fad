"""Functions of eigenvalues and multipliers that change sign at a bifurcation."""

import itertools
from typing import Any

import numpy as np

from fastpop.kernels.system import Floats


def singularity(matrices: Floats) -> Floats:
    """The least singular value of each, with the sign of its determinant."""
    return np.linalg.slogdet(matrices)[0] * np.linalg.svd(matrices)[1].min(axis=-1, initial=1e300)


def signed_least(factors: Any) -> float:
    """The least size, with the sign of the product: a test that one real factor passes zero."""
    real = factors[factors.imag == 0].real
    return float(np.prod(np.where(real < 0, -1, 1)) * np.abs(factors).min(initial=1.0))


def _nearest_zero(values: Floats) -> tuple[float, int]:
    """Its size and place. The size has the sign of their product, so it changes sign as any does."""
    k = int(np.abs(values).argmin())
    return float(np.prod(np.where(values < 0, -1, 1)) * abs(values[k])), k


def _real_pairs(values: Any) -> Any:
    """The places of every two that are both real or else conjugate, (pairs, 2)."""
    places = np.array(list(itertools.combinations(range(len(values)), 2)), np.int64).reshape(-1, 2)
    a, b = values[places].T
    return places[((a.imag == 0) & (b.imag == 0)) | (a == b.conj())]


def critical_pair(values: Any) -> tuple[float, float]:
    """Changes sign as the sum of two eigenvalues passes zero. Also the product of those two."""
    pairs = values[_real_pairs(values)]
    if not len(pairs):
        return np.nan, np.nan
    size, k = _nearest_zero(pairs.sum(axis=1).real)
    return size, float(pairs[k].prod().real)


def tracked_pair(values: Any, product: float) -> tuple[float, float, Any]:
    """The sum and product of the two that are most like ±sqrt(-product), and all the others."""
    places = _real_pairs(values)
    if not len(places):
        return np.nan, np.nan, values[:0]
    sums, products = values[places].sum(axis=1).real, values[places].prod(axis=1).real
    k = (np.abs(sums) + np.abs(np.emath.sqrt(products) - np.emath.sqrt(product))).argmin()
    return float(sums[k]), float(products[k]), np.delete(values, places[k])


def turning_pair(multipliers: Any) -> tuple[float, float]:
    """Changes sign as the product of two passes 1. Also the mean of those two."""
    pairs = multipliers[_real_pairs(multipliers)]
    if not len(pairs):
        return np.nan, np.nan
    miss, k = _nearest_zero(pairs.prod(axis=1).real - 1)
    return miss, float(pairs[k].mean().real)
