"""Lets the host, where derivatives of a solution are found, call functions written for a device."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import array_api_compat as compat
import numpy as np
from scipy import sparse
from scipy.optimize import NonlinearConstraint

from .._derivatives.foreign import sparse_library, to_scipy
from .._derivatives.returns import is_operator
from .._derivatives.traits import traits_of
from .._interface.placement import read_x0
from .._linalg.arrays import Space, to_host


def _is_foreign(array: Any) -> bool:
    return compat.is_array_api_obj(array) and not isinstance(array, np.ndarray | np.generic)


def like(theta: Any, numbers: np.ndarray, result: Any) -> Any:
    """The numbers in theta's library, if that and the run were both on a device."""
    is_placed = _is_foreign(theta) and isinstance(result, Mapping) and _is_foreign(result.get("x"))
    if not (is_placed and to_host(theta).dtype.kind == "f"):
        return numbers
    space = Space(theta)
    return space.xp.reshape(space.array(numbers.ravel()), numbers.shape)


def on_host(keywords: Mapping[str, Any], result: Any) -> Mapping[str, Any]:
    """Keywords whose functions take NumPy's arrays, and pass on those that the run gave them."""
    x = result.get("x") if isinstance(result, Mapping) else None
    backend = (keywords.get("options") or {}).get("backend")
    if not (_is_foreign(x) or (x is not None and backend == "cupy")):
        return keywords
    space, given = Space(read_x0(x, True, backend)), keywords.get("constraints")
    found = dict(keywords) | _hosted(keywords, space, fun=1, jac=1, hess=1, hessp=2)
    if given is not None:
        many = np.iterable(given) and not isinstance(given, Mapping)
        found["constraints"] = [_constraint(each, space) for each in (given if many else [given])]
    return found


def _constraint(item: Any, space: Space) -> Any:
    if isinstance(item, Mapping):
        return dict(item) | _hosted(item, space, fun=1, jac=1)
    item = copy.copy(item)
    if isinstance(item, NonlinearConstraint):
        vars(item).update(_hosted(vars(item), space, fun=1, jac=1, hess=2))
    return item


def _hosted(parts: Mapping[str, Any], space: Space, **vectors: int) -> dict[str, Any]:
    """`vectors` names the functions, each with the number of its arguments that are vectors."""
    if traits_of(parts.get("fun")).pure:  # our own answer in the library of the question
        return {}

    def placed(vector: np.ndarray) -> Any:
        return space.exact(vector) if np.iscomplexobj(vector) else space.array(vector)

    def wrapped(function: Callable[..., Any], k: int) -> Callable[..., Any]:
        return lambda *args: _brought(function(*map(placed, args[:k]), *args[k:]), space)

    return {
        name: wrapped(parts[name], k) for name, k in vectors.items() if callable(parts.get(name))
    }


def _brought(value: Any, space: Space) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_brought(item, space) for item in value)
    if is_operator(value):
        return _Operator(value, space)
    if sparse_library(value):
        return to_scipy(value)
    return value if sparse.issparse(value) or not _is_foreign(value) else to_host(value)


class _Operator:
    """It has the attributes of the user's, which for a Hessian may be `matvec` alone."""

    def __init__(self, operator: Any, space: Space) -> None:
        self._operator, self._space = operator, space

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._operator, name)
        if name not in ("matvec", "rmatvec"):
            return found
        return lambda p: _brought(found(self._space.array(p)), self._space)
