"""First derivatives by differences that never leave the bounds. They are taken on the host."""

from bisect import bisect
from collections.abc import Callable, Iterable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._linalg.arrays import Array, Map, gigabytes, to_host
from .._linalg.entries import union
from .._linalg.gathers import sparse_on_device
from .._linalg.margins import ABOVE_ERROR
from .._linalg.matrices import Dense, Matrix, Sparse
from .functions import Function
from .sparsity.plans import Plan
from .sparsity.recovery import Recovery
from .stencils import Region, extrapolate
from .steps import Steps

SCHEMES = ("2-point", "3-point", "cs", "numdifftools")
_ERROR_POWERS = {"2-point": 1 / 2, "3-point": 2 / 3, "cs": 1, "numdifftools": 2 / 3}
_ERROR_MARGIN, _WORST_ERROR = 30, 1e-3  # for a bound on the relative error of an entry
MOST_ENTRIES = 2.5e8
_LONGEST_EXTRAPOLATED, _LEAST_CENTRAL = 0.05, 0.01  # of a variable's size, and of that step
_STEEP = 1e4  # a slope this many times the function's usual one is a cliff or a singularity
_COMPLEX_CHECKS = 3  # so many first Jacobians by the complex step are checked
_RETRY, _RETRIES = 1e-3, 3  # how much shorter each further step at such a place is


class Differences:
    """The Jacobians of functions that share their points, the objective first.

    `scheme` may change during a run.
    """

    def __init__(
        self,
        functions: list[Function],
        scheme: str,
        steps: Steps,
        mapper: Callable[..., Iterable[Any]] | None = None,
    ) -> None:
        self.functions, self.scheme, self.steps, self.mapper = functions, scheme, steps, mapper
        self.space, self.calls = functions[0].space, functions[0].calls
        self.region = Region(steps.lower, steps.upper)
        self._ends = list(accumulate((f.size or 0 for f in functions), initial=0))
        self.shape = self._ends[-1], steps.lower.size
        self._checked = 0  # Jacobians by the complex step
        self.usual: np.ndarray | None = None  # how much each row varies over a variable's size

    @property
    def eps(self) -> float:
        return max(self.space.eps, *(max(f.eps, f.blur) for f in self.functions))

    @property
    def relative_error(self) -> float:
        """A generous bound on the error of an entry, relative to its row."""
        return min(_ERROR_MARGIN * self.eps ** _ERROR_POWERS[self.scheme], _WORST_ERROR)

    def lengths(self, x: np.ndarray, scheme: str | None = None) -> np.ndarray:
        return self.steps(x, scheme or self.scheme, self.eps, any(f.blur for f in self.functions))

    def __call__(self, x: Array, values: list[Array]) -> list[Matrix]:
        for function in self.functions:
            function.njev += 1
        self.taken = self.lengths(x := to_host(x))
        return self._matrices(x, np.concatenate([to_host(value) for value in values]))

    def _matrices(self, x: np.ndarray, value: np.ndarray) -> list[Matrix]:
        m, n = self.shape
        if m * n > MOST_ENTRIES:
            raise ValueError(
                f"{self.functions[-1].label('jac')} is not given, and differences would fill a "
                f"dense {m} by {n} Jacobian ({gigabytes(m * n)}). Pass jac, as a sparse matrix "
                "or a LinearOperator, or pass finite_diff_jac_sparsity."
            )
        if self.scheme == "numdifftools":
            entries = self._extrapolated(x, value)
        else:
            offsets, weights = self.region.stencil(x, self.taken, self.scheme)
            movable = np.flatnonzero(offsets[0])
            entries = np.zeros((n, m))
            for a, w in zip(offsets, weights, strict=True):
                points = self.region.each_moved(x, movable, a)
                entries[movable] += w[movable, None] * self.changes(points, value)
            if self.scheme != "cs":
                self._mend(x, value, entries, offsets[0])
            elif self._checked < _COMPLEX_CHECKS:
                self._check_complex(x, value, entries)
            entries = entries.T
            for function, start in zip(self.functions, self._ends, strict=False):
                if self.scheme == "2-point" and function.bends is not None:
                    rows = entries[start : start + len(function.bends)]
                    rows -= (rows != 0) * function.bends * (offsets[0] / 2)
        parts = (entries[start:end] for start, end in pairwise(self._ends))
        return [Dense(self.space.array(part), self.space) for part in parts]

    def _check_complex(self, x: np.ndarray, value: np.ndarray, entries: np.ndarray) -> None:
        """A function that drops the imaginary part would seem flat, so compare with real steps."""
        self._checked += 1
        shares = np.random.default_rng(self._checked).uniform(0.5, 1, x.size)
        lengths = shares * self.lengths(x, "3-point")
        (p,), _ = self.region.stencil(x, lengths, "2-point")
        whole, half = self.changes([x + p, x + p / 2], value, real=True)
        terms = abs(value) + abs(x) @ abs(entries)
        allowed = abs(whole - 2 * half) + _ERROR_MARGIN * self.eps * terms
        allowed = ABOVE_ERROR * allowed + _WORST_ERROR * abs(p) @ abs(entries)
        for row in np.flatnonzero(abs(4 * half - whole - p @ entries) > allowed)[:1]:
            function = self.functions[bisect(self._ends, row) - 1]
            raise ValueError(
                f"{function.label('fun')} does not suit the complex step: its imaginary part "
                "disagrees with real differences, as after abs, norm or float. Use '3-point'."
            )

    def changes(
        self, points: Iterable[np.ndarray], value: np.ndarray, real: bool = False
    ) -> np.ndarray:
        """A row for each point: the values there less `value`, or their imaginary parts."""
        is_complex, function = self.scheme == "cs" and not real, self.functions[0]
        points = points if self.space.on_host else map(self.space.exact, points)
        if self.mapper is None:
            found = self.calls(self._values, points, is_complex)
        else:  # the built-in map would take a StopIteration from the user's code for the end
            found = self.calls(list, self.mapper(function.portable(), points))
            function.nfev, self.calls.x = function.nfev + len(found), None
            found = [function.read(each, is_complex) for each in found]
        table = np.concatenate([value[:0], *(found if self.space.on_host else map(to_host, found))])
        table = table.reshape(len(found) // len(self.functions), value.size)
        return table.imag if is_complex else table - value

    def _values(self, points: Iterable[Array], is_complex: bool) -> list[Array]:
        found = []
        for x in points:
            self.calls.check_time()
            found += [function.bare_value(x, is_complex) for function in self.functions]
        return found

    def _mend(self, x: np.ndarray, value: np.ndarray, entries: np.ndarray, a: np.ndarray) -> None:
        """Where a step met NaN, a cliff or a singularity, try the other side and shorter steps."""
        sizes = self.steps.sizes(x)
        usual = _STEEP * np.maximum(abs(value), 1.0) if self.usual is None else self.usual
        limit = _STEEP * (abs(value) + usual)

        def steepness(column: np.ndarray, j: Any) -> np.ndarray:
            ratios = abs(column) * sizes[j, None] / np.where(limit > 0, limit, np.inf)
            return np.where(np.isfinite(ratios), ratios, np.inf).max(axis=-1, initial=0.0)

        def slope(j: int, offset: float) -> np.ndarray:
            moved = self.region.moved(x, j, offset)
            if moved[j] == x[j] or not (self.region.allows is None or self.region.allows(moved)):
                return np.full(value.size, np.nan)
            return self.changes([moved], value)[0] / (moved[j] - x[j])

        for j in np.flatnonzero(steepness(entries, slice(None)) > 1).tolist():
            h, other = a[j], slope(j, -a[j])
            if _STEEP * steepness(other, j) < steepness(entries[j], j):
                entries[j], h, self.region.backward[j] = other, -h, h > 0
            for _ in range(_RETRIES):
                if steepness(entries[j], j) * abs(h) <= sizes[j] * self.eps**0.5:
                    break
                h *= _RETRY
                shorter = slope(j, h)
                entries[j] = shorter if np.isfinite(shorter).all() else entries[j]
        near = abs(entries.T) @ np.minimum(abs(x), sizes)
        if self.usual is None:
            self._first = abs(entries.T) @ sizes
        self.usual = near + self._first
        # A change in the last digit alone would make rows that are dependent look independent.
        entries[abs(entries * a[:, None]) <= self.space.eps * (abs(value) + near)] = 0.0

    def _extrapolated(self, x: np.ndarray, value: np.ndarray) -> np.ndarray:
        wanted = _LONGEST_EXTRAPOLATED * self.steps.sizes(x)
        up, down = self.region.room(x, wanted)
        entries = np.zeros(self.shape)
        for j in np.flatnonzero(np.maximum(up, down) > 0).tolist():
            central = min(up[j], down[j]) > _LEAST_CENTRAL * wanted[j]
            method = "central" if central else "forward" if up[j] > down[j] else "backward"
            longest = min(up[j], down[j]) if central else max(up[j], down[j])

            def along(t: float, j: int = j) -> np.ndarray:
                return self.changes([self.region.moved(x, j, t)], value)[0] if t else 0 * value

            entries[:, j] = extrapolate(along, longest, method)[0]
        return entries


class ColouredDifferences(Differences):
    """Of one constraint, whose columns are grouped by a pattern that is given or else found."""

    def __init__(self, function: Function, scheme: str, steps: Steps) -> None:
        super().__init__([function], scheme, steps)
        self._recovery, given = Recovery(self.shape, self.eps**0.5), function.sparsity
        if given is not None:
            given = sparse.csr_array(given if sparse.issparse(given) else np.atleast_2d(given))
            if given.shape != self.shape:
                name = function.label("finite_diff_jac_sparsity")
                raise ValueError(f"{name} has shape {given.shape}; expected {self.shape}")
            rows, columns = given.nonzero()
            keys = union(rows.astype(np.int64) * self.shape[1] + columns)
            self._recovery.plan = Plan(keys, self.shape, symmetric=False, has_rows=False)

    def _matrices(self, x: np.ndarray, value: np.ndarray) -> list[Matrix]:
        def along(a: np.ndarray) -> Map:
            return lambda p: self.changes([self.region.moved(x, slice(None), a * p)], value)[0]

        function, space, found = self.functions[0], self.space, None
        if function.sparsity is None:  # forward differences test the pattern, and let it grow
            (forward,), _ = self.region.stencil(x, self.lengths(x, "2-point"), "2-point")
            found = self._recovery(along(forward))
        function.is_coloured = function.sparsity is not None or found is not None
        if self.scheme == "numdifftools" or not function.is_coloured:
            return super()._matrices(x, value)
        offsets, weights = self.region.stencil(x, self.taken, self.scheme)
        reused = found is not None and self.scheme == "2-point"
        parts: Any = [found if reused else self._recovery.on_pattern(along(a)) for a in offsets]
        data = sum(A.data * w[A.indices] for A, w in zip(parts, weights, strict=True))
        matrix = sparse.csr_array((data, parts[0].indices, parts[0].indptr), self.shape, x.dtype)
        return [Sparse(matrix, space) if space.on_host else sparse_on_device(matrix, space)]
