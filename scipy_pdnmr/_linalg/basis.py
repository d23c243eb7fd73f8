"""A growing orthonormal basis."""

import array_api_compat as compat

from .arrays import Array, Space, join

_FIRST_CAPACITY = 24  # vectors; the store doubles when full


class Basis:
    """Orthonormal vectors, stored as rows."""

    def __init__(self, space: Space, length: int, limit: int) -> None:
        self.space, self.limit, self.size = space, limit, 0
        self._store = space.zeros(min(limit, _FIRST_CAPACITY), length)
        # JAX cannot write in place and compiles for each shape, so it keeps the zero rows.
        self._immutable = not space.on_host and compat.is_jax_array(self._store)
        self._rows = self._store if self._immutable else self._store[:0, :]

    def append(self, unit: Array) -> None:
        """Add a vector of unit length that is orthogonal to the others."""
        capacity, length = self._store.shape
        if self.size == capacity:
            more = self.space.zeros(min(capacity, self.limit - capacity), length)
            self._store = join(self._store, more)
        if self._immutable:
            self._rows = self._store = self._store.at[self.size].set(unit)
        else:
            self._store[self.size, :] = unit
            self._rows = self._store[: self.size + 1, :]
        self.size += 1

    def remove_from(self, u: Array) -> Array:
        """The part of u that is orthogonal to the basis."""
        return u - (self._rows @ u) @ self._rows

    def combine(self, weights: Array) -> Array:
        """The combination of the first vectors with weights from the host."""
        return self.space.array(weights) @ self._store[: len(weights), :]
