"""Every solver behind one signature: solver(problem, done), where done(x) says when to stop."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, OptimizeResult, minimize
from scipy.sparse.linalg import LinearOperator

from scipy_pdnmr import pdnmr

from .baselines.alm import augmented_lagrangian
from .baselines.sqp import LOOSE, STRICT, inexact_sqp
from .problems.base import Problem

Done = Callable[[np.ndarray], bool]
Solver = Callable[[Problem, Done], Any]


def through_scipy(problem: Problem, done: Done, method: Any, **options: Any) -> None:
    def callback(intermediate_result: OptimizeResult) -> None:
        if done(intermediate_result.x):
            raise StopIteration

    options["maxiter"] = 10**6
    minimize(**problem.keywords, method=method, callback=callback, options=options)


def ipopt(problem: Problem, done: Done | None = None, **options: Any) -> OptimizeResult:
    """With the exact Hessian where it is a matrix, and else Ipopt's own L-BFGS."""
    import ipyopt

    constraint, x0 = problem.constraint, problem.x0.copy()
    n, m = x0.size, np.size(constraint.fun(x0))
    box, stopped = problem.bounds or Bounds(), [False]
    latest = x0.copy()
    exact = not isinstance(problem.hess(x0), LinearOperator)
    anywhere = x0 + np.random.default_rng(0).uniform(0.1, 0.2, n)

    def lagrangian(x: np.ndarray, v: np.ndarray, weight: float) -> Any:
        return weight * problem.hess(x) + constraint.hess(x, v)

    def places(matrix: Any) -> Any:
        return (matrix if sparse.issparse(matrix) else np.ones(np.shape(matrix))).nonzero()

    J_at = places(constraint.jac(anywhere))
    rows, columns = (
        places(lagrangian(anywhere, np.ones(m), 1.0)) if exact else np.zeros((2, 0), int)
    )
    H_at = rows[rows >= columns], columns[rows >= columns]

    def into_last(function: Callable[..., Any]) -> Callable[..., Any]:
        def write(*arguments: Any) -> Any:
            *given, out = arguments
            np.copyto(out, function(*given))
            return out

        return write

    def gradient(x: np.ndarray) -> np.ndarray:
        stopped[0] = stopped[0] or (done is not None and done(x))  # once for each iterate
        latest[:] = x
        return problem.jac(x)

    def goes_on(restoring: int, *_: Any) -> bool:
        # Ipopt's restoration phase asks for no gradient, and must be stopped too.
        return not (stopped[0] or (restoring and done is not None and done(latest)))

    options |= {"print_level": 0, "sb": "yes", "bound_relax_factor": 0.0}
    if not exact:
        options |= {"hessian_approximation": "limited-memory", "limited_memory_max_history": 20}
    x, f, status = ipyopt.Problem(
        n,
        np.full(n, box.lb, dtype=float),
        np.full(n, box.ub, dtype=float),
        m,
        np.full(m, constraint.lb, dtype=float),
        np.full(m, constraint.ub, dtype=float),
        J_at,
        H_at,
        lambda x: float(problem.fun(x)),
        into_last(gradient),
        into_last(constraint.fun),
        into_last(lambda x: constraint.jac(x)[J_at]),
        into_last(lambda *at: lagrangian(*at)[H_at]) if exact else None,
        intermediate_callback=goes_on,
        ipopt_options=options,
    ).solve(x0)
    return OptimizeResult(x=x, fun=f, success=status in (0, 1))


def paper(tau: float, multipliers: str = "least-squares") -> Solver:
    # Slightly inside the referee's 1e-5, so that it is the referee who stops the run.
    settings = {"rules": "paper", "tau_tan": tau, "multipliers": multipliers, "tol": 9e-6}
    return partial(through_scipy, method=pdnmr, **settings)


def line_up(taus: list[float], alm_taus: list[float]) -> dict[str, dict[str, Solver]]:
    """Each solver with the settings that its tuning tries."""
    tight = {"gtol": 1e-13, "xtol": 1e-15}
    return {
        "pdnmr": {"": partial(through_scipy, method=pdnmr)},
        "paper, least squares": {f"tau_tan={t:g}": paper(t) for t in taus},
        "paper, zero": {f"tau_tan={t:g}": paper(t, "zero") for t in taus},
        "ALM": {f"tau={t:g}": partial(augmented_lagrangian, tau=t) for t in alm_taus},
        "inexact SQP": {
            "strict": partial(inexact_sqp, k=STRICT),
            "loose": partial(inexact_sqp, k=LOOSE),
        },
        "trust-constr": {"": partial(through_scipy, method="trust-constr", **tight)},
        "SLSQP": {"": partial(through_scipy, method="SLSQP", ftol=1e-16)},
        "Ipopt": {"": partial(ipopt, tol=1e-13, acceptable_iter=0, max_iter=10**6)},
    }
