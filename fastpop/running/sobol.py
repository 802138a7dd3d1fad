"""Scrambled Sobol points, from any positions of the sequence.

SciPy's generator must step through the sequence and is slow to import, so only its table of Joe
and Kuo's direction numbers is used. Scrambling is Owen's, by the hash in Burley, Practical
Hash-based Owen Scrambling (2020), which works on numbers with their bits reversed.
"""

import functools
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

BITS, DIMENSIONS = 32, 1024
_REVERSED_BYTE = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], np.uint8)


@functools.cache
def _table() -> tuple[list[int], NDArray[Any]]:
    scipy = find_spec("scipy")
    assert scipy is not None and scipy.origin is not None
    with np.load(Path(scipy.origin).with_name("stats") / "_sobol_direction_numbers.npz") as table:
        return table["poly"][:DIMENSIONS].tolist(), table["vinit"][:DIMENSIONS]


@functools.cache
def _sums(dimension: int) -> NDArray[np.uint32]:
    """For each byte of a position and each of its values, the XOR of its direction numbers."""
    numbers = [1] * BITS
    if dimension:
        polynomials, initial = _table()
        polynomial = polynomials[dimension]
        degree = polynomial.bit_length() - 1
        numbers = initial[dimension, :degree].tolist()
        while len(numbers) < BITS:
            new = numbers[-degree]
            for k in range(1, degree + 1):
                new ^= (polynomial >> (degree - k) & 1) * numbers[-k] << k
            numbers.append(new)
    mirrored = np.array([int(f"{m:0{k + 1}b}"[::-1], 2) for k, m in enumerate(numbers)], np.uint32)
    bits = (np.arange(256, dtype=np.uint32)[:, None] >> np.arange(8, dtype=np.uint32)) & 1
    return np.bitwise_xor.reduce(bits * mirrored.reshape(4, 1, 8), axis=2)


def sobol(
    dimension: int, positions: NDArray[np.int64], keys: NDArray[np.uint32] | None
) -> NDArray[np.float64]:
    """One coordinate, in (0, 1), of the points at `positions`, each scrambled by its key."""
    x = np.zeros(len(positions), np.uint32)
    for k, sums in enumerate(_sums(dimension)):
        x ^= sums[positions >> 8 * k & 255]
    if keys is not None:
        x += keys
        for factor in (0x6C50B47C, 0xB82F1E52, 0xC7AFE638, 0x8D22F6E6):
            x ^= x * np.uint32(factor)
    return (_REVERSED_BYTE[x.astype("<u4").view(np.uint8)].view(">u4") + 0.5) * 2.0**-BITS
