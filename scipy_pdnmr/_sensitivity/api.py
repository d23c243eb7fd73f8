"""The two entry points."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import LinearOperator

from .._linalg.arrays import to_host
from .drift import Drift
from .hosting import like, on_host
from .reading import check_keywords, evaluate, read_result
from .solution import Solution

_SAME = 1e4  # times its rounding, by which a value may differ from the one in the result
_CANCELLED = 1e-6  # of its terms: a smaller sum is zero


def sensitivity(
    problem: Callable[[Any], Mapping[str, Any]], theta: Any, result: OptimizeResult
) -> OptimizeResult:
    """How a solution changes with the parameters of its problem.

    It takes one linear solve for each parameter, and solves no further optimisation problem.

    Parameters
    ----------
    problem : callable
        ``problem(theta)`` returns the keywords for ``minimize``. The parameters may enter the
        functions, their limits and the bounds. It is called a few times for each parameter.
    theta : array_like, shape (p,)
        The parameters at which `result` was found. A number counts as one parameter.
    result : scipy.optimize.OptimizeResult
        From ``minimize(**problem(theta), method=pdnmr)``.

    Returns
    -------
    scipy.optimize.OptimizeResult
        The derivatives of the result's ``x``, shape (n, p), of ``fun``, shape (p,), and of ``v``,
        a list with an array of p columns for each of its entries. That of a multiplier which is
        not unique is NaN.

    Raises
    ------
    ValueError
        If the run did not converge, or the solution has no derivative.

    Warns
    -----
    scipy.optimize.OptimizeWarning
        If a limit is weakly active, so that the derivative is one-sided.
    """
    given = to_host(theta)
    if given.ndim > 1 or given.dtype.kind not in "fiu" or not np.isfinite(given).all():
        raise ValueError(
            f"theta must be a finite real number or a vector of them; got {theta!r:.60}"
        )
    values, errors = given.astype(float).ravel(), np.geterr()

    def moved(others: np.ndarray) -> Mapping[str, Any]:
        with np.errstate(**errors):
            return posed(others.reshape(given.shape).copy())

    def posed(numbers: np.ndarray) -> Mapping[str, Any]:
        found = check_keywords(problem(like(theta, numbers, result)))
        return on_host(found, result)

    keywords = posed(given.astype(float))
    solution = _solution(keywords, result)
    model, J, m = solution.model, solution.here.J, solution.v.size
    x, fun = np.zeros((J.shape[1], values.size)), np.zeros(values.size)
    v = np.zeros((solution.active.size, values.size))
    with np.errstate(all="ignore"):
        for k, (f, gradient, rows, bounds) in enumerate(Drift(solution)(moved, values)):
            d, y = solution.solve(-gradient, -rows)
            x[:, k], fun[k] = d + bounds, f[0] + solution.v @ rows
            v[:, k] = np.append(y, -(gradient + solution.H(d) + J.tdot(y)))
    idle = solution.rows.spread(solution.system.idle)
    unknown = np.append(idle != 0, abs(J.tdot(idle)) > _CANCELLED * J.transposed_reach(idle))
    if model.differences:  # which cannot move a fixed variable
        unknown[m:] |= model.bounds.equal
    v[unknown], v[~solution.active] = np.nan, 0.0
    parts = [v[rows] for rows in model.slices.values()]
    return OptimizeResult(x=x, fun=fun, v=parts + [v[m:]] * (keywords.get("bounds") is not None))


def inverse_hessian(result: OptimizeResult, **keywords: Any) -> LinearOperator:
    """The inverse of the Hessian of the Lagrangian, on the limits that are active.

    For a negative log-likelihood it is the covariance of the estimate. It raises and warns as
    `sensitivity` does.

    Parameters
    ----------
    result : scipy.optimize.OptimizeResult
        From ``minimize(**keywords, method=pdnmr)``.
    **keywords
        Those of that call.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        Symmetric, of shape (n, n), and zero across the active limits. A product is one linear
        solve, and may call the problem's functions.
    """
    solution = _solution(on_host(check_keywords(keywords), result), result)

    def product(p: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(p) or not np.isfinite(p).all():
            raise ValueError("the inverse Hessian multiplies finite real vectors only")
        with np.errstate(all="ignore"):
            return solution.solve(np.asarray(p, dtype=float).ravel(), 0 * solution.v)[0]

    return LinearOperator(solution.here.x.shape * 2, product, product, dtype=float)


def _solution(keywords: Mapping[str, Any], result: OptimizeResult) -> Solution:
    answer = read_result(result, keywords.get("bounds") is not None)
    here = evaluate(keywords, answer.x)
    model, n = here.model, answer.x.size
    with np.errstate(all="ignore"):
        if same := answer.v.size == model.rows.size + n:
            rows = map(to_host, result["constr"][: len(model.constraints)])
            then = np.concatenate([[result["fun"]], *rows, answer.x])
            now = np.concatenate([[here.f], here.c, here.x])
            # A run on a device or in single precision rounds differently.
            eps = max(model.eps, np.finfo(to_host(result["x"]).dtype).eps)
            noise = np.concatenate([[here.f_noise], here.row_noise, model.eps * abs(here.x)])
            slack = _SAME * eps * (noise / model.eps + 1)
            broken = abs(model.rows.excess(here.c)) - result["constr_violation"]
            same = (abs(now - then) <= slack).all() and (broken <= slack[1:-n]).all()
        if not same:
            raise ValueError(
                "result is not a solution of this problem: the functions or limits differ from "
                "those of its run. Pass the same theta and the same keywords."
            )
        solution = Solution(keywords, answer, here)
    solution.warn()
    return solution
