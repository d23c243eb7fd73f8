"""The few array operations that differ between NumPy and the device libraries."""

import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any, Generic, TypeVar

import array_api_compat as compat
import numpy as np

Array = Any
Map = Callable[[Array], Array]
T = TypeVar("T")

SINGLE = 1e-10  # an epsilon above this is that of single precision, or worse

_NUMPY_IS_STANDARD = int(np.__version__.partition(".")[0]) >= 2


class lazy(Generic[T]):
    """A cached property without the lock that the standard one shares between all threads."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute, self.name = compute, compute.__name__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self.name] = self.compute(instance)
        return value


def forwarded(path: str) -> Any:
    """A property that reads the attribute at this dotted path."""
    return property(attrgetter(path))


def namespace(a: Array) -> Any:
    native = _NUMPY_IS_STANDARD and isinstance(a, np.ndarray | np.generic)
    return np if native else compat.array_namespace(a)


class Space:
    """The array library, device and float type of a run."""

    def __init__(self, x: Array) -> None:
        self.xp = namespace(x)
        self.on_host = isinstance(x, np.ndarray)
        self.dtype = x.dtype
        self.eps = float(self.xp.finfo(x.dtype).eps)
        self.tiny = float(self.xp.finfo(x.dtype).smallest_normal) / self.eps
        self._where = {} if self.on_host else {"device": compat.device(x)}
        self._signs: dict[tuple[int, int], np.ndarray] = {}

    def array(self, values: Any) -> Array:
        """A new array in this space."""
        if self.on_host:
            return np.array(values, dtype=self.dtype)
        if hasattr(values, "detach"):
            values = values.detach()
        return self.xp.asarray(values, dtype=self.dtype, copy=True, **self._where)

    def shared(self, values: np.ndarray) -> Array:
        """The same, with no copy where none is needed."""
        return values.astype(self.dtype, copy=False) if self.on_host else self.array(values)

    def compact(self, values: np.ndarray) -> np.ndarray:
        """For a vector that never changes. On the host it takes no memory if it is uniform."""
        uniform = self.on_host and (values == values[:1]).all()
        return np.broadcast_to(values[:1].copy(), values.shape) if uniform else values

    def exact(self, values: np.ndarray) -> Array:
        """Indices or a mask, moved here with their type kept."""
        return self.xp.asarray(values, **self._where)

    def zeros(self, *shape: int) -> Array:
        return self.xp.zeros(shape, dtype=self.dtype, **self._where)

    def full(self, size: int, value: float) -> Array:
        return self.xp.full((size,), value, dtype=self.dtype, **self._where)

    def eye(self, size: int) -> Array:
        return self.xp.eye(size, dtype=self.dtype, **self._where)

    def signs(self, size: int, seed: int = 0) -> Array:
        """Repeatable random signs, of unequal sizes near 1, so that differences do not cancel."""
        if (size, seed) not in self._signs:  # a new generator costs as much as many products
            u = np.random.default_rng(seed).random(size, np.float32) - 0.5
            self._signs = {(size, seed): u + np.copysign(0.75, u)}
        return self.array(self._signs[size, seed])


def to_host(a: Array) -> np.ndarray:
    """An explicit transfer, for set-up and results."""
    if isinstance(a, np.ndarray | np.generic) or compat.is_jax_array(a):
        return np.asarray(a)
    if compat.is_cupy_array(a):
        return a.get()
    if compat.is_torch_array(a):
        return a.detach().cpu().numpy()
    if compat.is_array_api_obj(a):
        host = namespace(a).__array_namespace_info__().default_device()
        return np.from_dlpack(compat.to_device(a, host))
    return np.asarray(a)


def gigabytes(doubles: float) -> str:
    return f"{doubles / 1.25e8:.0f} GB"


def fetch(*scalars: Array) -> list[float]:
    """Several 0-d arrays as floats, for one wait on the device."""
    if isinstance(scalars[0], np.generic):
        return list(map(float, scalars))
    return to_host(namespace(scalars[0]).stack(scalars)).tolist()


def copy(a: Array) -> Array:
    return a.copy() if isinstance(a, np.ndarray) else namespace(a).asarray(a, copy=True)


_QUIET_DOT = 10_000  # a longer one would wake the BLAS threads, which costs more than it


def inner(a: Array, b: Array) -> Array:
    """a.b as a 0-d array, without waiting for the device."""
    if not isinstance(a, np.ndarray):
        return a @ b
    if a.size <= _QUIET_DOT:
        return a.dot(b)
    starts = range(0, a.size, _QUIET_DOT)
    return sum([a[k : k + _QUIET_DOT].dot(b[k : k + _QUIET_DOT]) for k in starts])


def dot(a: Array, b: Array) -> float:
    return float(a.dot(b) if type(a) is np.ndarray and a.size <= _QUIET_DOT else inner(a, b))


def norm(a: Array) -> float:
    return math.sqrt(dot(a, a))


def highest(a: Array) -> float:
    """The largest entry, and at least zero. NaN if any entry is."""
    if isinstance(a, np.ndarray):  # on a short array `argmax` takes a third of the time of `max`
        return max(float(a.item(a.argmax())), 0.0) if a.size else 0.0
    return max(float(namespace(a).max(a)), 0.0) if math.prod(a.shape) else 0.0


def largest(a: Array) -> float:
    """The infinity norm."""
    return highest(abs(a))


def total(a: Array) -> float:
    return float(np.add.reduce(a) if isinstance(a, np.ndarray) else namespace(a).sum(a))


def count(mask: Array) -> int:
    return int(namespace(mask).count_nonzero(mask))


def typical(a: Array) -> float:
    """The lower median of the positive entries, or zero without any."""
    xp, k = namespace(a), count(positive := a > 0)
    return float(xp.sort(xp.where(positive, a, 0.0))[a.shape[0] - 1 - k // 2]) if k else 0.0


def is_finite(a: Array) -> bool:
    return math.isfinite(largest(a))


def at_least(a: Array, floor: Array | float) -> Array:
    return np.maximum(a, floor) if isinstance(a, np.ndarray) else _extreme("maximum", a, floor)


def at_most(a: Array, ceiling: Array | float) -> Array:
    return np.minimum(a, ceiling) if isinstance(a, np.ndarray) else _extreme("minimum", a, ceiling)


def clip(a: Array, floor: Array | float, ceiling: Array | float) -> Array:
    return at_most(at_least(a, floor), ceiling)


def _extreme(name: str, a: Array, b: Array | float) -> Array:
    xp = namespace(a)
    return getattr(xp, name)(a, xp.full_like(a, b) if isinstance(b, float | int) else b)


def take(a: Array, indices: Array) -> Array:
    return a.take(indices, 0) if isinstance(a, np.ndarray) else namespace(a).take(a, indices)


def join(*parts: Array) -> Array:
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    return namespace(parts[0]).concat(parts)


class Subset:
    """Some entries of a vector, moved in and out without writing into any array."""

    def __init__(self, mask: np.ndarray, space: Space) -> None:
        self.mask, self.space, self._zero = mask, space, space.zeros(1)
        self.size, self.whole = int(np.count_nonzero(mask)), mask.size

    @lazy
    def indices(self) -> Array:
        return self.space.exact(np.flatnonzero(self.mask))

    @lazy
    def places(self) -> Array:
        return self.space.exact(np.where(self.mask, np.cumsum(self.mask) - 1, self.size))

    def pick(self, full: Array) -> Array:
        return full if self.size == self.whole else take(full, self.indices)

    def spread(self, part: Array) -> Array:
        """The full vector, zero outside the subset."""
        return part if self.size == self.whole else take(join(part, self._zero), self.places)
