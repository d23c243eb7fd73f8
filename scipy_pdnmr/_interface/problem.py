"""Builds the model from `minimize`'s arguments, and checks it at the start."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._derivatives.functions import Function
from .._derivatives.model import Aids, UserEvaluation, UserModel
from .._linalg.arrays import Array, Space, is_finite, to_host
from .._model.model import Limits
from .._model.sides import pushed_inside
from .constraints import Constraint, checked, read_constraints
from .limits import read_bounds, read_limits


def read_objective(
    fun: Callable[..., Any], args: Any, jac: Any, hess: Any, hessp: Any, space: Space
) -> Function:
    args = args if isinstance(args, tuple) else (args,)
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
    push: float,
) -> UserEvaluation:
    """The model at the start, which lies inside the bounds by the share `push`."""
    space, n = objective.space, x0.shape[0]
    box = Limits(*_representable(*read_bounds(bounds, n), x0), space)
    given = read_constraints(constraints, n, space)
    functions = [constraint.function for constraint in given]
    for function in (objective, *functions):
        if function.relative_step is None:
            function.relative_step = relative_step

    def inside(by: float) -> Array:
        if not box.any_finite:
            return x0
        x = to_host(x0)
        # An entry that is inside already may be small for a reason.
        stays = x == pushed_inside(x, box.host_lower, box.host_upper, max(1e-10, 100 * space.eps))
        return space.array(np.where(stays, x, pushed_inside(x, box.host_lower, box.host_upper, by)))

    x = inside(push)
    values = {id(function): function.value(x) for function in functions}
    rows, kept = _rows(given, space)
    model = UserModel(objective, functions, box, rows, kept, aids)
    start = model.at(x)
    start.values = values
    for by in (1e-2 * push, 1e-5 * push, 1e-10 * push, 0.0) if box.any_finite else ():
        if start.allowed:
            break
        start = model.at(inside(by))
    _check_start(start, kept)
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
        # A slack has no room in a range of a few floats.
        high = np.where(high - low < 8 * space.eps * abs(low), low, high)
        lower.append(low)
        upper.append(high)
        kept.append(np.ravel(keep).astype(bool) & (low < high))
    return Limits(np.concatenate(lower), np.concatenate(upper), space), np.concatenate(kept)


def name_row(model: UserModel, row: int) -> str:
    for function, rows in zip(model.constraints, model.slices, strict=True):
        if row < rows.stop:
            return function.name + (f", row {row - rows.start}" if function.size != 1 else "")
    raise IndexError(row)


def _check_start(start: UserEvaluation, kept: np.ndarray) -> None:
    model = start.model

    def check_value(function: Function) -> None:
        if not is_finite(start.value(function)):
            value = to_host(start.value(function))
            i = int(np.argmin(np.isfinite(value)))
            where = f" in row {i}" if value.size > 1 else ""
            raise ValueError(
                f"{function.label('fun')} returned {value[i]}{where} at the start; "
                "choose an x0 at which it is finite"
            )

    for function in model.constraints:
        check_value(function)
    if not start.allowed:
        row = int(np.argmax(kept & (to_host(model.rows.excess(start.c)) != 0)))
        raise ValueError(f"x0 breaks {name_row(model, row)}, which has keep_feasible=True")
    check_value(model.objective)
    for function in model.functions:
        J = start.jacobian(function)
        if not (J.is_finite() and is_finite(J.tdot(model.space.full(J.shape[0], 1.0)))):
            source = function.label("jac" if function.has_jacobian else "fun")
            what = "returned values" if function.has_jacobian else "has differences"
            raise ValueError(f"{source} {what} that are not finite at the start")
