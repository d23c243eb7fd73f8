"""What a differentiation library must provide."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._linalg.arrays import Array, Map, to_host


class Engine(ABC):
    """Functions of a flat vector, with vectors as values. Number 0 is the objective."""

    x0: Array
    template: Any  # the parameters as a tree
    sizes: list[int]
    eps: list[float]  # the precision of each function, if below double

    @abstractmethod
    def children(self, tree: Any) -> dict[Any, Any] | None:
        """The branches by their keys, in the order of the flat vector; None for a leaf."""

    @abstractmethod
    def examine(self, lower: np.ndarray, upper: np.ndarray) -> list[bool]:
        """Tell which functions have second derivatives. Raise if a first one is lost."""

    @abstractmethod
    def has_forward(self, i: int) -> bool:
        """Whether the first of `products` can be computed."""

    def has_reverse(self, i: int) -> bool:
        """Whether the second of `products` can be computed."""
        return True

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
        return to_host(value) if is_on_host(u) else value


def is_on_host(u: Any) -> bool:
    return isinstance(u, np.ndarray | list | tuple)
