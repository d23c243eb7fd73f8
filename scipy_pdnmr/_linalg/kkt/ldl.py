"""Symmetric indefinite factorisations from two libraries, behind one interface.

Each instance serves one pattern and one thread, and starts no threads of its own.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse

from . import libraries

# Without the scaling feral puts off small pivots even at this threshold, and the factor fills in.
_UNPIVOTED = {"scaling": "infnorm", "pivot_threshold": 0.0}


class Ldl(ABC):
    """LDL' of matrices that are given by the columns of their upper triangle, with the diagonal."""

    pivots = False  # it chooses its pivots by their size, so it needs no shift
    _solver: Any = None  # the library's

    @abstractmethod
    def factorise(self, upper: Any) -> int | None:
        """The number of negative eigenvalues, or None if the matrix is found singular."""

    def solve(self, b: np.ndarray) -> np.ndarray:
        return self._solver.solve(b)

    def column_counts(self) -> np.ndarray:
        """The entries in each column of a sparse L."""
        return np.ones(0)


class Simplicial(Ldl):
    """qdldl: no pivoting and no blocks, and by far the quickest where L is thin."""

    @libraries.old_matrices_allowed()
    def factorise(self, upper: Any) -> int | None:
        if self._solver is None:
            try:
                self._solver = libraries.qdldl.Solver(upper, upper=True)
            except RuntimeError:  # a zero pivot
                return None
        else:  # this checks nothing, and stops silently at a zero pivot, which stays in D
            self._solver.update(upper, upper=True)
        L, D, _ = self._solver.factors()
        self._starts = L.indptr
        return int(np.count_nonzero(D < 0)) if D.all() and np.isfinite(D).all() else None

    def column_counts(self) -> np.ndarray:
        return np.diff(self._starts) + 1.0


class Multifrontal(Ldl):
    """feral: dense blocks, which pay where L fills in, and threshold pivoting on request."""

    def __init__(self, pivots: bool, primed: bool = False) -> None:
        """feral orders by the values of its first matrix, and small pivots there can double the
        fill. If it is `primed`, that is a unit matrix, which costs one more factorisation.
        """
        self.pivots, self._primed = pivots, primed
        self._first: np.ndarray | None = None  # those values, for a stored run to order alike
        self._matrix: Any = None
        self._solver = libraries.feral.Solver(
            parallel=False, fma=True, ordering="amf", **({} if pivots else _UNPIVOTED)
        )

    def factorise(self, upper: Any) -> int | None:
        if not np.isfinite(upper.data).all():  # feral would raise
            return None
        if self._matrix is None:
            self._matrix, self._order = as_feral(upper)
            if self._primed:
                self._solver.factor(self._matrix)
            elif self._first is None:
                self._first = upper.data.copy()
            else:
                self._factor(self._first)
        return self._factor(upper.data)

    def _factor(self, data: np.ndarray) -> int | None:
        self._matrix.set_values(data[self._order])
        try:
            status, inertia = self._solver.factor(self._matrix)
        except libraries.feral.FactorError:
            return None
        singular = status != libraries.feral.FactorStatus.SUCCESS or inertia.n_zero
        return None if singular else inertia.n_neg

    def column_counts(self) -> np.ndarray:
        return np.asarray(self._solver.symbolic().col_counts, dtype=float)


def as_feral(upper: Any) -> tuple[Any, np.ndarray]:
    """A unit matrix in feral's layout, the lower triangle, and where its entries lie in `upper`."""
    places = np.arange(upper.data.size)
    lower = sparse.csc_array((places, upper.indices, upper.indptr), upper.shape).tocsr()
    values = np.zeros(places.size)
    values[lower.indptr[:-1]] = 1.0
    starts, rows = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
    return libraries.feral.CscMatrix(upper.shape[0], starts, rows, values), lower.data
