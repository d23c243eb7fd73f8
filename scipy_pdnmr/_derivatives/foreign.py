"""The sparse matrices of CuPy, PyTorch and JAX."""

from typing import Any

from scipy import sparse

from .._linalg.arrays import Map, Space, to_host


def sparse_library(value: Any) -> str | None:
    """The library that `value` is a sparse matrix of, if it is one of the three."""
    module = type(value).__module__
    if module.startswith("cupyx.scipy.sparse") and hasattr(value, "tocsr"):
        return "cupy"
    if module.startswith("jax.experimental.sparse"):
        return "jax"
    is_torch = hasattr(value, "to_dense") and "sparse" in str(getattr(value, "layout", ""))
    return "torch" if is_torch else None


def is_native(value: Any, space: Space) -> bool:
    """Whether this sparse matrix can multiply the run's vectors as they are."""
    return len(value.shape) == 2 and sparse_library(value) in space.xp.__name__.split(".")


def to_dense(value: Any) -> Any:
    method = {"cupy": "toarray", "torch": "to_dense", "jax": "todense"}[sparse_library(value) or ""]
    return getattr(value, method)()


def to_scipy(value: Any) -> Any:
    library = sparse_library(value)
    if library == "cupy":
        return value.get()
    if len(value.shape) != 2:
        return sparse.coo_array(to_host(to_dense(value)).reshape(1, -1))
    if library == "torch":
        value = value.detach().to_sparse_coo().coalesce()
        if value.dense_dim():
            return sparse.coo_array(to_host(value.to_dense()))
        data, places = to_host(value.values()), to_host(value.indices())
    else:
        value = _as_bcoo(value).update_layout(n_batch=0, n_dense=0)
        data, places = to_host(value.data), to_host(value.indices)
        inside = (places < value.shape).all(axis=1)  # JAX pads with indices that are out of range
        data, places = data[inside], places[inside].T
    return sparse.coo_array((data, tuple(places)), tuple(value.shape))


def native_product(value: Any, space: Space, transpose: bool = False) -> Map:
    """The product with a copy, converted once to a format that multiplies directly."""
    library = sparse_library(value)
    if library == "cupy":
        return (value.T if transpose else value).tocsr().astype(space.dtype).copy().__matmul__
    if library == "torch":
        value = value.detach().to_sparse_coo()
        if value.dense_dim():
            value = value.to_dense().to_sparse_coo()
        return (value.t() if transpose else value).to(space.zeros(0), copy=True).coalesce().mv
    value = _as_bcoo(value).astype(space.dtype)  # JAX's arrays cannot change, so need no copy
    return (value.T if transpose else value).__matmul__


def _as_bcoo(value: Any) -> Any:
    from jax.experimental.sparse import BCOO

    if isinstance(value, BCOO):
        return value
    return value.to_bcoo() if hasattr(value, "to_bcoo") else BCOO.fromdense(value.todense())
