"""The basin map that a user would write: `python script.py SIDE UNTIL FILE`.

The stock and the effort of `open_access_allee` travel as one complex number.
"""

import sys

import h5py
import numpy as np
from numba import njit, prange


@njit(inline="always", fastmath=True)
def rates(s):
    x, effort = s.real, s.imag
    growth = 0.5 * (x / 20 - 1) * (1 - x / 100) - 0.01 * effort
    return complex(x * growth, effort * (0.014 * x - 1))


@njit(fastmath=True, error_model="numpy")
def final_state(y, until):
    t, h, k1 = 0.0, 0.05, rates(y)
    while t < until:
        h = min(h, until - t)
        k2 = rates(y + h / 5 * k1)
        k3 = rates(y + h * (3 / 40 * k1 + 9 / 40 * k2))
        k4 = rates(y + h * (44 / 45 * k1 - 56 / 15 * k2 + 32 / 9 * k3))
        slope = 19372 / 6561 * k1 - 25360 / 2187 * k2 + 64448 / 6561 * k3 - 212 / 729 * k4
        k5 = rates(y + h * slope)
        slope = 9017 / 3168 * k1 - 355 / 33 * k2 + 46732 / 5247 * k3 + 49 / 176 * k4
        k6 = rates(y + h * (slope - 5103 / 18656 * k5))
        slope = 35 / 384 * k1 + 500 / 1113 * k3 + 125 / 192 * k4 - 2187 / 6784 * k5 + 11 / 84 * k6
        new = y + h * slope
        k7 = rates(new)
        e = 71 / 57600 * k1 - 71 / 16695 * k3 + 71 / 1920 * k4 - 17253 / 339200 * k5
        e = h * 1e6 * (e + 22 / 525 * k6 - k7 * (1 / 40))
        error = ((e.real / (abs(y.real) + 1e-3)) ** 2 + (e.imag / (abs(y.imag) + 1e-3)) ** 2) / 2
        if error <= 1:
            t, y, k1 = (until if h == until - t else t + h), new, k7
        h *= min(10.0, max(0.2, 0.9 * (error + 1e-30) ** -0.1))
    return y


@njit(parallel=True, cache=__name__ == "__main__")
def survives(side, until):
    """Whether each start ends nearer to coexistence than to extinction."""
    x, effort = np.linspace(1, 120, side), np.linspace(1, 100, side)
    labels = np.empty((side, side), np.bool_)
    for j in prange(side):
        for i in range(side):
            end = final_state(complex(x[i], effort[j]), until)
            labels[i, j] = abs(end - complex(71.43, 36.73)) < abs(end)
    return labels


if __name__ == "__main__":
    with h5py.File(sys.argv[3], "w") as file:
        file["survives"] = survives(int(sys.argv[1]), float(sys.argv[2]))
