"""Dresses a differentiation engine as the arguments of `minimize`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint
from scipy.sparse.linalg import LinearOperator

from .._derivatives.functions import Fusable
from .._linalg.arrays import Array, Map, lazy, to_host


class Engine(ABC):
    """Functions of a flat vector, with vectors as values. Number 0 is the objective."""

    x0: Array
    sizes: list[int]

    @abstractmethod
    def __init__(self, functions: list[Callable[[Any], Any]], x0: Any) -> None: ...

    @abstractmethod
    def array(self, values: Any) -> Array: ...

    @abstractmethod
    def unflatten(self, x: Array) -> Any: ...

    @abstractmethod
    def value(self, i: int, x: Array) -> Array: ...

    @abstractmethod
    def matrix(self, i: int, x: Array) -> Array: ...

    @abstractmethod
    def products(self, i: int, x: Array) -> tuple[Map, Map]:
        """With the Jacobian and with its transpose."""

    @abstractmethod
    def hessian(self, x: Array, weights: dict[int, Array]) -> Map:
        """The product with the Hessian of a weighted sum of some of the functions."""

    def call(self, function: Map, u: Any) -> Array:
        """Answer in the library in which the question came."""
        value = function(self.array(u))
        return to_host(value) if isinstance(u, np.ndarray | list | tuple) else value


class Keywords(dict[str, Any]):
    def __init__(self, engine: Engine, **keywords: Any) -> None:
        super().__init__(keywords)
        self._engine = engine

    def unflatten(self, x: Any) -> Any:
        """The parameters that the flat vector x stands for, in their first shape."""
        return self._engine.unflatten(self._engine.array(x))


class _Operator(LinearOperator):
    """A SciPy operator that lets device arrays pass."""

    def __init__(self, engine: Engine, shape: tuple[int, int], maps: Callable[[], Any]) -> None:
        super().__init__(float, shape)
        self.engine, self._make = engine, maps

    @lazy
    def _maps(self) -> tuple[Map, Map]:
        return self._make()

    def _matvec(self, p: Array) -> Array:
        return self.engine.call(self._maps[0], p.reshape(-1))

    def _rmatvec(self, u: Array) -> Array:
        return self.engine.call(self._maps[1], u.reshape(-1))

    def matvec(self, x: Array) -> Array:
        return self._matvec(x) if getattr(x, "ndim", 0) == 1 else super().matvec(x)

    def rmatvec(self, x: Array) -> Array:
        return self._rmatvec(x) if getattr(x, "ndim", 0) == 1 else super().rmatvec(x)


class _Hessian(_Operator, Fusable):
    """Linearises at its first product, so that the parts of a Lagrangian can be joined before."""

    def __init__(self, engine: Engine, x: Array, weights: dict[int, Array]) -> None:
        super().__init__(engine, x.shape * 2, lambda: (engine.hessian(x, weights),) * 2)
        self.x, self.weights = x, weights

    def fuse(self, other: Any) -> "_Hessian | None":
        if not isinstance(other, _Hessian) or other.engine is not self.engine:
            return None
        if self.weights.keys() & other.weights.keys():
            return None
        return _Hessian(self.engine, self.x, self.weights | other.weights)


def make_keywords(
    kind: type[Engine], fun: Any, x0: Any, eq: Any, ineq: Any, jacobian: str, on_device: bool
) -> Keywords:
    if jacobian not in ("auto", "matrix", "operator"):
        raise ValueError(f"jacobian must be 'auto', 'matrix' or 'operator'; got {jacobian!r}")
    named = {"fun": fun} | {k: c for k, c in (("eq", eq), ("ineq", ineq)) if c is not None}
    for name, function in named.items():
        if not callable(function):
            raise ValueError(f"{name} must be callable; got {function!r:.60}")
    engine = kind(list(named.values()), x0)
    if engine.sizes[0] != 1:
        raise ValueError(f"fun returned {engine.sizes[0]} values; expected one")
    n, one = engine.x0.shape[0], engine.array([1.0])

    def constraint(i: int, upper: float) -> NonlinearConstraint:
        m = engine.sizes[i]
        explicit = m <= 256 or m * n <= 100_000 if jacobian == "auto" else jacobian == "matrix"

        def jac(x: Any) -> Any:
            if explicit:
                return engine.call(lambda y: engine.matrix(i, y), x)
            at = engine.array(x)
            return _Operator(engine, (m, n), lambda: engine.products(i, at))

        return NonlinearConstraint(
            lambda x: engine.call(lambda y: engine.value(i, y), x),
            0.0,
            upper,
            jac=jac,
            hess=lambda x, v: _Hessian(engine, engine.array(x), {i: engine.array(v)}),
        )

    return Keywords(
        engine,
        fun=lambda x: engine.call(lambda y: engine.value(0, y), x)[0],
        x0=engine.x0 if on_device else np.array(to_host(engine.x0), dtype=float),
        jac=lambda x: engine.call(lambda y: engine.matrix(0, y), x)[0],
        hess=lambda x: _Hessian(engine, engine.array(x), {0: one}),
        constraints=[
            constraint(i, 0.0 if name == "eq" else np.inf) for i, name in enumerate(named) if i
        ],
    )
