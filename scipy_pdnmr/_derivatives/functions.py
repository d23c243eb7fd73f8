"""The one place where the user's functions are called, checked and counted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._linalg.arrays import Array, Map, Space, copy, lazy, to_host
from .._linalg.matrices import Dense, Matrix, Pattern
from .calls import Calls
from .returns import as_matrix, as_vector, is_operator, precision
from .traits import traits_of


@dataclass(eq=False)
class Function:
    """The objective, or one constraint object. Every call gets its own copy of x.

    Much engineering code runs its model in the objective, and lets the other functions read the
    results. So, as in SLSQP, a derivative is asked for only at the point last evaluated.
    """

    name: str  # "" for the objective, else such as "constraints[0]"
    space: Space
    fun: Callable[..., Any]
    jac: Any = None  # a callable, the name of a difference scheme, or None
    hess: Any = None  # the same, or a HessianUpdateStrategy
    hessp: Any = None  # a callable, or None
    args: tuple[Any, ...] = ()
    size: int | None = None
    constant: Matrix | None = None  # the Jacobian of a linear function
    relative_step: Any = None
    sparsity: Any = None
    calls: Calls = field(default_factory=Calls)
    leader: "Function | None" = None  # the objective, if it must be called first
    names: Sequence[str] = ()  # of its rows, as the modelling tool has them

    eps: float = 0.0  # its precision, if that is coarser than that of doubles
    grain: Array = None  # of its first values, while `eps` is a guess from their few digits
    noise: Array | float = 0.0  # in each value, as measured
    blur: float = 0.0  # the same, relative to its variation along one unknown
    bends: Any = None  # a model of each row's second derivative in each unknown
    is_coloured: bool = False  # a few values give its whole Jacobian
    triangular: bool | None = None  # whether `hess` returns one triangle, once that is known
    has_curvature: bool = False  # its Hessian has been finite
    faulty: bool = False  # and later was not
    pattern: Pattern | None = None  # of the last Jacobian
    last: Array = None  # where it was last evaluated
    nfev: int = 0
    njev: int = 0
    nhev: int = 0

    def label(self, part: str) -> str:
        return f"{self.name}.{part}" if self.name else part

    @lazy
    def is_pure(self) -> bool:
        return self.constant is not None or traits_of(self.fun).pure

    def value(self, x: Array) -> Array:
        if self.constant is not None:
            return self.constant.dot(x)
        return self.calls(self.bare_value, x)

    def bare_value(self, x: Array, is_complex: bool = False) -> Array:
        """For a caller that makes many calls within one of `calls`."""
        self.nfev += 1
        self.last = self.calls.x = x
        value = self.read(self.fun(copy(x), *self.args), is_complex)
        if self.grain is not None and not (is_complex or _fits_single(value)):
            # It is no float32 model after all. Large terms had cancelled, and their rounding stays.
            self.eps, self.noise, self.grain = 0.0, self.noise + self.grain, None
        return value

    def portable(self) -> Map:
        """fun(x, *args), in a form that can be sent to another process."""
        return partial(_own_value, self.fun, self.args)

    def read(self, value: Any, is_complex: bool = False) -> Array:
        if is_complex:
            return np.array(_on_host(value)).ravel()
        if self.nfev == 1:
            self.eps = max(precision(value), traits_of(self.fun).eps)
        if self.size == 1 and self.space.on_host and isinstance(value, float):
            return np.array([value], self.space.dtype)
        if self.name and getattr(value, "ndim", 1) > 1:  # SLSQP takes rows in any shape
            value = as_vector(value, None, self.label("fun"), self.space)
        vector = as_vector(value, self.size, self.label("fun"), self.space)
        self.size = vector.shape[0]
        return vector

    def visit(self, x: Array) -> None:
        """Make x the point of the last calls, of the objective and of this function."""
        if self.is_pure or self.last is x is self.calls.x:
            return
        if self.leader is not None:
            self.leader.visit(x)
        self.value(x)

    def jacobian(self, x: Array) -> Matrix:
        """From the user's `jac`; for the objective, one row."""
        if self.constant is not None:
            return self.constant
        self.visit(x)
        self.njev += 1
        return self.calls(self._jacobian, x)

    def _jacobian(self, x: Array) -> Matrix:
        value = self.jac(copy(x), *self.args)
        if self.njev == 1:
            self.eps = max(self.eps, precision(value))
        if not self.name:
            return Dense(as_vector(value, x.shape[0], "jac", self.space)[None, :], self.space)
        shape = self.size or 0, x.shape[0]
        J = as_matrix(value, shape, self.label("jac"), self.space, self.pattern)
        self.pattern = J.pattern
        if is_operator(value):
            J.dot, J.tdot = partial(self.calls.timed, J.dot), partial(self.calls.timed, J.tdot)
        return J

    @property
    def has_jacobian(self) -> bool:
        return self.constant is not None or callable(self.jac)

    @property
    def has_cheap_jacobian(self) -> bool:
        return self.has_jacobian or self.is_coloured

    @property
    def has_hessian(self) -> bool:
        return (callable(self.hess) or self.hessp is not None) and not self.faulty


Term = tuple[Function, Array]  # a function and the weights of its rows


def _own_value(fun: Callable[..., Any], args: tuple[Any, ...], x: Array) -> Any:
    value = fun(x, *args)
    return value.copy() if isinstance(value, np.ndarray | list) else value


def _on_host(value: Any) -> Any:
    return list(map(_on_host, value)) if isinstance(value, list | tuple) else to_host(value)


def _fits_single(values: np.ndarray) -> bool:
    with np.errstate(all="ignore"):  # the user's settings are in force
        return not np.any(abs(values - values.astype(np.float32)) > 0)
