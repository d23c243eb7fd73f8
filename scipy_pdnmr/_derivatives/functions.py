"""The one place where the user's functions are called, checked and counted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._linalg.arrays import Array, Map, Space, copy, is_finite
from .._linalg.matrices import Dense, Matrix
from .returns import as_matrix, as_product, as_vector, is_operator, precision
from .traits import traits_of


@dataclass
class Function:
    """The objective, or one constraint object. Every call gets its own copy of x."""

    name: str  # "" for the objective, else such as "constraints[0]"
    space: Space
    fun: Callable[..., Any]
    jac: Any = None  # a callable, the name of a difference scheme, or None
    hess: Any = None  # the same, or a HessianUpdateStrategy
    hessp: Callable[..., Any] | None = None
    args: tuple[Any, ...] = ()
    size: int | None = None
    constant: Matrix | None = None  # the Jacobian of a linear function
    relative_step: Any = None
    sparsity: Any = None
    eps: float = 0.0  # the precision of the returned type, if below double
    nfev: int = 0
    njev: int = 0
    nhev: int = 0

    def label(self, part: str) -> str:
        return f"{self.name}.{part}" if self.name else part

    def value(self, x: Array) -> Array:
        if self.constant is not None:
            return self.constant.dot(x)
        self.nfev += 1
        return self.checked(self.fun(copy(x), *self.args))

    def checked(self, value: Any) -> Array:
        if self.nfev == 1:
            self.eps = max(precision(value), traits_of(self.fun).eps)
        if self.name and getattr(value, "ndim", 1) > 1:  # SLSQP takes rows in any shape
            value = as_vector(value, None, self.label("fun"), self.space)
        vector = as_vector(value, self.size, self.label("fun"), self.space)
        self.size = vector.shape[0]
        return vector

    def jacobian(self, x: Array) -> Matrix:
        """From the user's `jac`; for the objective, one row."""
        if self.constant is not None:
            return self.constant
        assert self.size is not None
        self.njev += 1
        value, n = self.jac(copy(x), *self.args), x.shape[0]
        if self.njev == 1:
            self.eps = max(self.eps, precision(value))
        if self.name:
            return as_matrix(value, (self.size, n), self.label("jac"), self.space)
        return Dense(as_vector(value, n, "jac", self.space)[None, :], self.space)

    @property
    def has_jacobian(self) -> bool:
        return self.constant is not None or callable(self.jac)

    @property
    def has_hessian(self) -> bool:
        return callable(self.hess) or self.hessp is not None

    def raw_hessian(self, x: Array, weights: Array) -> Any:
        self.nhev += 1
        return self.hess(copy(x), copy(weights)) if self.name else self.hess(copy(x), *self.args)

    def hessian_product(self, x: Array) -> Map:
        def product(p: Array) -> Array:
            assert self.hessp is not None
            self.nhev += 1
            value = self.hessp(copy(x), copy(p), *self.args)
            vector = as_vector(value, x.shape[0], "hessp", self.space)
            return vector if self.nhev > 1 else _first(vector, "hessp")

        return product


Term = tuple[Function, Array]  # a function and the weights of its rows


class Fusable:
    """A Hessian operator that can take one product for itself and another together."""

    def fuse(self, other: Any) -> Any:
        """The operator for the sum, or None if `other` has nothing in common with this one."""
        raise NotImplementedError


def given_hessians(terms: list[Term], x: Array) -> tuple[list[Map], bool]:
    """The products of the functions that have a Hessian, and whether all are cheap."""
    products, n = [], x.shape[0]
    values: list[tuple[Function, Any]] = []
    for function, weights in terms:
        if not callable(function.hess):
            products.append(function.hessian_product(x))
            continue
        value = function.raw_hessian(x, weights)
        if values and isinstance(values[-1][1], Fusable):
            fused = values[-1][1].fuse(value)
            if fused is not None:
                values[-1] = values[-1][0], fused
                continue
        values.append((function, value))
    cheap = not products and not any(is_operator(value) for _, value in values)
    for f, value in values:
        products.append(as_product(value, (n, n), f.label("hess"), f.space))
        if f.nhev == 1 and not is_operator(value):
            _first(products[-1](f.space.full(n, 1.0)), f.label("hess"))
    return products, cheap


def _first(product: Array, name: str) -> Array:
    if not is_finite(product):
        raise ValueError(f"{name} returned values that are not finite at the start")
    return product


class Call:
    """fun(x, *args) as an object that can be sent to another process."""

    def __init__(self, function: Function) -> None:
        self.fun, self.args = function.fun, function.args

    def __call__(self, x: np.ndarray) -> Any:
        value = self.fun(x, *self.args)
        return value.copy() if isinstance(value, np.ndarray | list) else value
