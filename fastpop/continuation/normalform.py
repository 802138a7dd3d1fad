"""The first Lyapunov coefficient of a Hopf point, from exact derivatives.

Kuznetsov, Elements of Applied Bifurcation Theory, section 5.4, with the eigenvector of unit length.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastpop.kernels.system import Flags, Floats
from fastpop.model.calculus import derivatives
from fastpop.model.expression import ZERO, Expr, evaluate, parameter, state
from fastpop.model.model import Model, bindings

CANCELLED = 1e-8


class NormalForm:
    """The second and third derivatives of the time derivatives, along given directions."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._x = [state(i) for i in range(len(model.states))]
        count, n = len(model.parameters), len(self._x)
        self._directions = [[parameter(count + k * n + i) for i in range(n)] for k in range(3)]
        self._forms: list[list[Expr]] = [list(model._rates)]

    def _form(self, values: Mapping[Expr, Any], *directions: Any) -> Any:
        while len(self._forms) <= len(directions):
            columns = [derivatives(self._forms[-1], x) for x in self._x]
            along = self._directions[len(self._forms) - 1]
            self._forms.append(
                [sum((d * v for d, v in zip(row, along)), ZERO) for row in zip(*columns)]
            )
        given = {
            v: value
            for row, vector in zip(self._directions, directions)
            for v, value in zip(row, vector)
        }
        return np.array(evaluate(self._forms[len(directions)], {**values, **given}), np.complex128)

    def lyapunov_coefficient(
        self, x: Floats, named: Mapping[str, float], free: Flags, jacobian: Floats, frequency: float
    ) -> float:
        """Negative if the cycles that are born are stable within the face. Zero if it is degenerate."""
        values = bindings(self.model, {**named, **dict(zip(self.model.states, x))})
        basis = np.eye(len(x))[free]

        def form(*directions: Any) -> Any:
            return self._form(values, *(vector @ basis for vector in directions))[free]

        spectrum, vectors = np.linalg.eig(jacobian)
        k = np.abs(spectrum - 1j * frequency).argmin()
        try:
            q, p = vectors[:, k], np.linalg.inv(vectors)[k]
            steady = np.linalg.solve(jacobian, form(q, q.conj()))
            doubled = np.linalg.solve(2j * frequency * np.eye(len(q)) - jacobian, form(q, q))
        except np.linalg.LinAlgError:
            return np.nan
        terms = np.array(
            [p @ form(q, q, q.conj()), -2 * p @ form(q, steady), p @ form(q.conj(), doubled)]
        )
        total = terms.sum().real
        return (
            0.0 if abs(total) <= CANCELLED * np.abs(terms).sum() else float(total / (2 * frequency))
        )
