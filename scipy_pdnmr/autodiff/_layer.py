"""The two passes of a differentiable solve, on the host and for either library."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._interface.method import pdnmr
from .._linalg.arrays import largest
from .._sensitivity.reading import Answer, evaluate, read_result
from .._sensitivity.solution import Solution
from .._sensitivity.system import CONFLICT
from ._keywords import Keywords


class Layer(ABC):
    def __init__(
        self, fun: Any, x0: Any, eq: Any, ineq: Any, bounds: Any, options: Mapping[str, Any] | None
    ) -> None:
        self.fun, self.x0, self.eq, self.ineq, self.bounds = fun, x0, eq, ineq, bounds
        self.constraints: list[Callable[..., Any]] = [c for c in (eq, ineq) if c is not None]
        self.options = dict(options or {})
        if not all(map(callable, [fun, *self.constraints])):
            raise ValueError("fun, eq and ineq must be callable")

    @abstractmethod
    def pull(self, theta: Any, x: Any, v: Any, d: Any, y: Any) -> list[np.ndarray]:
        """The gradient of d.(the Lagrangian's gradient) + y.c in each real leaf of theta."""

    def forward(self, problem: Keywords) -> Answer:
        return read_result(pdnmr(**problem, **self.options), "bounds" in problem)

    def backward(self, problem: Keywords, theta: Any, answer: Answer, w: Any) -> list[np.ndarray]:
        """The gradient of w.x in each real leaf of theta."""
        if not all(map(callable, [problem["hess"], *(c.hess for c in problem["constraints"])])):
            raise ValueError("The layer's derivative needs functions with second derivatives")
        here = evaluate(problem, answer.x)
        with np.errstate(all="ignore"):
            solution = Solution({**problem, "options": self.options}, answer, here)
            x, v, idle = here.x, solution.v, solution.rows.spread(solution.system.idle)
            # A gradient that has overflowed passes through, as it does in any other layer.
            d, y = solution.solve(-w, 0 * v) if np.isfinite(w).all() else (np.nan * x, np.nan * v)
        if idle.any():  # a sum of rows that is constant in x must be so in theta too
            shares = np.random.default_rng(0).uniform(-2, 2, idle.size)
            sums, terms = (self.pull(theta, x, v, 0 * x, u) for u in (idle, shares * idle))
            for total, term in zip(sums, terms, strict=True):
                if largest(total.ravel()) > solution.system.tolerance * largest(term.ravel()):
                    raise ValueError(CONFLICT)
        return self.pull(theta, x, v, d, y)
