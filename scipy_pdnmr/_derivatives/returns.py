"""Checks what the user's functions return, and turns it into the run's own arrays."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from .._linalg.arrays import Array, Space, copy
from .._linalg.gathers import sparse_on_device
from .._linalg.margins import SINGLE_EPS
from .._linalg.matrices import Dense, Matrix, Pattern, Sparse
from .foreign import is_native, native_products, sparse_library, to_dense, to_scipy

# By the end of a type's name, which all libraries share. The longer name comes first.
_EPSILONS = {"float32": SINGLE_EPS, "bfloat16": 2.0**-7, "float16": 2.0**-10}


def as_array(value: Any, name: str, space: Space, share: bool = False) -> Array:
    """A real array. It is a copy unless `share` is set, since the user may reuse a buffer."""
    if type(value) is not np.ndarray and (sparse.issparse(value) or sparse_library(value)):
        value = to_dense(value)
    if value is None:
        raise ValueError(f"{name} returned None; it must return real numbers")
    if not space.on_host:
        return _on_device(value, name, space)
    with suppress(TypeError, ValueError):
        try:
            array = np.asarray(value)
        except ValueError:  # numbers beside size-1 arrays
            array = np.concatenate([np.ravel(item) for item in value])
        if array.dtype.kind in "fiubO":
            return array.astype(space.dtype, copy=not share)
        value = array if array.dtype.kind == "c" else value
    _check_real(value, name)
    raise ValueError(f"{name} returned {value!r:.60}; it must return real numbers")


def _on_device(value: Any, name: str, space: Space) -> Array:
    if not isinstance(value, list | tuple) or all(isinstance(v, int | float) for v in value):
        _check_real(value, name)
        return space.array(value)
    # CuPy cannot build an array from a list that holds arrays.
    xp, items = space.xp, [as_array(item, name, space) for item in value]
    if len({tuple(item.shape) for item in items}) == 1:
        return xp.stack(items)
    return xp.concat([xp.reshape(item, (-1,)) for item in items])


def as_vector(value: Any, size: int | None, name: str, space: Space) -> Array:
    """A row, a column or a number is a vector too."""
    if (
        space.on_host
        and type(value) is np.ndarray
        and value.shape == (size,)
        and value.dtype == space.dtype
    ):
        return value.copy()
    array = as_array(value, name, space)
    vector = space.xp.reshape(array, (-1,))
    length = vector.shape[0]
    if size is not None and (length != size or 0 < length != max(array.shape, default=1)):
        raise ValueError(f"{name} returned shape {tuple(array.shape)}; expected ({size},)")
    return vector


def as_matrix(
    value: Any,
    shape: tuple[int, int],
    name: str,
    space: Space,
    last: Pattern | None = None,
    share: bool = False,
) -> Matrix:
    """A copy, unless it is to `share`. A sparse one keeps a `last` pattern that fits."""
    if sparse.issparse(value):
        value = (value.reshape(1, -1) if value.ndim == 1 else value).tocsr()
        _check_shape(value.shape, shape, name)
        _check_real(value.data, name)
        if share and space.on_host:
            return Sparse(value.astype(space.dtype, copy=False), space)
        data = value.data.astype(space.dtype if space.on_host else float)
        if last and last.fits(value):
            return Sparse(last.array(data), space, last)
        entries = sparse.csr_array((data, value.indices.copy(), value.indptr.copy()), shape)
        entries.sum_duplicates()
        return Sparse(entries, space) if space.on_host else sparse_on_device(entries, space)
    if is_operator(value):
        _check_shape(getattr(value, "shape", shape), shape, name)
        return _from_operator(value, shape, name, space)
    if type(value) is np.ndarray or not sparse_library(value):
        return Dense(_shaped(as_array(value, name, space, share), shape, name, space), space)
    if not is_native(value, space):
        return as_matrix(to_scipy(value), shape, name, space)
    _check_shape(value.shape, shape, name)
    _check_real(value, name)
    dot, tdot = native_products(value, space)
    return Matrix(shape, dot, tdot, space)


def _shaped(array: Array, shape: tuple[int, int], name: str, space: Space) -> Array:
    """A single row or column may come in any shape that leaves no doubt."""
    loose = 0 in shape or shape[0] == 1 or (1 in shape and array.ndim != 2)
    if loose and math.prod(array.shape) == math.prod(shape) <= max(array.shape, default=1):
        return space.xp.reshape(array, shape)
    _check_shape(array.shape, shape, name)
    return array


def _from_operator(value: Any, shape: tuple[int, int], name: str, space: Space) -> Matrix:
    def dot(p: Array) -> Array:
        return as_vector(value.matvec(copy(p)), shape[0], f"matvec of {name}", space)

    def tdot(u: Array) -> Array:
        if callable(getattr(value, "rmatvec", None)):
            with suppress(NotImplementedError):
                return as_vector(value.rmatvec(copy(u)), shape[1], f"rmatvec of {name}", space)
        raise ValueError(
            f"{name} returned an operator without rmatvec. A Jacobian needs products with its "
            "transpose too: pass LinearOperator(shape, matvec=..., rmatvec=...)"
        )

    return Matrix(shape, dot, tdot, space)


def is_operator(value: Any) -> bool:
    return hasattr(value, "matvec")


def _check_real(value: Any, name: str) -> None:
    dtype = getattr(value, "dtype", None)
    # PyTorch's types have no `kind`, and NumPy's are slow to print.
    if dtype.kind == "c" if isinstance(dtype, np.dtype) else "complex" in str(dtype):
        raise ValueError(f"{name} returned complex numbers; it must return real ones")


def _check_shape(actual: Any, expected: tuple[int, int], name: str) -> None:
    if tuple(actual) != expected:
        raise ValueError(f"{name} returned shape {tuple(actual)}; expected {expected}")


def precision(value: Any) -> float:
    """The machine epsilon of the type that a function computed in, if that is below double."""
    if isinstance(value, list | tuple):
        return max(map(precision, value), default=0.0)
    name = str(getattr(value, "dtype", ""))
    return next((eps for end, eps in _EPSILONS.items() if name.endswith(end)), 0.0)
