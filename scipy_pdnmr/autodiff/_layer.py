"""The two passes of a differentiable solve, on the host and for either library.

Theta moves the conditions of optimality: the gradient of the Lagrangian, and the rows. The backward
pass finds weights for those, and the library pulls them back to theta.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._interface.method import pdnmr
from .._sensitivity.reading import Answer, evaluate, read_result
from .._sensitivity.solution import Solution
from .._sensitivity.system import CONFLICT
from ._engine import Engine
from ._keywords import Keywords, make_keywords

FIRST_ORDER = (
    "The layer has first derivatives in reverse mode only. Its gradient cannot be differentiated."
)


class Layer:
    def __init__(
        self, fun: Any, x0: Any, eq: Any, ineq: Any, bounds: Any, options: Mapping[str, Any] | None
    ) -> None:
        self.functions, self.x0, self.bounds = (fun, eq, ineq), x0, bounds
        self.options = dict(options or {})
        if not (callable(fun) and all(c is None or callable(c) for c in (eq, ineq))):
            raise ValueError("fun, eq and ineq must be callable")

    def problem(self, make_engine: Callable[..., Engine]) -> Keywords:
        fun, eq, ineq = self.functions
        return make_keywords(make_engine, fun, self.x0, eq, ineq, self.bounds, (), "auto", False)

    def forward(self, problem: Keywords) -> Answer:
        return read_result(pdnmr(**problem, **self.options), "bounds" in problem)


class Adjoint:
    """Once it is made, it uses only derivatives that it holds, and calls no function anew."""

    def __init__(self, layer: Layer, problem: Keywords, answer: Answer) -> None:
        if not all(map(callable, [problem["hess"], *(c.hess for c in problem["constraints"])])):
            raise ValueError("The layer's derivative needs functions with second derivatives")
        here = evaluate(problem, answer.x)
        with np.errstate(all="ignore"):
            self._solution = Solution({**problem, "options": layer.options}, answer, here)
        self.x, self.v = here.x, self._solution.v

    def weights(self, w: np.ndarray, reach: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """For the gradient of w.x. `reach` gives the largest that weights leave in each leaf."""
        solution, x, v = self._solution, self.x, self.v
        solution.warn()
        idle = solution.rows.spread(solution.system.idle)
        if idle.any():  # a sum of rows that is constant in x must be so in theta too
            shares = np.random.default_rng(0).uniform(-2, 2, idle.size)
            sums, terms = (reach(np.append(0 * x, u)) for u in (idle, shares * idle))
            if np.any(sums > solution.system.tolerance * terms):
                raise ValueError(CONFLICT)
        if not np.isfinite(w).all():  # a gradient that has overflowed passes, as in any layer
            return np.nan * np.append(x, v)
        with np.errstate(all="ignore"):
            return np.append(*solution.solve(-w, 0 * v))
