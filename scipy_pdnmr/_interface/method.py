"""The two entry points."""

import inspect
import multiprocessing
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from .._derivatives.model import UserEvaluation
from .._derivatives.samples import Aids
from .._linalg.arrays import Array, Space
from .job import Job
from .limits import read_bounds
from .observer import Observer
from .options import per_variable, read_options
from .placement import read_x0
from .problem import build_model, read_objective
from .reference import describe_options


class _Method:
    """Primal-dual inexact Newton-MR, as a ``method`` for `scipy.optimize.minimize`.

    Pass it as ``method=pdnmr``; SciPy calls it with the arguments of ``minimize`` and with each
    entry of ``options`` as a keyword. It computes in NumPy's float64.

    Notes
    -----
    These are the options. None always means the default.

    {options}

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


if _Method.__doc__:  # python -OO drops it
    _Method.__doc__ = inspect.cleandoc(_Method.__doc__).replace("{options}", describe_options())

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
    out, or be `pdnmr`. ``help(pdnmr)`` lists the options.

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
    n, read = x0.shape[0], partial(read_objective, fun, args, jac, hess, hessp, Space(x0))
    workers = None if read().has_jacobian else options.workers
    # A second model may be built, and must not find an iterator used up.
    bounds = None if bounds is None else Bounds(*read_bounds(bounds, n))
    constraints = list(constraints) if isinstance(constraints, Iterator) else constraints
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

        def build(x: Array, push: float | None) -> UserEvaluation:
            objective = read()  # it notes the caller's error settings
            with np.errstate(all="ignore"):
                return build_model(objective, x, bounds, constraints, aids, step, push)

        result = Job(build, x0, bounds, options, observer, started).solve()
    observer.summarise(result)
    return result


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
