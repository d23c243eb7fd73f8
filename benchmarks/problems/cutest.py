"""CUTEst problems, from the S2MPJ translations that optiprofiler ships."""

from functools import lru_cache
from typing import Any

import numpy as np
from optiprofiler.problem_libs.s2mpj import s2mpj_load, s2mpj_select
from scipy.optimize import Bounds, NonlinearConstraint

from .base import Problem


def select() -> list[str]:
    """The Hock-Schittkowski and Boggs-Tolle problems that have constraints."""
    names = s2mpj_select({"ptype": "ln", "maxdim": 20})
    return sorted(name for name in names if name[:2] in ("HS", "BT") and name[2:].isdigit())


def load(name: str) -> Problem:
    p = s2mpj_load(name)
    A, b = np.vstack([p.aeq, p.aub]), np.concatenate([p.beq, p.bub])
    counts = [p.m_linear_eq, p.m_linear_ub, p.m_nonlinear_eq, p.m_nonlinear_ub]
    curved = [(p.ceq, p.jceq, p.hceq)] * bool(counts[2]) + [(p.cub, p.jcub, p.hcub)] * bool(
        counts[3]
    )

    @lru_cache(maxsize=1)
    def hessians(*x: float) -> list[Any]:
        return [H for _, _, hess in curved for H in hess(np.array(x))]

    constraint = NonlinearConstraint(
        lambda x: np.concatenate([A @ x - b, *(c(x) for c, _, _ in curved)]),
        np.repeat([0, -np.inf, 0, -np.inf], counts),
        0,
        jac=lambda x: np.vstack([A, *(J(x) for _, J, _ in curved)]),
        hess=lambda x, v: sum(map(np.multiply, v[b.size :], hessians(*x)), np.zeros((p.n, p.n))),
    )
    bounds = Bounds(p.xl, p.xu) if np.isfinite([p.xl, p.xu]).any() else None
    return Problem(name, p.fun, p.grad, p.hess, constraint, np.array(p.x0), bounds)


def violation(problem: Problem, x: np.ndarray) -> float:
    c, box = problem.constraint.fun(x), problem.bounds or Bounds()
    return float(np.concatenate([c, problem.constraint.lb - c, box.lb - x, x - box.ub]).max())
