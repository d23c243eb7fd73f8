"""What the package's own front ends know about the functions that they make."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._linalg.arrays import Array


class Traits(NamedTuple):
    pure: bool = False  # no call depends on an earlier one, so the order of calls is free
    eps: float = 0.0  # the precision that it computes in, if its returned type hides that


def traits_of(function: Any) -> Traits:
    """The attribute `_pdnmr_traits` of a callable, or of the object whose method it is."""
    owner = getattr(function, "__self__", function)
    traits = getattr(owner, "_pdnmr_traits", None)
    return traits if isinstance(traits, Traits) else Traits()


class Share(NamedTuple):
    """A `hess` that is one term of a Lagrangian. A run asks for all its terms in one call."""

    lagrangian: Callable[[Array, dict[int, Any]], Any]  # takes the weights by their terms
    term: int  # 0 for the objective

    def __call__(self, x: Array, weights: Any = (1.0,)) -> Any:
        return self.lagrangian(x, {self.term: weights})
