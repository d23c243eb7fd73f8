"""The two entry points."""

import multiprocessing
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._derivatives.model import Aids, UserEvaluation
from .._errors import OutOfTime
from .._linalg.arrays import Array, Space
from .._run.monitor import Monitor
from .._run.run import run
from .._run.status import Status
from .observer import Observer
from .options import Options, per_variable, read_options
from .placement import read_x0
from .problem import build_model, check_derivatives_at, read_objective
from .result import ResultBuilder, moved_to_host
from .settings import first_push, make_projectors, make_scaled, make_settings, with_noise


class _Method:
    """Primal-dual inexact Newton-MR, as a ``method`` for `scipy.optimize.minimize`.

    Pass it as ``method=pdnmr``; SciPy calls it with the arguments of ``minimize`` and with each
    entry of ``options`` as a keyword. It computes in NumPy's float64.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from scipy_pdnmr import pdnmr
    >>> circle = {"type": "eq", "fun": lambda x: x @ x - 25}
    >>> result = minimize(lambda x: 3 * x[0] + 4 * x[1], [1, 0], method=pdnmr, constraints=circle)
    >>> result.x.round(4)
    array([-3., -4.])
    """

    __name__ = "pdnmr"

    def __call__(
        self,
        fun: Callable[..., Any],
        x0: Any,
        args: Any = (),
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Any = None,
        **options: Any,
    ) -> OptimizeResult:
        return _run(fun, x0, args, jac, hess, hessp, bounds, constraints, callback, options, False)

    @property
    def method(self) -> "_Method":
        return self

    def lower(self) -> str:
        """The name under which `scipy.optimize.shgo` looks up a custom method."""
        return "_custom"

    def __repr__(self) -> str:
        return "pdnmr"

    def __reduce__(self) -> str:
        return "pdnmr"


pdnmr = _Method()
pdnmr.__module__ = "scipy_pdnmr"  # pickles name the public module


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Any = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise in the array library, device and float type of `x0`.

    The arguments are those of `scipy.optimize.minimize`, which converts `x0` to NumPy and so
    cannot pass a device array on. The functions receive arrays like `x0`. `method` may be left
    out, or be `pdnmr`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        Its arrays are in the library and on the device of `x0`.
    """
    if not (method is None or method is pdnmr or method == "pdnmr"):
        raise ValueError(f"method must be None or pdnmr; got {method!r}")
    options = {"tol": tol, **(options or {})}
    return _run(fun, x0, args, jac, hess, hessp, bounds, constraints, callback, options, True)


def _run(
    fun: Callable[..., Any],
    x0: Any,
    args: Any,
    jac: Any,
    hess: Any,
    hessp: Any,
    bounds: Any,
    constraints: Any,
    callback: Any,
    given: Mapping[str, Any],
    keep_type: bool,
) -> OptimizeResult:
    started, options = time.perf_counter(), read_options(given)
    x0 = read_x0(x0, keep_type, options.backend)
    n, objective = x0.shape[0], read_objective(fun, args, jac, hess, hessp, Space(x0))
    workers = None if objective.has_jacobian else options.workers
    with (
        _UserErrors(),
        _mapper(workers) as mapper,
        closing(Observer(callback, options)) as observer,
    ):
        aids = Aids(
            options.finite_diff,
            per_variable(options.eps, n, "eps"),
            mapper,
            options.jac_preconditioner,
            options.hess_preconditioner,
        )
        step = per_variable(options.finite_diff_rel_step, n, "finite_diff_rel_step")
        with np.errstate(all="ignore"):  # the run tests its numbers; the user's code is exempt
            push = first_push(options, x0)
            start = build_model(objective, x0, bounds, constraints, aids, step, push)
            result = _solve(start, x0, options, observer, bounds is not None, started)
    observer.summarise(result)
    return result


def _solve(
    start: UserEvaluation,
    x0: Array,
    options: Options,
    observer: Observer,
    has_bounds: bool,
    started: float,
) -> OptimizeResult:
    model, projectors = start.model, make_projectors(options, start.model, started)
    results, monitor = ResultBuilder(model, projectors, has_bounds, started), None

    def finish(status: Status) -> OptimizeResult:
        model.calls.deadline = np.inf  # the result itself may need a product with J
        result = results.final(monitor, status) if monitor else results.unbegun(start, status)
        if observer.history is not None:
            result.history = observer.history
        return moved_to_host(result) if options.backend == "cupy" else result

    try:
        model.calls.deadline = started + options.maxtime
        start = with_noise(options, check_derivatives_at(start))
        settings = make_settings(options, start, x0, started)
        scaled = make_scaled(options, start, settings.plan.surveys)
        monitor = Monitor(scaled, settings, observer.watching(results))
        status = run(monitor, projectors)
        # As SLSQP does, leave the user's model in the state that belongs to the answer.
        model.objective.visit(monitor.best.evaluation.x)
    except OutOfTime:
        status = Status.TIME_LIMIT
    except BaseException as error:
        if isinstance(getattr(error, "result", None), OptimizeResult | None):
            with suppress(AttributeError):
                error.result = finish(Status.INTERRUPTED)  # type: ignore[attr-defined]
        raise
    return finish(status)


class _UserErrors:
    """Undoes Python's wrapping of a StopIteration that a user's function raised in a generator."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: Any, trace: Any) -> None:
        wrapped = kind is RuntimeError and error.args == ("generator raised StopIteration",)
        if wrapped and isinstance(error.__cause__, StopIteration):
            raise error.__cause__ from None


@contextmanager
def _mapper(workers: Any) -> Iterator[Callable[..., Iterable[Any]] | None]:
    if workers is None or callable(workers):
        yield workers
    elif workers == 1:
        yield None
    else:
        with multiprocessing.Pool(None if workers == -1 else int(workers)) as pool:
            yield pool.imap
