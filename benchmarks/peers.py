"""The compiled solvers: Ipopt, POUNCE and Uno.

Each gets the exact Hessian where it is a matrix, and else uses its own L-BFGS. Each always gets
gradients. A result's `seconds` is the CPU time of the solve, without the setting up.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import LinearOperator

from .measure import cpu_seconds, timed
from .problems.base import Problem, Triplets

Done = Callable[[np.ndarray], bool]
QUIET = {"print_level": 0, "sb": "yes"}


def _probed(problem: Problem, exact: bool) -> Triplets:
    """A sparse matrix's pattern is its nonzeros at a random point."""
    rows, m = problem.constraint, problem.limits.shape[1]
    anywhere = problem.x0 + np.random.default_rng(0).uniform(0.1, 0.2, problem.x0.size)

    def lagrangian(x: np.ndarray, v: np.ndarray, weight: float) -> Any:
        return weight * problem.hess(x) + rows.hess(x, v)

    def places(matrix: Any) -> Any:
        return (matrix if sparse.issparse(matrix) else np.ones(np.shape(matrix))).nonzero()

    J_at = places(rows.jac(anywhere))
    i, j = places(lagrangian(anywhere, np.ones(m), 1.0)) if exact else np.zeros((2, 0), int)
    H_at = i[i >= j], j[i >= j]
    return Triplets(J_at, lambda x: rows.jac(x)[J_at], H_at, lambda *at: lagrangian(*at)[H_at])


class Callbacks:
    """A problem under the names of cyipopt's protocol, which POUNCE takes as it is."""

    def __init__(self, problem: Problem, done: Done | None) -> None:
        self._problem, self._done, self._stopped = problem, done, False
        self._latest, self.box, self.limits = problem.x0, problem.box, problem.limits
        self.n, self.m = self.box.shape[1], self.limits.shape[1]
        matrix = not isinstance(problem.hess(problem.x0), LinearOperator)
        self.exact = matrix and problem.given == "exact"
        J_at, self.jacobian, H_at, hessian = problem.triplets or _probed(problem, self.exact)
        self.objective, self.constraints = lambda x: float(problem.fun(x)), problem.constraint.fun
        self.jacobianstructure, self.H_at = lambda: J_at, H_at
        if self.exact:
            self.hessian, self.hessianstructure = hessian, lambda: H_at

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Asked for once at each iterate, so the referee looks here."""
        self._latest = np.array(x)
        self._ask()
        return self._problem.jac(x)

    def intermediate(self, alg_mod: int = 0, *_: Any, **__: Any) -> bool:
        """Whether to go on."""
        if alg_mod:  # restoration asks for no gradient, and must be stopped too
            self._ask()
        return not self._stopped

    def _ask(self) -> None:
        self._stopped = self._stopped or bool(self._done and self._done(self._latest))


def _into_last(function: Callable[..., Any]) -> Callable[..., Any]:
    def write(*arguments: Any) -> Any:
        *given, out = arguments
        np.copyto(out, function(*given))
        return out

    return write


def _ipopt_options(problem: Problem, exact: bool) -> dict[str, Any]:
    # Relaxed bounds can fail an absolute test of feasibility. CasADi models have a relative one.
    strict = {} if problem.casadi else {"bound_relax_factor": 0.0}
    return QUIET | strict | ({} if exact else {"hessian_approximation": "limited-memory"})


def _result(x: Any, v: list[Any], success: bool, message: Any, **more: Any) -> OptimizeResult:
    x, v = np.ravel(x), [np.ravel(part) for part in v]
    return OptimizeResult(x=x, v=v, success=success, message=str(message), **more)


def ipopt(problem: Problem, done: Done | None = None, **options: Any) -> OptimizeResult:
    if problem.casadi and done is None:
        return _ipopt_in_casadi(problem, options)
    import ipyopt

    c = Callbacks(problem, done)
    nlp = ipyopt.Problem(
        *(c.n, *c.box, c.m, *c.limits, c.jacobianstructure(), c.H_at, c.objective),
        *map(_into_last, (c.gradient, c.constraints, c.jacobian)),
        _into_last(c.hessian) if c.exact else None,
        intermediate_callback=c.intermediate,
        ipopt_options=_ipopt_options(problem, c.exact) | options,
    )
    (x, _, status), seconds = timed(nlp.solve, problem.x0.copy(), clock=cpu_seconds)
    return _result(x, [], status in (0, 1), f"status {status}", seconds=seconds)


def _ipopt_in_casadi(problem: Problem, options: dict[str, Any]) -> OptimizeResult:
    """Ipopt at its fastest: it evaluates the model with no Python in between."""
    import casadi

    model, derivatives = problem.casadi
    options = _ipopt_options(problem, problem.given == "exact") | options
    settings = {"ipopt": options, "print_time": False, "no_nlp_grad": True}
    settings["show_eval_warnings"] = False  # of each NaN at a trial point
    solver = casadi.nlpsol("ipopt", "ipopt", model, settings | derivatives)
    start = dict(zip(("lbx", "ubx", "lbg", "ubg"), (*problem.box, *problem.limits), strict=True))
    found, seconds = timed(solver, x0=problem.x0, **start, clock=cpu_seconds)
    (x, *v), stats = (found[key].full() for key in ("x", "lam_g", "lam_x")), solver.stats()
    outcome = stats["success"], stats["return_status"]
    return _result(x, v, *outcome, nit=stats["iter_count"], seconds=seconds)


def pounce(problem: Problem, done: Done | None = None, **options: Any) -> OptimizeResult:
    """Not through `minimize`, where POUNCE drops the Hessians if a constraint is nonlinear."""
    import pounce

    c = Callbacks(problem, done)
    nlp = pounce.Problem(c.n, c.m, c, *c.box, *c.limits)
    for option in (_ipopt_options(problem, c.exact) | options).items():
        nlp.add_option(*option)
    (x, info), seconds = timed(nlp.solve, problem.x0.copy(), clock=cpu_seconds)
    v = [info["mult_g"], info["mult_x_U"] - info["mult_x_L"]]
    outcome = info["status"] in (0, 1), info["status_msg"]
    return _result(x, v, *outcome, nit=info["iter_count"], seconds=seconds)


def uno(
    problem: Problem, done: Done | None = None, *, preset: str, **options: Any
) -> OptimizeResult:
    import unopy

    c, solver = Callbacks(problem, done), unopy.UnoSolver()
    model = unopy.Model(unopy.PROBLEM_NONLINEAR, c.n, *c.box, unopy.ZERO_BASED_INDEXING)
    model.set_initial_primal_iterate(problem.x0)
    model.set_objective(unopy.MINIMIZE, c.objective, _into_last(c.gradient))
    if c.m:
        i, j = c.jacobianstructure()
        rows, jacobian = _into_last(c.constraints), _into_last(c.jacobian)
        model.set_constraints(c.m, rows, *c.limits, i.size, i, j, jacobian)
    if c.exact:
        hessian = _into_last(lambda x, weight, v: c.hessian(x, v, weight))
        model.set_lagrangian_hessian(c.H_at[0].size, unopy.LOWER_TRIANGLE, *c.H_at, hessian)
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
    solver.set_preset(preset)
    defaults = {"logger": "SILENT", "hessian_model": "exact" if c.exact else "LBFGS"}
    if not problem.casadi:  # as for Ipopt
        defaults["bound_relaxation_factor"] = 0.0
    for option in (defaults | options).items():
        solver.set_option(*option)
    if done:
        solver.set_termination_callback(lambda *_: not c.intermediate())
    found, seconds = timed(solver.optimize, model, clock=cpu_seconds)
    bounds = np.add(found.lower_bound_dual_solution, found.upper_bound_dual_solution)
    x, v = found.primal_solution[: c.n], [found.constraint_dual_solution, bounds[: c.n]]
    outcome = found.solution_status.name == "FEASIBLE_KKT_POINT", found.solution_status.name
    return _result(x, v, *outcome, nit=found.number_iterations, seconds=seconds)
