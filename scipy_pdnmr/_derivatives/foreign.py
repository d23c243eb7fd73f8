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
    """Of one of theirs, or of SciPy's."""
    method = {"torch": "to_dense", "jax": "todense"}.get(sparse_library(value) or "", "toarray")
    return getattr(value, method)()


def to_scipy(value: Any) -> Any:
    library = sparse_library(value)
    if library == "cupy":
        return value.get()
    if len(value.shape) != 2:
        return sparse.coo_array(to_host(to_dense(value)).reshape(1, -1))
    if library == "torch":
        value = _as_coo(value).coalesce()
        data, places = to_host(value.values()), to_host(value.indices())
    else:
        value = _as_bcoo(value).update_layout(n_batch=0, n_dense=0)
        data, places = to_host(value.data), to_host(value.indices)
        inside = (places < value.shape).all(axis=1)  # JAX pads with indices that are out of range
        data, places = data[inside], places[inside].T
    return sparse.coo_array((data, tuple(places)), tuple(value.shape))


def native_products(value: Any, space: Space) -> list[Map]:
    """With a copy and with its transpose, in a format that multiplies directly."""
    library = sparse_library(value)
    if library == "cupy":
        return [A.tocsr().astype(space.dtype).copy().__matmul__ for A in (value, value.T)]
    if library == "torch":
        value = _as_coo(value)
        return [A.to(space.zeros(0), copy=True).coalesce().mv for A in (value, value.t())]
    value = _as_bcoo(value).astype(space.dtype)  # JAX's arrays cannot change, so need no copy
    return [value.__matmul__, value.T.__matmul__]


def _as_coo(value: Any) -> Any:
    value = value.detach().to_sparse_coo()
    return value.to_dense().to_sparse_coo() if value.dense_dim() else value


def _as_bcoo(value: Any) -> Any:
    from jax.experimental.sparse import BCOO

    if isinstance(value, BCOO):
        return value
    return value.to_bcoo() if hasattr(value, "to_bcoo") else BCOO.fromdense(value.todense())
