"""What the package's own front ends know about the functions that they make."""

from typing import Any, NamedTuple


class Traits(NamedTuple):
    pure: bool = False  # no call depends on an earlier one, so the order of calls is free
    eps: float = 0.0  # the precision that it computes in, if its returned type hides that


def traits_of(function: Any) -> Traits:
    """The attribute `_pdnmr_traits` of a callable, or of the object whose method it is."""
    owner = getattr(function, "__self__", function)
    traits = getattr(owner, "_pdnmr_traits", None)
    return traits if isinstance(traits, Traits) else Traits()
