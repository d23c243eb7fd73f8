"""Dresses a differentiation engine as the arguments of `minimize`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint

from .._derivatives.traits import Share, Traits
from .._linalg.arrays import to_host
from ._bounds import flat_bounds
from ._engine import Engine
from ._jacobian import Jacobian
from ._operators import hessian


class Keywords(dict[str, Any]):
    def __init__(self, engine: Engine, **keywords: Any) -> None:
        super().__init__(keywords)
        self._engine = engine

    def unflatten(self, x: Any) -> Any:
        """The parameters that the flat vector x stands for, in their first shape."""
        return self._engine.unflatten(self._engine.array(x))


def make_keywords(
    kind: Callable[..., Engine],
    fun: Any,
    x0: Any,
    eq: Any,
    ineq: Any,
    bounds: Any,
    args: Any,
    jacobian: str,
    on_device: bool,
) -> Keywords:
    if jacobian not in ("auto", "matrix", "operator"):
        raise ValueError(f"jacobian must be 'auto', 'matrix' or 'operator'; got {jacobian!r}")
    named = {"fun": fun} | {k: c for k, c in (("eq", eq), ("ineq", ineq)) if c is not None}
    for name, function in named.items():
        if not callable(function):
            raise ValueError(f"{name} must be callable; got {function!r:.60}")
    args = args if isinstance(args, tuple) else (args,)
    engine = kind({name: _with_args(function, args) for name, function in named.items()}, x0)
    if engine.sizes[0] != 1:
        raise ValueError(f"fun returned {engine.sizes[0]} values; expected one")
    lower, upper = flat_bounds((None, None) if bounds is None else bounds, engine)
    curved, lagrangian = engine.examine(lower, upper), partial(hessian, engine)

    def values(i: int) -> Callable[[Any], Any]:
        def value(x: Any) -> Any:
            vector = engine.call(lambda y: engine.value(i, y), x)
            return vector if i else vector[0]

        value._pdnmr_traits = Traits(pure=True, eps=engine.eps[i])  # type: ignore[attr-defined]
        return value

    def constraint(i: int, upper: float) -> NonlinearConstraint:
        jac, hess = Jacobian(engine, i, jacobian), Share(lagrangian, i)
        return NonlinearConstraint(values(i), 0.0, upper, jac, hess if curved[i] else None)

    return Keywords(
        engine,
        fun=values(0),
        x0=engine.x0 if on_device else np.array(to_host(engine.x0), dtype=float),
        jac=lambda x: engine.call(lambda y: engine.matrix(0, y), x)[0],
        hess=Share(lagrangian, 0) if curved[0] else None,
        constraints=[
            constraint(i, 0.0 if name == "eq" else np.inf) for i, name in enumerate(named) if i
        ],
        # Without the key, the caller is free to give `minimize` flat bounds.
        **({} if bounds is None else {"bounds": Bounds(lower, upper)}),
    )


def _with_args(function: Callable[..., Any], args: tuple[Any, ...]) -> Callable[..., Any]:
    return lambda parameters, *data: function(parameters, *data, *args)
