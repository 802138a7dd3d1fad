"""The fishermen's game where per-capita growth is linear, one setting per lane.

With per-capita growth r - B x - Q E, stocks settle at x = X - A E, where X = B^-1 r, A = B^-1 Q and
E is total effort. Fisherman i earns E_i . (P x - c_i), where P = diag(p q), subject to E_i >= 0 and
x >= floor. With G = P A, the conditions for the equilibrium are a complementarity problem in the
efforts and one shared multiplier per floor, whose own blocks are G + G' and other blocks G.

The harvested species come first among the n stocks.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fastpop.kernels.compiling.jit import kernel, subroutine
from fastpop.kernels.compiling.machine import LANES
from fastpop.kernels.games import lcp
from fastpop.kernels.status import Status
from fastpop.kernels.system import (
    Floats,
    Integers,
    Parameters,
    load_points,
    parameter_block,
    scatter,
)
from fastpop.kernels.vector import linalg
from fastpop.kernels.vector.block import Block, block, flatten
from fastpop.kernels.vector.simd import Mask, Row, splat, where

ILL_CONDITIONED = 1e11
GIVE = 1e-13
"""How much a floor yields to its multiplier, which keeps dependent floors from being singular."""
VERIFIED, ON_FLOOR = 1e-8, 1e-11
UNSTABLE, STABLE, NON_HYPERBOLIC = 0.0, 1.0, 2.0


class Solution(IntEnum):
    """Which efforts to find."""

    EXACT = 0
    PUBLISHED_LCP = 1
    PUBLISHED_FORMULA = 2


OPEN_ACCESS = len(Solution)
"""A further rule of play, under which nobody counts the harm that he does to his own catch."""


class Terms(NamedTuple):
    """The game's numbers. Their rows follow one another, in this order, in the `Parameters`."""

    growth: Block
    rivalry: Block
    """B, (n, n)."""
    mortality: Block
    """Q, (n, species)."""
    floor: Block
    catchability: Block
    price: Block
    premium: Block
    cost: Block
    """(fishermen, species)."""


class Outcome(NamedTuple):
    """Blocks in the kernel, and arrays (cells, ...) outside it. NaN where there is no solution."""

    verdicts: Block
    """The `Status`, whether the game is concave, the stocks' stability, and open access's status."""
    effort: Block
    stock: Block
    catch: Block
    profit: Block
    gain: Block
    """What each fisherman would gain by his best deviation."""
    owner: Block
    open_access: Block
    """The effort on each species, its stock, the whole catch and the profit."""
    comparisons: Block
    """The price of anarchy, and maximum sustainable yield."""


class _Work(NamedTuple):
    values: Block
    terms: Terms
    unfished: Block
    impact: Block
    """X and A."""
    value: Block
    stock: Block
    cost: Block
    """The P, X and costs of the game that `_play` is to solve, which may be a lesser one."""
    problem: lcp.Problem
    square: Block
    form: Block
    scratch: linalg.Scratch
    small: Block
    small_right: Block
    out: Outcome


def solve_games(
    parameters: Parameters, shape: tuple[int, int, int], solution: Solution, compare: bool
) -> Outcome:
    """Solve at each of the parameters' points. `shape` counts the stocks, species and fishermen."""
    n, s, m = shape
    values, cells = parameter_block(parameters), len(parameters.varied)
    shapes = [(n,), (n, n), (n, s), (n,), (s,), (s,), (s,), (m, s)]
    parts = np.split(values, np.cumsum([math.prod(size) for size in shapes])[:-1])
    sizes = [4, m * s, n, m, m, m, 2 * s + 2, 2 * s + 2, 2]
    work = _Work(
        values=values,
        terms=Terms._make(part.reshape(*size, LANES) for part, size in zip(parts, shapes)),
        unfished=block(n),
        impact=block(n, s),
        value=block(s),
        stock=block(n),
        cost=block(m, s),
        problem=lcp.make_problem(m * s + n),
        square=block(n, n),
        form=block(n, n),
        scratch=linalg.make_scratch(n),
        small=block(s, s),
        small_right=block(s, m),
        out=Outcome._make(map(block, sizes)),
    )
    arrays = tuple(np.empty((cells, size)) for size in sizes)
    _solve_games(parameters, np.arange(cells), work, int(solution), compare, arrays)
    return Outcome._make(arrays)


@subroutine
def _find_stocks(work: _Work) -> Mask:
    """Fill `unfished` and `impact`. False where B is singular."""
    terms, inverse, n = work.terms, work.form, len(work.unfished)
    linalg.copy(terms.rivalry, work.square)
    linalg.invert(work.square, inverse)
    condition = splat(0.0)  # Of the products B_ij B^-1_ji, which no change of units alters.
    for i in range(n):
        work.unfished[i] = 0.0
        for k in range(len(work.value)):
            work.impact[i, k] = 0.0
        for j in range(n):
            condition += abs(inverse[i, j] * terms.rivalry[j, i])
            work.unfished[i] += inverse[i, j] * terms.growth[j]
            for k in range(len(work.value)):
                work.impact[i, k] += inverse[i, j] * terms.mortality[j, k]
    return condition < ILL_CONDITIONED


@subroutine
def _reset(work: _Work, priced: bool) -> None:
    """Set up the whole game, or without prices and costs that of the greatest catch."""
    terms = work.terms
    for j in range(len(work.stock)):
        work.stock[j] = work.unfished[j]
    for k in range(len(work.value)):
        work.value[k] = terms.catchability[k] * (terms.price[k] if priced else splat(1.0))
        for i in range(len(work.cost)):
            work.cost[i, k] = terms.cost[i, k] if priced else splat(0.0)


@subroutine
def _is_concave(work: _Work) -> Mask:
    """Whether G + G' is positive definite, apart from species that do not enter it at all."""
    a, s = work.small, len(work.value)
    for k in range(s):
        size = splat(0.0)
        for j in range(s):
            a[k, j] = work.value[k] * work.impact[k, j] + work.value[j] * work.impact[j, k]
            size += abs(a[k, j])
        a[k, k] = where(size == 0.0, 1.0, a[k, k] * (1.0 - 1.0 / ILL_CONDITIONED))
    return linalg.is_positive_definite(a)


@subroutine
def _pose(work: _Work, players: int, rule: int) -> int:
    """Write the complementarity problem, and return its order. The papers' has no floors."""
    exact = rule != Solution.PUBLISHED_LCP
    matrix, offset, s = work.problem.matrix, work.problem.offset, len(work.value)
    efforts, floors = players * s, len(work.stock) if exact else 0
    for row in range(efforts):
        i, k = divmod(row, s)
        offset[row] = work.cost[i, k] - work.value[k] * work.stock[k]
        work.problem.active[row] = where(offset[row] < 0.0, 1.0, 0.0)
        for column in range(efforts):
            matrix[row, column] = work.value[k] * work.impact[k, column % s]
        for j in range(0 if rule == OPEN_ACCESS else s):
            own = work.value[j] * work.impact[j, k] if exact else work.value[k] * work.impact[k, j]
            matrix[row, i * s + j] += own
        worthless = matrix[row, row] == 0.0
        matrix[row, row] = where(worthless, 1.0, matrix[row, row])
    for j in range(floors):
        row, stiffness = efforts + j, splat(1e-100)
        offset[row], work.problem.active[row] = work.stock[j] - work.terms.floor[j], 0.0
        for column in range(efforts):
            impact = work.impact[j, column % s]
            matrix[row, column], matrix[column, row] = -impact, impact
            stiffness += impact * impact / matrix[column, column]
        for column in range(efforts, efforts + floors):
            matrix[row, column] = GIVE * stiffness if row == column else splat(0.0)
    return efforts + floors


@subroutine
def _play(work: _Work, players: int, rule: int, wanted: Mask) -> Row:
    """Solve and verify, leaving the efforts in `problem.z`. Returns each lane's `Status`."""
    problem, efforts = work.problem, players * len(work.value)
    size = _pose(work, players, rule)
    solved, verified, feasible = lcp.solve(problem, size, wanted), splat(True), splat(True)
    for row in range(size):
        if row >= efforts:
            problem.matrix[row, row] = 0.0  # Verify against floors that do not give.
        w, terms = lcp.slack(problem, size, row)
        if row >= efforts:
            terms += abs(work.terms.floor[row - efforts])
            feasible &= w >= -VERIFIED * terms
        verified &= where(problem.z[row] > 0.0, -abs(w), w) >= -VERIFIED * terms
    status = where(solved & ~feasible, Status.INFEASIBLE.value, Status.UNSOLVED.value)
    return where(solved & verified, Status.OK.value, status)


@subroutine
def _apply_formula(work: _Work) -> Row:
    """The papers' closed form, E_i = A^-1 (X - c_i / (p q)) / (fishermen + 1)."""
    s, m = len(work.value), len(work.cost)
    linalg.copy(work.impact, work.small)
    for k in range(s):
        for i in range(m):
            work.small_right[k, i] = (work.stock[k] - work.cost[i, k] / work.value[k]) / (m + 1)
    linalg.solve(work.small, work.small_right)
    finite = splat(True)
    for row in range(m * s):
        work.problem.z[row] = work.small_right[row % s, row // s]
        finite &= abs(work.problem.z[row]) < math.inf
    return where(finite, Status.OK.value, Status.SINGULAR.value)


@subroutine
def _stock_under(work: _Work, effort: Block, players: int, j: int) -> Row:
    stock, s = work.stock[j], len(work.value)
    for row in range(players * s):
        stock -= work.impact[j, row % s] * effort[row]
    return stock


@subroutine
def _stock_left(work: _Work, effort: Block, players: int, j: int) -> Row:
    """Exactly on its floor, if only rounding keeps it off."""
    stock, floor = _stock_under(work, effort, players, j), work.terms.floor[j]
    return where(abs(stock - floor) <= ON_FLOOR * (abs(work.unfished[j]) + floor), floor, stock)


@subroutine
def _rent_alone(work: _Work, wanted: Mask) -> Row:
    """The most that the first player can earn with no other, or NaN."""
    solved, rent = _play(work, 1, Solution.EXACT.value, wanted) == Status.OK.value, splat(0.0)
    for k in range(len(work.value)):
        margin = work.value[k] * _stock_under(work, work.problem.z, 1, k) - work.cost[0, k]
        rent += work.problem.z[k] * margin
    return where(solved, rent, math.nan)


@subroutine
def _account(work: _Work, solved: Mask, premiums: Row) -> Row:
    """Fill in efforts, stocks, catches and profits. Returns the total rent."""
    out, terms, s, m = work.out, work.terms, len(work.value), len(work.cost)
    for row in range(m * s):
        out.effort[row] = where(solved, work.problem.z[row], math.nan)
    for j in range(len(work.stock)):
        out.stock[j] = _stock_left(work, out.effort, m, j)
    total = splat(0.0)
    for i in range(m):
        catch, rent = splat(0.0), splat(0.0)
        for k in range(s):
            catch += terms.catchability[k] * out.effort[i * s + k] * out.stock[k]
            rent += out.effort[i * s + k] * (work.value[k] * out.stock[k] - terms.cost[i, k])
        out.catch[i], out.profit[i], total = catch, rent + premiums, total + rent
    return total


@subroutine
def _stability(work: _Work) -> Row:
    """The Jacobian in logarithms is -B diag(x). A stock at zero adds an eigenvalue of zero."""
    x, a, p, n = work.out.stock, work.square, work.form, len(work.stock)
    pace, least = splat(1e-300), splat(math.inf)
    for i in range(n):
        pace, least = pace + abs(work.terms.rivalry[i, i] * x[i]), min(least, x[i])
    for i in range(n):
        for j in range(n):
            lost = -pace if i == j else splat(0.0)
            a[i, j] = where(min(x[i], x[j]) == 0.0, lost, -work.terms.rivalry[i, j] * x[j])
            p[i, j] = pace if i == j else splat(0.0)
    stable = linalg.solve_lyapunov(a, p, linalg.total_size(a) / len(a), work.scratch) & (
        least >= 0.0
    )
    return where(stable, where(least == 0.0, NON_HYPERBOLIC, STABLE), UNSTABLE)


@subroutine
def _find_gains(work: _Work, wanted: Mask, premiums: Row) -> None:
    """Each fisherman's best reply is the sole owner's choice, given what the others leave."""
    out, s = work.out, len(work.value)
    for i in range(len(work.cost)):
        for j in range(len(work.stock)):
            work.stock[j] = out.stock[j]
            for k in range(s):
                work.stock[j] += work.impact[j, k] * out.effort[i * s + k]
        for k in range(s):
            work.cost[0, k] = work.terms.cost[i, k]
        out.gain[i] = _rent_alone(work, wanted) + premiums - out.profit[i]


@subroutine
def _describe(work: _Work, solved: Mask, premiums: Row, out: Block) -> Row:
    """Fill in the outcome of one player's efforts. Returns his rent, or NaN."""
    s, catch, rent, takings = len(work.value), splat(0.0), splat(0.0), splat(0.0)
    for k in range(s):
        out[k] = where(solved, work.problem.z[k], math.nan)
    for k in range(s):
        out[s + k] = _stock_left(work, out, 1, k)
        catch += work.terms.catchability[k] * out[k] * out[s + k]
        rent += out[k] * (work.value[k] * out[s + k] - work.cost[0, k])
        takings += out[k] * work.value[k] * out[s + k]
    rent = where(abs(rent) < ON_FLOOR * takings, 0.0, rent)
    out[2 * s], out[2 * s + 1] = catch, rent + premiums
    return rent


@subroutine
def _compare(work: _Work, regular: Mask, concave: Mask, rent: Row, premiums: Row) -> None:
    """The sole owner fishes each species at the lowest of the fishermen's costs. So does open access."""
    out = work.out
    _reset(work, True)
    for k in range(len(work.value)):
        for i in range(len(work.cost)):
            work.cost[0, k] = min(work.cost[0, k], work.cost[i, k])
    solved = _play(work, 1, Solution.EXACT.value, concave) == Status.OK.value
    best = _describe(work, solved, premiums, out.owner)
    out.comparisons[0] = where(
        (best == 0.0) & (rent == 0.0), 1.0, where(rent > 0.0, best / rent, math.nan)
    )
    status = where(concave, _play(work, 1, OPEN_ACCESS, concave), Status.NOT_CONCAVE.value)
    out.verdicts[3] = where(regular, status, Status.SINGULAR.value)
    _describe(work, status == Status.OK.value, premiums, out.open_access)


@kernel
def _solve_games(
    parameters: Parameters,
    point: Integers,
    work: _Work,
    solution: int,
    compare: bool,
    arrays: tuple[Floats, ...],
) -> None:
    out, s = work.out, len(work.value)
    prices_begin = len(work.values) - len(flatten(work.terms.cost)) - 2 * s
    same_fish = len(parameters.rows) == 0 or parameters.rows[0] >= prices_begin
    regular = splat(False)
    for first in range(0, len(point), LANES):
        load_points(parameters, point, first, work.values)
        if first == 0 or not same_fish:
            regular = _find_stocks(work)
            _reset(work, False)
            out.comparisons[1] = _rent_alone(work, regular & _is_concave(work))
        _reset(work, True)
        concave = regular & _is_concave(work)
        if solution == Solution.EXACT:
            status = where(
                concave, _play(work, len(work.cost), solution, concave), Status.NOT_CONCAVE.value
            )
        elif solution == Solution.PUBLISHED_LCP:
            status = _play(work, len(work.cost), solution, regular)
        else:
            status = _apply_formula(work)
        out.verdicts[0] = where(regular, status, Status.SINGULAR.value)
        solved, premiums = out.verdicts[0] == Status.OK.value, splat(0.0)
        for k in range(s):
            premiums += work.terms.premium[k]
        rent = _account(work, solved, premiums)
        if compare:
            out.verdicts[1], out.verdicts[2] = where(concave, 1.0, 0.0), _stability(work)
            if solution != Solution.EXACT:
                _find_gains(work, solved & concave, premiums)
            _compare(work, regular, concave, rent, premiums)
        for index in range(len(arrays)):
            scatter(out[index], first, arrays[index])
