import numpy as np
import pytest
import scipy.linalg

from fastpop.kernels.compiling.jit import kernel
from fastpop.kernels.compiling.machine import LANES
from fastpop.kernels.vector import linalg
from fastpop.kernels.vector.block import block
from fastpop.kernels.vector.simd import where


@kernel
def _exercise(a, p, inverse, symmetric, scratch, flags):
    flags[0] = where(linalg.solve_lyapunov(a, p, linalg.total_size(a) / len(a), scratch), 1.0, 0.0)
    flags[1] = where(linalg.is_positive_definite(symmetric), 1.0, 0.0)
    linalg.invert(a, inverse)


def in_lanes(matrices):
    lanes = block(*matrices.shape[1:])
    lanes[:] = np.moveaxis(matrices, 0, -1)
    return lanes


@pytest.mark.parametrize("n", [1, 2, 3, 7])
def test_linear_algebra_matches_lapack(n):
    random = np.random.default_rng(n)
    a = random.normal(size=(LANES, n, n)) - random.uniform(-1, 3, (LANES, 1, 1)) * np.eye(n)
    a[::3, 0, 0] *= n == 1  # A zero pivot.
    symmetric = -(a + a.swapaxes(1, 2))
    p, inverse, flags = in_lanes(np.tile(np.eye(n), (LANES, 1, 1))), block(n, n), block(2)
    _exercise(in_lanes(a), p, inverse, in_lanes(symmetric), linalg.make_scratch(n), flags)

    stable = np.linalg.eigvals(a).real.max(axis=1) < 0
    assert 0 < stable.sum() < LANES
    np.testing.assert_array_equal(flags[0], stable)
    np.testing.assert_array_equal(flags[1], np.linalg.eigvalsh(symmetric).min(axis=1) > 0)
    np.testing.assert_allclose(inverse, in_lanes(np.linalg.inv(a)), rtol=1e-8, atol=1e-11)
    for lane in np.flatnonzero(stable):
        exact = scipy.linalg.solve_continuous_lyapunov(a[lane].T, -np.eye(n))
        np.testing.assert_allclose(p[..., lane], exact, rtol=1e-7, atol=1e-10)
