"""The ensemble workloads, and other integrators' ways to run them, each on one thread."""

import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import fastpop
from bench import scalar
from bench.workloads import food_chain

CELLS = 4096
os.environ.setdefault(
    "XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
)


@dataclass(frozen=True)
class Workload:
    model: fastpop.Model
    starts: np.ndarray
    name: str
    values: np.ndarray
    until: float
    growth: Callable
    """Per-capita growth, of the three states and the varied parameter."""


def chain(x, y, z, b1):
    f, g = 5 / (1 + b1 * x), 0.1 / (1 + 2 * y)
    return 1 - x - f * y, f * x - g * z - 0.4, g * y - 0.01


def exclusion(u, w, z, k):
    return (
        2.24 - 2.95 / 70 * u - 0.071 * w - 0.05 * z,
        1.15 - 0.56 * u - 1.15 / 70 * w - 0.51 * z,
        1.021 + 0.695 * u - 0.439 * w - 1.021 / 70 * z,
    )


def boom(x, y, z, q):
    return (
        2.175 - 0.01375 * x - 0.16 * y / (x + 100) - 0.016 * q * z,
        0.78 - 2.98 * y / (x + 70),
        11.75 * 0.1789 * 0.016 * q * x - 11.75 * 0.387,
    )


def workloads():
    model, starts, b1 = food_chain(CELLS)
    scattered = np.random.default_rng(0).uniform(1, 70, (CELLS, 3))
    defended, leslie = map(fastpop.load_model, ["defended_prey:fig17c", "leslie_gower_harvest"])
    same = np.tile(list(leslie.initial.values()), (CELLS, 1))
    return {
        "food chain": Workload(model, starts, "b1", b1, 200.0, chain),
        "exclusion": Workload(defended, scattered, "k", np.full(CELLS, 70.0), 30.0, exclusion),
        "boom and bust": Workload(leslie, same, "q", np.linspace(2, 12, CELLS), 30.0, boom),
    }


def rates_of(work, log, exp):
    def rates(s, p):
        x = (exp(s[0]), exp(s[1]), exp(s[2])) if log else s
        g = work.growth(x[0], x[1], x[2], p)
        return g if log else (x[0] * g[0], x[1] * g[1], x[2] * g[2])

    return rates


# Each solver is a function of (workload, setting, tolerance). It compiles, and returns a function
# from a slice of the cells to their final states.


def ours(work, method, tolerance):
    def solve(cells):
        values = {work.name: work.values[cells]}
        options = {"parameters": values, "rtol": tolerance, "method": method, "threads": 1}
        return fastpop.ensemble(work.model, work.starts[cells], work.until, **options).final

    return solve


def heyoka(work, setting, tolerance):
    import heyoka as hy

    (log, batch), names = setting, hy.make_vars("x", "y", "z")
    system = list(zip(names, rates_of(work, log, hy.exp)(names, hy.par[0])))
    solver = hy.taylor_adaptive_batch(system, np.ones((3, batch)), tol=tolerance, fast_math=True)
    state, values, zero = solver.state, solver.pars, np.zeros(batch)

    def solve(cells):
        y = (np.log(work.starts[cells]) if log else work.starts[cells]).reshape(-1, batch, 3)
        y = y.swapaxes(1, 2).copy()
        for block, p in zip(y, work.values[cells].reshape(-1, batch)):
            state[:], values[:] = block, p
            solver.set_time(zero)
            solver.propagate_until(work.until)
            block[:] = state
        final = y.swapaxes(1, 2).reshape(-1, 3)
        return np.exp(final) if log else final

    return solve


def diffrax(work, setting, tolerance):
    import diffrax as dx
    import jax

    jax.config.update("jax_enable_x64", True)
    log, method = setting
    rates = rates_of(work, log, jax.numpy.exp)
    term = dx.ODETerm(lambda t, s, p: jax.numpy.stack(rates(s, p)))
    control = dx.PIDController(rtol=0 if log else tolerance, atol=tolerance * (1 if log else 1e-3))

    @jax.jit
    @jax.vmap
    def one(start, p):
        options = {"stepsize_controller": control, "throw": False, "adjoint": dx.ForwardMode()}
        return dx.diffeqsolve(
            term, getattr(dx, method)(), 0, work.until, None, start, p, **options
        ).ys[0]

    def solve(cells):
        final = np.asarray(
            one(np.log(work.starts[cells]) if log else work.starts[cells], work.values[cells])
        )
        return np.exp(final) if log else final

    return solve


def scipy(work, setting, tolerance):
    import math

    from scipy.integrate import solve_ivp

    log, method = setting
    rates = rates_of(work, log, lambda u: math.exp(min(u, 50)))
    options = {"rtol": 1e-13 if log else tolerance, "atol": tolerance * (1 if log else 1e-3)}

    def solve(cells):
        starts = np.log(work.starts[cells]) if log else work.starts[cells]
        final = [
            solve_ivp(
                lambda t, s, p=p: rates(s.tolist(), p), (0, work.until), y, method, **options
            ).y[:, -1]
            for y, p in zip(starts, work.values[cells].tolist())
        ]
        return np.exp(final) if log else np.array(final)

    return solve


_SCALAR = {}


def numba(work, log, tolerance):
    if (work.growth, log) not in _SCALAR:
        _SCALAR[work.growth, log] = scalar.solver(scalar.in_coordinates(work.growth, log), log)
    return lambda cells: _SCALAR[work.growth, log](
        work.starts[cells], work.values[cells], work.until, tolerance
    )


BOTH = (False, True)
SOLVERS = {  # The settings to try, and how many of the cells.
    ours: (["rk45", "dop853"], CELLS),
    heyoka: ([(log, batch) for log in BOTH for batch in (8, 16, 32)], CELLS),
    diffrax: ([(False, "Tsit5"), (True, "Tsit5"), (False, "Dopri8")], 1024),
    scipy: ([(log, "DOP853") for log in BOTH], 16),
    numba: (list(BOTH), 512),
}
