"""The game of models/holling.toml as a SciPy user would solve it: best replies in turn.

Each reply is one local search, so this neither verifies an equilibrium nor looks for a second.
"""

import numpy as np
from scipy.optimize import fsolve, minimize

COSTS = (1.0, 1.5)


def solved_stocks(effort):
    def growth(stocks):
        x, y = stocks
        return [1 - x / 10 - y / (5 + x) - effort[0], 0.6 * x / (5 + x) - 0.2 - effort[1]]

    stocks, _, found, _ = fsolve(growth, [2.5, 5.6], full_output=True)
    return stocks if found == 1 and stocks.min() > 0 else np.array([10 * max(1 - effort[0], 0), 0])


def stocks_by_formula(effort):
    x = 5 * (0.2 + effort[1]) / max(0.4 - effort[1], 1e-9)
    y = (1 - x / 10 - effort[0]) * (5 + x)
    return np.array([x, y] if y > 0 else [10 * max(1 - effort[0], 0), 0])


def best_replies(prices, stocks_at):
    efforts = np.full((2, 2), 0.02)
    for _ in range(50):
        before = efforts.copy()
        for i, cost in enumerate(COSTS):

            def loss(own, others=efforts[1 - i], cost=cost):
                return -own @ (prices * stocks_at(own + others) - cost)

            efforts[i] = minimize(
                loss, efforts[i], method="SLSQP", bounds=[(0, 1)] * 2, tol=1e-12
            ).x
        if np.abs(efforts - before).max() < 1e-6:
            break
    return efforts
