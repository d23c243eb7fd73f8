"""Runs the solver under Ipopt's options."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from scipy.optimize import OptimizeResult

from .._interface.check import check_derivatives
from .._interface.method import minimize
from .._interface.options import Options
from .._run.status import Status
from ._ipopt_options import TOL, solver_options
from ._keywords import Keywords

_ACCEPTABLE = 1e-6  # Ipopt's default for acceptable_tol


class Outcome(NamedTuple):
    result: OptimizeResult
    is_acceptable: bool = False  # it has converged only to acceptable_tol


def run(keywords: Keywords, given: Mapping[str, Any], callback: Any = None) -> Outcome:
    """A run that stalls goes on with acceptable_tol, since Ipopt's users count on that."""
    if given.get("derivative_test", "none") != "none":
        print(check_derivatives(**keywords))
    options, acceptable = solver_options(given), given.get("acceptable_tol", _ACCEPTABLE)
    first = minimize(**keywords, callback=callback, options=options)
    is_looser = acceptable > options.get("gtol", TOL) and given.get("acceptable_iter") != 0
    if first.status is not Status.STALLED or not is_looser:
        return Outcome(first)
    options |= {
        "gtol": acceptable,
        "warm_start": first,
        "maxiter": max((options.get("maxiter") or Options.maxiter) - first.nit, 0),
        "maxtime": max(options.get("maxtime", math.inf) - first.execution_time, 0),
    }
    second = minimize(**keywords | {"x0": first.x}, callback=callback, options=options)
    if not (second.success or second.status is Status.CALLBACK):
        return Outcome(first)
    second.nit = second.niter = first.nit + second.nit
    if second.success:
        second.message = f"Converged to acceptable_tol ({acceptable:g}), but not to the tolerance."
    return Outcome(second, second.success)
