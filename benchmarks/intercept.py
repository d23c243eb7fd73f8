"""Puts a library's own calls of `minimize` to pdnmr too, and measures both answers."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.optimize import Bounds, OptimizeResult
from scipy.optimize import minimize as scipy_minimize  # a name that the patching leaves alone

from scipy_pdnmr import pdnmr

from .measure import cpu_seconds, timed
from .referee import violation

Call = dict[str, Any]  # the arguments of minimize


@dataclass
class Answer:
    message: str
    success: bool = False
    raised: bool = False
    f: float = np.nan
    violation: float = np.nan
    evaluations: int = 0  # of the objective and its gradient
    seconds: float = 0.0


def _violation(call: Call, x: np.ndarray) -> float:
    rows, box = call.get("constraints") or [], call.get("bounds")
    limited = []
    for row in rows if isinstance(rows, list | tuple) else [rows]:
        if isinstance(row, dict):
            high = 0 if row["type"] == "eq" else np.inf
            limited.append((row["fun"](x, *row.get("args", ())), 0, high))
        else:
            limited.append((row.A @ x if hasattr(row, "A") else row.fun(x), row.lb, row.ub))
    if isinstance(box, Bounds):
        limited.append((x, box.lb, box.ub))
    elif box is not None:
        ends = np.array(box, dtype=float)  # None becomes NaN
        limited.append((x, *np.where(np.isnan(ends), [-np.inf, np.inf], ends).T))
    return float(np.max([violation(*map(np.ravel, entry)) for entry in limited], initial=0.0))


def _solve(call: Call) -> tuple[OptimizeResult, Answer]:
    calls = 0

    def counted(function: Callable[..., Any]) -> Callable[..., Any]:
        def evaluate(*arguments: Any) -> Any:
            nonlocal calls
            calls += 1
            return function(*arguments)

        return evaluate

    functions = {key: counted(call[key]) for key in ("fun", "jac") if callable(call.get(key))}
    result, seconds = timed(scipy_minimize, **call | functions, clock=cpu_seconds)
    args = call.get("args", ())
    f = call["fun"](result.x.copy(), *(args if isinstance(args, tuple) else (args,)))
    point = np.asarray(f).item(), _violation(call, result.x.copy())
    return result, Answer(str(result.message), bool(result.success), False, *point, calls, seconds)


@contextmanager
def both_solvers(limit: float) -> Iterator[list[tuple[Answer, Answer]]]:
    """Collects pdnmr's answer and SciPy's for each call. The caller gets SciPy's."""
    answers = []

    def stand_in(*args: Any, **keywords: Any) -> OptimizeResult:
        call = inspect.signature(scipy_minimize).bind(*args, **keywords).arguments
        options = {"maxtime": limit} | (call.get("options") or {})
        try:
            _, ours = _solve(call | {"method": pdnmr, "options": options, "callback": None})
        except Exception as error:
            ours = Answer(repr(error), raised=True)
        # SciPy goes last, since some callers read their answer from the last evaluation.
        result, theirs = _solve(call)
        answers.append((ours, theirs))
        return result

    with ExitStack() as patches:
        for module in list(sys.modules.values()):
            if getattr(module, "__dict__", {}).get("minimize") is scipy_minimize:
                patches.enter_context(patch.object(module, "minimize", stand_in))
        yield answers
