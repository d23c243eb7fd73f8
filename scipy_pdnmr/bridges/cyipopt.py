"""A stand-in for the ``cyipopt`` package, whose `Problem` runs pdnmr.

For a library that imports cyipopt itself, set ``sys.modules["cyipopt"]`` to this module first.
"""

import math
import operator
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from .._interface.limits import read_limits
from .._interface.observer import Follower
from .._run.status import Status
from ._callbacks import Callbacks, CyIpoptEvaluationError, Evaluations
from ._ipopt_options import check_option, normalised
from ._ipopt_run import run
from ._keywords import Keywords, Limits, Names
from ._progress import Progress

__all__ = ["CyIpoptEvaluationError", "Problem"]
CyIpoptEvaluationError.__module__ = __name__
# The interface that this module follows. Libraries test these before they use a feature.
__version__, IPOPT_VERSION = "1.6.0", (3, 14, 16)

_INFINITY = 1e19
_CODES = {
    Status.CONVERGED: 0,
    Status.INFEASIBLE: 2,
    Status.STALLED: 3,
    Status.UNBOUNDED: 4,
    Status.CALLBACK: 5,
    Status.ITERATION_LIMIT: -1,
    Status.TIME_LIMIT: -5,
}
_ACCEPTABLE, _CPU_TIME, _INVALID_PROBLEM, _INVALID_NUMBER = 1, -4, -11, -13
_STOPPED = "Stopped: intermediate asked for a premature termination."


@dataclass
class _Setup:
    callbacks: Callbacks
    box: Limits
    limits: Limits
    options: dict[str, Any] = field(default_factory=dict)
    obj_scaling: float = 1.0
    x_scaling: np.ndarray | None = None
    progress: Progress | None = None  # during a solve


class Problem:
    """Minimises f(x) with ``lb <= x <= ub`` and ``cl <= g(x) <= cu``, as ``cyipopt.Problem`` does.

    Parameters
    ----------
    n, m : int
        The numbers of unknowns and of constraint rows.
    problem_obj : object, optional
        It has the methods ``objective`` and ``gradient``, and if m is not zero ``constraints``
        and ``jacobian``. It may have ``jacobianstructure``, ``hessian``, ``hessianstructure`` and
        ``intermediate``. A subclass defines them itself, and leaves this argument out.
    lb, ub, cl, cu : array_like, optional
        The limits. One of size 1e19 or more is none.
    """

    # A subclass is free to use any other attribute.
    _pdnmr_setup: _Setup | None = None

    def __init__(
        self,
        n: int,
        m: int,
        problem_obj: Any = None,
        lb: Any = None,
        ub: Any = None,
        cl: Any = None,
        cu: Any = None,
    ) -> None:
        n, m = _count(n, "n", 1), _count(m, "m", 0)
        if m and cl is None and cu is None:
            raise ValueError("cl and cu are both None, though m is not zero")
        box = _vector(lb, n, "lb", -np.inf), _vector(ub, n, "ub", np.inf)
        cl, cu = (cl, cu) if m else (None, None)
        limits = _vector(cl, m, "cl", -np.inf), _vector(cu, m, "cu", np.inf)
        callbacks = Callbacks(self if problem_obj is None else problem_obj, n, m)
        self._pdnmr_setup = _Setup(callbacks, box, limits)

    def add_option(self, keyword: str | bytes, val: Any) -> None:
        """Set one of Ipopt's options, or one of pdnmr's. A bad name or value is a TypeError."""
        name, value = (k.decode() if isinstance(k, bytes) else k for k in (keyword, val))
        try:
            warning = check_option(name, value := normalised(name, value))
        except ValueError as error:
            raise TypeError(str(error)) from None
        if warning:
            warnings.warn(warning, OptimizeWarning, stacklevel=2)
        _setup_of(self).options[name] = value

    def set_problem_scaling(
        self, obj_scaling: float = 1.0, x_scaling: Any = None, g_scaling: Any = None
    ) -> None:
        """Factors that count if the option ``nlp_scaling_method`` is ``"user-scaling"``.

        A negative `obj_scaling` maximises, and `x_scaling` is the inverse of ``x_scale``. The
        solver scales the objective and the rows by itself.
        """
        setup = _setup_of(self)
        (factor,) = _vector([obj_scaling], 1, "obj_scaling", 1.0)
        if not 0 < abs(factor) < math.inf:
            raise ValueError(f"obj_scaling must be finite and not zero; got {obj_scaling!r}")
        _vector(g_scaling, setup.callbacks.m, "g_scaling", 1.0)
        sizes = _vector(x_scaling, setup.callbacks.n, "x_scaling", 1.0)
        if not ((sizes > 0) & (sizes < np.inf)).all():
            raise ValueError("x_scaling must be positive and finite")
        setup.obj_scaling, setup.x_scaling = factor, None if x_scaling is None else sizes

    def solve(
        self, x: Any, lagrange: Any = (), zl: Any = (), zu: Any = ()
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Solve from `x`. With the option ``warm_start_init_point``, also from `lagrange`.

        The multipliers of the bounds follow from those, so `zl` and `zu` have no effect.

        Returns
        -------
        x : numpy.ndarray
        info : dict
            It has ``x``, ``g``, ``obj_val``, ``mult_g``, ``mult_x_L``, ``mult_x_U``, ``status``
            and ``status_msg``, with Ipopt's signs and codes. ``result`` is pdnmr's own, or None
            if no run could start. For an infeasible problem, ``conflict`` holds the weights of the
            rows and of the bounds.
        """
        setup = _setup_of(self)
        n, m = setup.callbacks.n, setup.callbacks.m
        guesses = [
            _vector(np.atleast_1d(each) if np.size(each) else None, size, name, 0.0)
            for each, size, name in ((lagrange, m, "lagrange"), (zl, n, "zl"), (zu, n, "zu"))
        ]
        try:
            return _solve(setup, _vector(x, n, "x", np.nan), guesses[0])
        finally:
            setup.progress = None

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Any] | None:
        """Within ``intermediate``: ``x``, ``g`` and the multipliers, always in your units."""
        progress = _progress_of(self, "get_current_iterate")
        return None if progress.current is None else progress.iterate(progress.current)

    def get_current_violations(self, scaled: bool = False) -> dict[str, Any] | None:
        """Within ``intermediate``: the residuals of the iterate, always in your units."""
        progress = _progress_of(self, "get_current_violations")
        return None if progress.current is None else progress.violations(progress.current)

    def close(self) -> None:
        """Let go of the problem object and the patterns."""
        self._pdnmr_setup = None


def _solve(setup: _Setup, x0: np.ndarray, lagrange: np.ndarray) -> tuple[Any, dict[str, Any]]:
    callbacks, options, m = setup.callbacks, dict(setup.options), setup.callbacks.m
    is_scaled = options.get("nlp_scaling_method") == "user-scaling"
    sign = math.copysign(1, options.get("obj_scaling_factor", 1) * setup.obj_scaling**is_scaled)
    try:
        box, limits = _finite(setup.box, options, "x"), _finite(setup.limits, options, "g")
    except ValueError as error:
        return _unsolved(x0, m, _INVALID_PROBLEM, error)
    if not np.isfinite(x0).all():
        return _unsolved(x0, m, _INVALID_NUMBER, ValueError("the start is not finite"))

    calls, names = Evaluations(callbacks, options, sign), Names.numbered(m)
    linear = calls.linear_rows(x0, box, limits)
    keywords = Keywords(calls.functions(linear.mask), linear, x0, box, limits, names)
    progress = setup.progress = Progress(keywords, sign, limits, callbacks.intermediate)
    if is_scaled and setup.x_scaling is not None:
        options.setdefault("x_scale", 1 / setup.x_scaling)
    if options.get("warm_start_init_point") == "yes":
        options.setdefault("warm_start", keywords._warm_start(x0, sign * lagrange))
    follower = Follower(progress.stops) if callbacks.intermediate else None
    try:
        result, is_acceptable = run(keywords, options, follower)
    except ValueError as error:
        has_begun = getattr(getattr(error, "result", None), "nit", 0) > 0
        if has_begun or error is calls.failure or not calls.met_invalid:
            raise
        return _unsolved(x0, m, _INVALID_NUMBER, error)

    code = _ACCEPTABLE if is_acceptable else _CODES[result.status]
    times = [options.get(name, math.inf) for name in ("max_cpu_time", "max_wall_time", "maxtime")]
    if result.status is Status.TIME_LIMIT and times[0] == min(times):
        code = _CPU_TIME
    message = _STOPPED if result.status is Status.CALLBACK else result.message
    info = progress.iterate(result) | {"obj_val": sign * result.fun, "result": result}
    if "conflict" in result:
        info["conflict"] = [keywords.rows(result.conflict), result.conflict[-1]]
    return info["x"], info | {"status": code, "status_msg": message.encode()}


def _unsolved(x: np.ndarray, m: int, code: int, why: Exception) -> tuple[Any, dict[str, Any]]:
    info: dict[str, Any] = {"x": x, "g": np.full(m, np.nan), "obj_val": math.nan}
    info |= {"mult_g": np.zeros(m), "mult_x_L": np.zeros(x.size), "mult_x_U": np.zeros(x.size)}
    return x, info | {"status": code, "status_msg": str(why).encode(), "result": None}


def _finite(limits: Limits, options: dict[str, Any], name: str) -> Limits:
    lower, upper = limits
    lower = np.where(lower <= options.get("nlp_lower_bound_inf", -_INFINITY), -np.inf, lower)
    upper = np.where(upper >= options.get("nlp_upper_bound_inf", _INFINITY), np.inf, upper)
    return read_limits(lower, upper, lower.size, name)


def _setup_of(problem: Problem) -> _Setup:
    if problem._pdnmr_setup is None:
        raise RuntimeError("the problem is closed, or Problem.__init__ was never called")
    return problem._pdnmr_setup


def _progress_of(problem: Problem, method: str) -> Progress:
    if (progress := _setup_of(problem).progress) is None:
        raise RuntimeError(f"{method} can only be called during a call to solve")
    return progress


def _count(value: Any, name: str, least: int) -> int:
    if not (hasattr(value, "__index__") and value >= least):
        raise TypeError(f"{name} must be a whole number, {least} or more; got {value!r:.60}")
    return operator.index(value)


def _vector(values: Any, size: int, name: str, missing: float) -> np.ndarray:
    try:
        vector = np.full(size, missing) if values is None else np.ravel(values)
        if vector.dtype == object:
            vector = np.array([missing if each is None else each for each in vector])
        vector = vector.astype(float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers; got {values!r:.60}") from None
    if vector.size != size:
        raise ValueError(f"{name} has {vector.size} entries; expected {size}")
    return vector
