"""Builds the model from `minimize`'s arguments, and checks it at the start."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._derivatives.functions import Function
from .._derivatives.model import UserEvaluation, UserModel
from .._derivatives.noise import find_single_precision
from .._derivatives.samples import Aids
from .._linalg.arrays import Array, Space, is_finite, join, to_host
from .._model.lengths import PUSH
from .._model.model import Limits
from .._model.sides import pushed_start
from .constraints import Constraint, checked, names_of, read_constraints
from .limits import read_bounds, read_limits

_NAMED = 5  # limits in one message
_NARROWEST = 8  # floats in a range, below which a slack has no room


def read_objective(
    fun: Callable[..., Any], args: Any, jac: Any, hess: Any, hessp: Any, space: Space
) -> Function:
    args = args if isinstance(args, tuple) else (args,)
    if not space.on_host and type(fun).__name__ == "MemoizeJac":
        # SciPy's wrapper for jac=True would copy x with NumPy, which a GPU's arrays refuse.
        fun, jac = getattr(fun, "fun"), True  # noqa: B009
    if jac is True:
        both = _Both(fun)
        fun, jac = both.value, both.gradient
    hessp = hessp if hess is None else None
    return checked(Function("", space, fun, jac, hess, hessp, args, size=1))


class _Both:
    """Splits a function that returns the value and the gradient together."""

    def __init__(self, fun: Callable[..., Any]) -> None:
        self.fun = fun
        self.x: Array = None
        self.latest: Any = None

    def value(self, x: Array, *args: Any) -> Any:
        self.x = x + 0
        value, self.latest = self.fun(x, *args)
        return value

    def gradient(self, x: Array, *args: Any) -> Any:
        if self.x is None or float(abs(x - self.x) @ abs(x - self.x)) != 0:
            self.value(x, *args)
        return self.latest


def build_model(
    objective: Function,
    x0: Array,
    bounds: Any,
    constraints: Any,
    aids: Aids,
    relative_step: np.ndarray | None,
    push: float | None,
) -> UserEvaluation:
    """The model at the start, which lies inside the bounds by the share `push`.

    With a `push` of zero it stays on them, unless a function is undefined there. With None it
    stays in any case, since an earlier run has been there.
    """
    space, n = objective.space, x0.shape[0]
    box = Limits(*_representable(*read_bounds(bounds, n), x0), space)
    given = read_constraints(constraints, n, space)
    for function in (objective, *(constraint.function for constraint in given)):
        function.calls = objective.calls
        if function.relative_step is None:
            function.relative_step = relative_step
    touches = not (push or any(np.any(constraint.keep_feasible) for constraint in given))
    x = box.nearest(x0)
    if push is not None and touches and np.any(((x == box.lower) | (x == box.upper)) & ~box.equal):
        objective.calls.silent = True
        try:
            return check_derivatives_at(_start(objective, given, box, aids, [x], touches))
        except Exception:  # one that is not about the bound comes again inside
            pass
        finally:
            objective.calls.silent = False
    elif push is None or touches or not box.any_finite:
        return _start(objective, given, box, aids, [x], touches)
    points = pushed_start(x, box.host_lower, box.host_upper, push or PUSH, space)
    return _start(objective, given, box, aids, points, touches)


def _start(
    objective: Function,
    given: list[Constraint],
    box: Limits,
    aids: Aids,
    points: Iterable[Array],
    touches_bounds: bool,
) -> UserEvaluation:
    """At the first point that meets the keep_feasible rows, and where all values are finite.

    Only calls tell the rows' number.
    """
    functions = [constraint.function for constraint in given]
    guards = [constraint for constraint in given if np.any(constraint.keep_feasible)]
    for x in points:
        values, allowed = {each.function: each.function.value(x) for each in guards}, True
        if guards:
            rows, kept = _rows(guards, objective.space)
            allowed = not np.any(to_host(rows.excess(join(*values.values())))[kept])
        if allowed:
            values |= {f: f.value(x) for f in (objective, *functions) if f not in values}
            if all(map(is_finite, values.values())):
                break
    values |= {f: f.value(x) for f in functions if f not in values}
    model = UserModel(objective, functions, box, *_rows(given, objective.space), aids)
    start = model.at(x)
    model.touches_bounds, start.values = touches_bounds, values
    _check_values(start)
    find_single_precision(start)
    return start


def _representable(lower: np.ndarray, upper: np.ndarray, x0: Array) -> tuple[Any, Any]:
    """The bounds rounded inward to the float type of x0."""
    if "float32" not in str(x0.dtype):
        return lower, upper
    low, high = lower.astype(np.float32), upper.astype(np.float32)
    low = np.where((low < lower) & (lower < upper), np.nextafter(low, np.float32(np.inf)), low)
    high = np.where((high > upper) & (lower < upper), np.nextafter(high, np.float32(-np.inf)), high)
    return low.astype(float), np.maximum(low, high).astype(float)


def _rows(constraints: list[Constraint], space: Space) -> tuple[Limits, np.ndarray]:
    lower, upper, kept = [np.zeros(0)], [np.zeros(0)], [np.zeros(0, dtype=bool)]
    for function, lb, ub, keep in constraints:
        size = function.size or 0
        low, high = read_limits(lb, ub, size, function.name)
        if np.size(keep) not in (1, size):
            raise ValueError(
                f"{function.name}.keep_feasible has shape {np.shape(keep)}; expected ({size},)"
            )
        high = np.where(high - low < _NARROWEST * space.eps * abs(low), low, high)
        lower.append(low)
        upper.append(high)
        kept.append(np.ravel(keep).astype(bool) & (low < high))
    return Limits(np.concatenate(lower), np.concatenate(upper), space), np.concatenate(kept)


def name_row(model: UserModel, row: int) -> str:
    for function, rows in model.slices.items():
        if row < rows.stop and function.names:
            return function.names[row - rows.start]
        if row < rows.stop:
            return function.name + (f", row {row - rows.start}" if function.size != 1 else "")
    raise IndexError(row)


def name_limits(model: UserModel, chosen: Array) -> str:
    """The first few of those that a mask over the rows and then the bounds marks, and a count."""
    places, m = np.flatnonzero(to_host(chosen)).tolist(), model.rows.size
    unknowns = names_of(model.objective.fun)

    def name_bound(j: int) -> str:
        return "the bound on " + (unknowns[j] if unknowns else f"x[{j}]")

    names = [name_row(model, i) if i < m else name_bound(i - m) for i in places[:_NAMED]]
    return "; ".join(names + [f"and {len(places) - _NAMED} more"] * (len(places) > _NAMED))


def _check_values(start: UserEvaluation) -> None:
    model = start.model

    def check_value(function: Function) -> None:
        if not is_finite(start.value(function)):
            value = to_host(start.value(function))
            i = int(np.argmin(np.isfinite(value)))
            where = f" in row {i}" if value.size > 1 else ""
            fault = f"{function.label('fun')} returned {value[i]}{where}"
            if function.names:
                fault = f"{function.names[i]} is {value[i]}"
            raise ValueError(f"{fault} at the start; choose an x0 at which it is finite")

    for function in model.constraints:
        check_value(function)
    if not start.allowed:
        row = int(np.argmax(model.kept & (to_host(model.rows.excess(start.c)) != 0)))
        raise ValueError(f"x0 breaks {name_row(model, row)}, which has keep_feasible=True")
    check_value(model.objective)


def check_derivatives_at(start: UserEvaluation) -> UserEvaluation:
    model = start.model
    for function in model.functions:
        J = start.jacobian(function)
        if not (J.is_finite() and is_finite(J.tdot(model.space.full(J.shape[0], 1.0)))):
            source = function.label("jac" if function.has_jacobian else "fun")
            what = "returned values" if function.has_jacobian else "has differences"
            raise ValueError(f"{source} {what} that are not finite at the start")
    return start
