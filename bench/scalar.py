"""The baseline: Dormand-Prince for one trajectory at a time, unrolled by hand for three states."""

import math

import numpy as np
from numba import njit

FAST = {"fastmath": {"contract", "arcp", "nsz"}, "error_model": "numpy", "nogil": True}


def in_coordinates(growth, logarithmic):
    """Compiled rates of a tuple of coordinates, from per-capita growth."""
    growth = njit(inline="always", **FAST)(growth)

    @njit(inline="always", **FAST)
    def rates(s, p):
        if logarithmic:
            return growth(math.exp(s[0]), math.exp(s[1]), math.exp(s[2]), p)
        a, b, c = growth(s[0], s[1], s[2], p)
        return s[0] * a, s[1] * b, s[2] * c

    return rates


@njit(inline="always", **FAST)
def plus(s, weight, k):
    return s[0] + weight * k[0], s[1] + weight * k[1], s[2] + weight * k[2]


def solver(rates, logarithmic):
    """A function of (starts, parameter values, until, rtol) that returns the final states."""

    @njit(**FAST)
    def one(y, p, until, rtol):
        t, h, k1 = 0.0, 0.05, rates(y, p)
        while t < until:
            h = min(h, until - t)
            k2 = rates(plus(y, h / 5, k1), p)
            k3 = rates(plus(plus(y, h * (3 / 40), k1), h * (9 / 40), k2), p)
            s = plus(plus(y, h * (44 / 45), k1), h * (-56 / 15), k2)
            k4 = rates(plus(s, h * (32 / 9), k3), p)
            s = plus(plus(y, h * (19372 / 6561), k1), h * (-25360 / 2187), k2)
            k5 = rates(plus(plus(s, h * (64448 / 6561), k3), h * (-212 / 729), k4), p)
            s = plus(plus(y, h * (9017 / 3168), k1), h * (-355 / 33), k2)
            s = plus(plus(s, h * (46732 / 5247), k3), h * (49 / 176), k4)
            k6 = rates(plus(s, h * (-5103 / 18656), k5), p)
            s = plus(plus(plus(y, h * (35 / 384), k1), h * (500 / 1113), k3), h * (125 / 192), k4)
            new = plus(plus(s, h * (-2187 / 6784), k5), h * (11 / 84), k6)
            k7 = rates(new, p)
            e = plus(plus((0.0, 0.0, 0.0), 71 / 57600, k1), -71 / 16695, k3)
            e = plus(plus(e, 71 / 1920, k4), -17253 / 339200, k5)
            e = plus(plus(e, 22 / 525, k6), -1 / 40, k7)
            total = 0.0
            for i in range(3):
                size = 1.0 if logarithmic else max(abs(y[i]), abs(new[i])) + 1e-3
                total += (e[i] / size) ** 2
            error = total * (h / rtol) ** 2 / 3
            if error <= 1:
                t, y, k1 = (until if h == until - t else t + h), new, k7
            h *= min(10.0, max(0.2, 0.9 * error**-0.1))
            if t + h == t and t < until:
                return math.nan, math.nan, math.nan
        return y

    @njit(**FAST)
    def many(starts, values, until, rtol):
        final = np.log(starts) if logarithmic else starts.copy()
        for row, p in zip(final, values):
            row[0], row[1], row[2] = one((row[0], row[1], row[2]), p, until, rtol)
        return np.exp(final) if logarithmic else final

    return many
