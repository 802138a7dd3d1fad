"""Small dense linear algebra, on one matrix per lane."""

from typing import NamedTuple

from fastpop.kernels.compiling.jit import inline, subroutine
from fastpop.kernels.vector.block import Block, block
from fastpop.kernels.vector.simd import Mask, Row, any_lane, splat, where

MOST_SQUARINGS = 48
PANEL = 8
"""Columns of a product that are worked out together, so that theirs stay in the cache."""
NEGLIGIBLE, DIVERGED = 1e-7, 1e100
SINGULAR, FAINTEST_COLUMN = 1e-12, 1e-2
"""A pivot below the first share of its column is left over from rounding. A column counts as at
least the second, since one that is all rounding would else vouch for itself."""


@subroutine
def solve(a: Block, b: Block) -> None:
    """Overwrite b, (n, m), with a^-1 b by elimination with partial pivoting. Destroys a."""
    solve_leading(a, b, len(a))


@subroutine
def solve_leading(a: Block, b: Block, n: int) -> None:
    """As `solve`, for the first n rows and columns. An entry that is zero in all lanes costs little."""
    m = len(b[0])
    for k in range(n):
        for r in range(k + 1, n):
            swap = abs(a[r, k]) > abs(a[k, k])
            if any_lane(swap):
                _swap_rows(a, k, r, swap)
                _swap_rows(b, k, r, swap)
        a[k, k] = 1.0 / a[k, k]
        for r in range(k + 1, n):
            factor = a[r, k] * a[k, k]
            if any_lane(factor != 0.0):
                _take_row(a, r, factor, k, k + 1, n)
                _take_row(b, r, factor, k, 0, m)
    for k in range(n - 1, -1, -1):
        for r in range(k + 1, n):
            if any_lane(a[k, r] != 0.0):
                _take_row(b, k, a[k, r], r, 0, m)
        for j in range(m):
            b[k, j] *= a[k, k]


@inline
def _take_row(a: Block, row: int, factor: Row, other: int, first: int, last: int) -> None:
    for j in range(first, last):
        a[row, j] -= factor * a[other, j]


@subroutine
def _swap_rows(a: Block, k: int, r: int, swap: Mask) -> None:
    """One changes its sign, so that the determinant does not."""
    for j in range(len(a[0])):
        a[k, j], a[r, j] = where(swap, a[r, j], a[k, j]), where(swap, -a[k, j], a[r, j])


@subroutine
def had_positive_determinant(a: Block, n: int) -> Mask:
    """Of a matrix that `solve_leading` has destroyed."""
    sign = splat(1.0)
    for k in range(n):
        sign = where(a[k, k] < 0.0, -sign, sign)
    return sign > 0.0


@inline
def volume_factor(a: Block) -> Row:
    """The size of the determinant. May destroy a."""
    if len(a) == 3:
        first = a[0, 0] * (a[1, 1] * a[2, 2] - a[1, 2] * a[2, 1])
        second = a[0, 1] * (a[1, 0] * a[2, 2] - a[1, 2] * a[2, 0])
        return abs(first - second + a[0, 2] * (a[1, 0] * a[2, 1] - a[1, 1] * a[2, 0]))
    if len(a) > 3:
        return _volume_by_elimination(a)
    return abs(a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0] if len(a) == 2 else a[0, 0])


@subroutine
def _volume_by_elimination(a: Block) -> Row:
    n, product = len(a), splat(1.0)
    for k in range(n):
        for r in range(k + 1, n):
            swap = abs(a[r, k]) > abs(a[k, k])
            if any_lane(swap):
                _swap_rows(a, k, r, swap)
        product *= abs(a[k, k])
        for r in range(k + 1, n):
            factor = where(a[k, k] == 0.0, 0.0, a[r, k] / a[k, k])
            for j in range(k + 1, n):
                a[r, j] -= factor * a[k, j]
    return product


@subroutine
def invert(a: Block, inverse: Block) -> None:
    """Overwrite `inverse`. Destroys a."""
    for i in range(len(a)):
        for j in range(len(a)):
            inverse[i, j] = 1.0 if i == j else 0.0
    solve(a, inverse)


@subroutine
def multiply(a: Block, b: Block, product: Block, transpose: bool) -> None:
    """Overwrite `product`, (n, n), with a b, or with a' b. Further columns are ignored."""
    n = len(a)
    for first in range(0, n, PANEL):
        for i in range(n):
            for j in range(first, min(first + PANEL, n)):
                total = splat(0.0)
                for k in range(n):
                    total += (a[k, i] if transpose else a[i, k]) * b[k, j]
                product[i, j] = total


@subroutine
def copy(source: Block, target: Block) -> None:
    """Overwrite `target`, (n, n)."""
    for i in range(len(target)):
        for j in range(len(target)):
            target[i, j] = source[i, j]


@subroutine
def is_positive_definite(a: Block) -> Mask:
    """For a symmetric matrix, of which only the lower triangle is read. Destroys it."""
    positive = splat(True)
    for k in range(len(a)):
        positive &= a[k, k] > 0.0
        for i in range(len(a) - 1, k, -1):
            factor = a[i, k] / a[k, k]
            for j in range(k + 1, i + 1):
                a[i, j] -= factor * a[j, k]
    return positive


class Scratch(NamedTuple):
    """Three spare matrices."""

    first: Block
    second: Block
    third: Block


def make_scratch(n: int) -> Scratch:
    """Spare matrices of order n."""
    return Scratch(block(n, n), block(n, n), block(n, n))


@subroutine
def solve_shortest(a: Block, b: Block, scratch: Scratch) -> Row:
    """As `solve` for one column, but a singular system gets its shortest least-squares solution.

    Rows are first scaled to a largest entry of 1. Returns the largest of b if a is singular, else 0.
    """
    n = len(a)
    matrix, normal, right = scratch
    misfit = splat(0.0)
    for i in range(n):
        norm = splat(1e-300)
        for j in range(n):
            norm = max(norm, abs(a[i, j]))
        for j in range(n):
            a[i, j] = matrix[i, j] = a[i, j] / norm
        b[i, 0] = right[i, 0] = b[i, 0] / norm
        misfit = max(misfit, abs(b[i, 0]))
    solve(a, b)
    regular = splat(True)
    for j in range(n):
        column = splat(FAINTEST_COLUMN)
        for i in range(n):
            column = max(column, abs(matrix[i, j]))
        regular &= SINGULAR * column * abs(a[j, j]) < 1.0  # `solve` leaves 1 / pivot there.
    if not any_lane(~regular):
        return splat(0.0)

    multiply(matrix, matrix, normal, True)  # Tikhonov's regularisation.
    multiply(matrix, right, a, True)
    for i in range(n):
        normal[i, i] += SINGULAR
    solve(normal, a)
    for i in range(n):
        b[i, 0] = where(regular, b[i, 0], a[i, 0])
    return where(regular, 0.0, misfit)


@subroutine
def total_size(a: Block) -> Row:
    """The sum of the sizes of the entries."""
    total = splat(0.0)
    for i in range(len(a)):
        for j in range(len(a)):
            total += abs(a[i, j])
    return total


@subroutine
def solve_lyapunov(a: Block, p: Block, shift: Row, scratch: Scratch) -> Mask:
    """Solve a' P + P a = -Q, where p holds Q on entry and P on return. True where a is stable.

    The Cayley transform C = (s + a)(s - a)^-1 turns this into P = P0 + C' P C, whose series is
    summed by repeated squaring. It converges just when a is stable, so no eigenvalues are needed.
    The `shift` s should be a typical rate of a.
    """
    n = len(a)
    cayley, half, term = scratch
    for i in range(n):
        for j in range(n):
            half[i, j] = (shift if i == j else splat(0.0)) - a[i, j]
    invert(half, cayley)
    multiply(p, cayley, half, False)
    multiply(cayley, half, term, True)
    for i in range(n):
        for j in range(n):
            p[i, j] = 2.0 * shift * term[i, j]
            cayley[i, j] = 2.0 * shift * cayley[i, j] - (1.0 if i == j else 0.0)

    going, stable = splat(True), splat(False)
    for _ in range(MOST_SQUARINGS):
        multiply(p, cayley, half, False)
        multiply(cayley, half, term, True)
        multiply(cayley, cayley, half, False)
        size = splat(0.0)
        for i in range(n):
            for j in range(n):
                p[i, j] = where(going, p[i, j] + term[i, j], p[i, j])
                cayley[i, j] = half[i, j]
                size += abs(half[i, j])
        stable |= going & (size < NEGLIGIBLE)
        going &= (size >= NEGLIGIBLE) & (size < DIVERGED)
        if not any_lane(going):
            break
    return stable
