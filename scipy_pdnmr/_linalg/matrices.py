"""A Jacobian as a dense array, a sparse array or a pair of products, behind one interface."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from scipy import sparse

from .arrays import Array, Map, Space, Subset, is_finite, join, lazy
from .entries import Entries

# Up to this many slack columns, or as many as there are variables, a dense matrix stays dense.
_DENSE_SLACKS = 150
_PROBES = 6


class Matrix:
    """An m by n matrix known by its products. The subclasses also know their entries."""

    is_explicit = is_sparse = False
    pattern: "Pattern | None" = None

    def __init__(self, shape: tuple[int, int], dot: Map, tdot: Map, space: Space) -> None:
        self.shape, self.dot, self.tdot, self.space = shape, dot, tdot, space

    def scaled(self, rows: Array | None, columns: Array | None) -> "Matrix":
        """diag(rows) J diag(columns), where None stands for ones."""
        return Matrix(
            self.shape,
            lambda p: times(rows, self.dot(times(columns, p))),
            lambda u: times(columns, self.tdot(times(rows, u))),
            self.space,
        )

    def columns(self, kept: Subset) -> "Matrix":
        """The matrix of the `kept` columns alone."""
        return Matrix(
            (self.shape[0], kept.size),
            lambda p: self.dot(kept.spread(p)),
            lambda u: kept.pick(self.tdot(u)),
            self.space,
        )

    def widened(self, rows: Subset, entries: Array) -> "Matrix":
        """The matrix with one more column for each of `rows`, holding one entry in that row."""
        m, n = self.shape
        return Matrix(
            (m, n + rows.size),
            lambda p: self.dot(p[:n]) + rows.spread(entries * p[n:]),
            lambda u: join(self.tdot(u), entries * rows.pick(u)),
            self.space,
        )

    def transposed(self) -> "Matrix":
        return Matrix(self.shape[::-1], self.tdot, self.dot, self.space)

    def count_entries(self) -> int:
        """Those that are not known to be zero."""
        return self.to_sparse().nnz

    @lazy
    def row_norms(self) -> Array:
        """The rows' lengths; for products, an estimate."""
        # Normal probes, because random signs can cancel exactly in a row such as (1, -1).
        rng, n = np.random.default_rng(0), self.shape[1]
        probes = (self.space.array(rng.standard_normal(n)) for _ in range(_PROBES))
        return (sum(self.dot(p) ** 2 for p in probes) / _PROBES) ** 0.5

    def reach(self, x: Array) -> Array:
        """The size of the terms in Jx, which sets the rounding error of each row."""
        return abs(self.dot(x)) + abs(self.dot(abs(x)))

    def transposed_reach(self, u: Array) -> Array:
        """The size of the terms in J'u."""
        return self.transposed().reach(u)

    def is_finite(self) -> bool:
        return is_finite(self.dot(self.space.full(self.shape[1], 1.0)))

    def to_dense(self) -> Array:
        (m, n), units = self.shape, self.space.eye(self.shape[0])
        return join(self.space.zeros(0, n), *(self.tdot(units[i, :])[None, :] for i in range(m)))

    def to_entries(self) -> Entries | None:
        """The entries and their places, or None where only products are known."""
        return None

    def to_sparse(self) -> sparse.csr_array:
        m = self.shape[0]
        rows = (self.tdot(np.eye(1, m, i)[0]) for i in range(m))
        return sparse.vstack([sparse.csr_array(row[None, :]) for row in rows], format="csr")


class Dense(Matrix):
    """A two-dimensional array, on the host or on a device."""

    is_explicit = True

    def __init__(self, entries: Array, space: Space) -> None:
        super().__init__(entries.shape, entries.__matmul__, lambda u: u @ entries, space)
        self.entries = entries

    def scaled(self, rows: Array | None, columns: Array | None) -> Matrix:
        entries = times(columns, self.entries)
        return Dense(entries if rows is None else rows[:, None] * entries, self.space)

    def columns(self, kept: Subset) -> Matrix:
        return Dense(self.space.xp.take(self.entries, kept.indices, axis=1), self.space)

    def widened(self, rows: Subset, entries: Array) -> Matrix:
        space, (m, n) = self.space, self.shape
        if rows.size > max(n, _DENSE_SLACKS):
            if space.on_host:
                return Sparse(self.to_sparse(), space).widened(rows, entries)
            return super().widened(rows, entries)
        block = space.xp.take(space.eye(m), rows.indices, axis=1) * entries
        return Dense(space.xp.concat((self.entries, block), axis=1), space)

    @lazy
    def row_norms(self) -> Array:
        return (self.entries * self.entries @ self.space.full(self.shape[1], 1.0)) ** 0.5

    def reach(self, x: Array) -> Array:
        return abs(self.entries) @ abs(x)

    def to_dense(self) -> Array:
        return self.entries

    def transposed(self) -> Matrix:
        return Dense(self.entries.T, self.space)

    def count_entries(self) -> int:
        return int(np.count_nonzero(self.entries))

    def to_entries(self) -> Entries:
        rows, columns = np.nonzero(self.entries)
        return Entries(rows, columns, self.entries[rows, columns])

    def to_sparse(self) -> sparse.csr_array:
        return sparse.csr_array(self.entries)


class Pattern:
    """The places of a CSR array, with all that follows from them. Many matrices share one."""

    def __init__(self, A: sparse.csr_array) -> None:
        self._A, self._parts = A, dict[Subset, tuple[Pattern, np.ndarray]]()

    def fits(self, A: sparse.csr_array) -> bool:
        own = self._A
        return np.array_equal(A.indptr, own.indptr) and np.array_equal(A.indices, own.indices)

    @lazy
    def rows(self) -> np.ndarray:
        return Entries.of(self._A).rows

    @lazy
    def _transposed(self) -> sparse.csc_array:
        return self._A.T

    def array(self, data: np.ndarray, transposed: bool = False) -> sparse.csr_array:
        # The constructor would check the indices, and even `copy` takes as long as a product.
        A = self._transposed if transposed else self._A
        twin = object.__new__(type(A))
        twin.__dict__.update(A.__dict__, data=data)
        return twin

    def columns(self, kept: Subset) -> tuple["Pattern", np.ndarray]:
        """That of these columns alone, and the places of its entries in this one."""
        if kept not in self._parts:
            part = self.array(np.arange(self._A.nnz))[:, kept.indices]
            self._parts = {kept: (Pattern(part), part.data)}
        return self._parts[kept]


class Sparse(Matrix):
    """A CSR array on the host."""

    is_explicit = is_sparse = True
    pattern: Pattern

    def __init__(
        self, entries: sparse.csr_array, space: Space, pattern: Pattern | None = None
    ) -> None:
        self.shape, self.dot, self.space = entries.shape, entries.__matmul__, space
        self.entries, self.pattern = entries, pattern or Pattern(entries)

    @lazy
    def tdot(self) -> Map:
        return self.pattern.array(self.entries.data, transposed=True).__matmul__

    def scaled(self, rows: Array | None, columns: Array | None) -> Matrix:
        data = self.entries.data
        data = data if rows is None else data * rows[self.pattern.rows]
        data = data if columns is None else data * columns[self.entries.indices]
        return Sparse(self.pattern.array(data), self.space, self.pattern)

    def columns(self, kept: Subset) -> Matrix:
        pattern, places = self.pattern.columns(kept)
        return Sparse(pattern.array(self.entries.data[places]), self.space, pattern)

    def widened(self, rows: Subset, entries: Array) -> Matrix:
        places = rows.indices, np.arange(rows.size)
        block = sparse.csr_array((entries, places), (self.shape[0], rows.size))
        return Sparse(sparse.hstack((self.entries, block), format="csr"), self.space)

    @lazy
    def row_norms(self) -> Array:
        squares = self.pattern.array(self.entries.data**2)
        return np.sqrt(squares @ self.space.full(self.shape[1], 1))

    def reach(self, x: Array) -> Array:
        return self.pattern.array(abs(self.entries.data)) @ abs(x)

    def transposed_reach(self, u: Array) -> Array:
        return self.pattern.array(abs(self.entries.data), transposed=True) @ abs(u)

    def is_finite(self) -> bool:
        return is_finite(self.entries.data)

    def to_dense(self) -> Array:
        return self.entries.toarray()

    def to_entries(self) -> Entries:
        return Entries.of(self.entries)

    def to_sparse(self) -> sparse.csr_array:
        return self.entries

    def transposed(self) -> Matrix:
        return Sparse(self.entries.T.tocsr(), self.space)


def times(weights: Array | None, a: Array) -> Array:
    """The entrywise product, where None stands for ones."""
    return a if weights is None else weights * a


def stack(blocks: Sequence[Matrix], n: int, space: Space) -> Matrix:
    """The blocks one above another, in the most explicit form that needs no fill."""
    if len(blocks) == 1:
        return blocks[0]
    if all(block.is_explicit and not block.is_sparse for block in blocks):
        return Dense(join(space.zeros(0, n), *(block.to_dense() for block in blocks)), space)
    if all(block.is_explicit for block in blocks):
        return Sparse(sparse.vstack([block.to_sparse() for block in blocks], format="csr"), space)
    ends = list(accumulate(block.shape[0] for block in blocks))
    return Matrix(
        (ends[-1], n),
        lambda p: join(*(block.dot(p) for block in blocks)),
        lambda u: sum(
            block.tdot(u[end - block.shape[0] : end])
            for block, end in zip(blocks, ends, strict=True)
        ),
        space,
    )
