"""First derivatives by differences that never leave the bounds. They are taken on the host."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._linalg.arrays import Array, to_host
from .._linalg.matrices import Dense, Matrix, Sparse
from .._model.model import Limits
from .colouring import Pattern
from .functions import Call, Function

SCHEMES = ("2-point", "3-point", "cs", "numdifftools")
_MOST_ENTRIES = 2.5e8  # 2 GB


def extrapolate(
    along: Callable[[float], np.ndarray], longest: float, method: str = "central"
) -> tuple[np.ndarray, np.ndarray]:
    """The derivative of `along` at 0 and its error, from steps no longer than `longest`."""
    import numdifftools  # slow to import, and seldom needed

    steps = numdifftools.MaxStepGenerator(longest, step_ratio=2, num_steps=14, step_nom=1)
    derivative = numdifftools.Derivative(
        lambda t: along(float(t)), step=steps, method=method, full_output=True
    )
    found = derivative(0.0)
    info = found if hasattr(found, "error_estimate") else found[1]  # older versions give a pair
    return np.ravel(found[0]), np.ravel(info.error_estimate)


class Differences:
    """The Jacobian of one function. `scheme` may change during a run."""

    def __init__(
        self,
        function: Function,
        bounds: Limits,
        scheme: str,
        absolute_step: Any = None,
        mapper: Callable[..., Iterable[Any]] | None = None,
    ) -> None:
        assert function.size is not None
        self.function, self.scheme, self.mapper = function, scheme, mapper
        self.lower, self.upper = bounds.host_lower, bounds.host_upper
        self.shape = m, n = function.size, bounds.size
        self.absolute_step = absolute_step
        self.typical = np.minimum(1.0, self.upper - self.lower)
        self.noise = 0.0  # measured, relative to the function's variation over a typical size
        self.allows: Callable[[np.ndarray], bool] | None = None
        self.pattern = None
        if function.sparsity is not None:
            self.pattern = Pattern(
                function.sparsity, (m, n), function.label("finite_diff_jac_sparsity")
            )
        elif m * n > _MOST_ENTRIES:
            raise ValueError(
                f"{function.label('jac')} is not given, and differences would fill a dense "
                f"{m} by {n} Jacobian ({8 * m * n / 1e9:.0f} GB). Pass jac, as a sparse matrix or "
                "a LinearOperator, or pass finite_diff_jac_sparsity."
            )

    @property
    def eps(self) -> float:
        return max(self.function.eps, self.function.space.eps, self.noise)

    @property
    def relative_error(self) -> float:
        """A generous bound on the error of an entry, relative to its row."""
        powers = {"2-point": 1 / 2, "3-point": 2 / 3, "cs": 1, "numdifftools": 2 / 3}
        return min(30 * self.eps ** powers[self.scheme], 1e-3)

    @property
    def resolution(self) -> float:
        """The least slope that the differences can see, relative to the function's value."""
        if self.scheme == "cs":
            return 0.0
        rounding = max(self.function.eps, self.function.space.eps)
        return rounding / float(self.steps(np.ones(self.shape[1])).max())

    def steps(self, x: np.ndarray) -> np.ndarray:
        relative = self.function.relative_step
        sizes = np.maximum(abs(x), self.typical)
        default = self.eps ** (1 / 2 if self.scheme in ("2-point", "cs") else 1 / 3)
        if self.absolute_step is not None:
            given = np.broadcast_to(self.absolute_step, x.shape)
        elif relative is not None:
            given = relative * sizes
        else:
            return default * sizes
        given = np.maximum(given, 8 * self.function.space.eps * sizes)
        # A step that was meant for forward differences is too short for central ones.
        return np.maximum(given, default * sizes) if self.noise else given

    def __call__(self, x: Array, value: Array, stretch: float = 1.0) -> Matrix:
        space = self.function.space
        self.function.njev += 1
        x, value = to_host(x), to_host(value)
        if self.scheme == "numdifftools":
            return Dense(space.array(self._extrapolated(x, value, stretch)), space)
        offsets, weights = self._stencil(x, stretch * self.steps(x))
        movable = np.flatnonzero(offsets[0])
        groups = movable[:, None] if self.pattern is None else self.pattern.groups
        values = self._evaluate(self._points(x, offsets, groups))
        if self.pattern is None:
            entries = np.zeros(self.shape[::-1])
            for j in movable:
                entries[j] = sum(w[j] * self._change(next(values), value) for w in weights)
            self._mend(x, value, entries, offsets)
            return Dense(space.array(entries.T), space)
        pattern, data = self.pattern, np.zeros(self.pattern.rows.size)
        for chosen in pattern.entries:
            rows, columns = pattern.rows[chosen], pattern.columns[chosen]
            data[chosen] = sum(
                w[columns] * self._change(next(values), value)[rows] for w in weights
            )
        matrix = sparse.csr_array((data, (pattern.rows, pattern.columns)), self.shape, x.dtype)
        return (
            Sparse(matrix, space) if space.on_host else Dense(space.array(matrix.toarray()), space)
        )

    def _change(self, moved: np.ndarray, value: np.ndarray) -> np.ndarray:
        if self.scheme == "cs":
            return moved.imag
        return np.where(np.isfinite(moved), moved, np.nan) - value  # NaN spreads without warnings

    def _stencil(self, x: np.ndarray, h: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """For each variable, the offsets to evaluate at and the weights of the changes."""
        if self.scheme == "cs":
            return [1j * h], [1 / np.where(h > 0, h, np.inf)]
        if self.scheme == "3-point" and not self.noise:
            # Near a bound, a function such as x log(x) varies on the scale of the gap.
            gap = np.minimum(x - self.lower, self.upper - x)
            h = np.where(gap > 0.02 * h, np.minimum(h, gap * 150 * self.eps ** (1 / 3)), h)
        up, down = self._room(x, 2 * h)
        forward = (up >= (h if self.scheme == "2-point" else 2 * h)) | (up >= down)
        sign, room = np.where(forward, 1.0, -1.0), np.where(forward, up, down)

        def exact(offset: np.ndarray) -> np.ndarray:
            return np.clip((x + offset).astype(x.dtype), self.lower, self.upper) - x

        if self.scheme == "2-point":
            a = exact(sign * np.minimum(h, room))
            return [a], [1 / np.where(a != 0, a, np.inf)]
        central = np.minimum(up, down) >= h
        a = exact(np.where(central, h, sign * np.minimum(h, room / 2)))
        b = exact(np.where(central, -h, 2 * a))
        usable = (a != 0) & (b != 0) & (a != b)
        p, q = np.where(usable, a, 1.0), np.where(usable, b, 2.0)
        return [a * usable, b * usable], [usable * q / (p * (q - p)), usable * p / (q * (p - q))]

    def _room(self, x: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each variable may rise and fall, up to `wanted`."""
        rooms = np.minimum(self.upper - x, wanted), np.minimum(x - self.lower, wanted)
        if self.allows is not None:
            for j in range(x.size):
                for _ in range(12):
                    fits = [
                        room[j] > 0 and self.allows(self._moved(x, j, sign * room[j]))
                        for sign, room in zip((1, -1), rooms, strict=True)
                    ]
                    for fit, room in zip(fits, rooms, strict=True):
                        room[j] *= 1.0 if fit else 0.0 if any(fits) else 0.1
                    if any(fits):
                        break
                else:
                    rooms[0][j] = rooms[1][j] = 0.0
        return rooms

    def _moved(self, x: np.ndarray, columns: Any, offsets: Any) -> np.ndarray:
        moved = x.astype(np.result_type(x, 1j)) if self.scheme == "cs" else x.copy()
        moved[columns] += offsets
        if self.scheme != "cs":
            moved[columns] = np.minimum(
                np.maximum(moved[columns], self.lower[columns]), self.upper[columns]
            )
        return moved

    def _points(
        self, x: np.ndarray, offsets: list[np.ndarray], groups: Any
    ) -> Iterator[np.ndarray]:
        return (self._moved(x, group, offset[group]) for group in groups for offset in offsets)

    def _evaluate(self, points: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        function, space = self.function, self.function.space
        if not space.on_host:
            points = map(space.array, points)
        call = Call(function)
        # The built-in map would take a StopIteration from the user's code for the end.
        for value in self.mapper(call, points) if self.mapper else (call(x) for x in points):
            function.nfev += 1
            yield np.ravel(value) if self.scheme == "cs" else to_host(function.checked(value))

    def _mend(
        self, x: np.ndarray, value: np.ndarray, entries: np.ndarray, offsets: list[np.ndarray]
    ) -> None:
        """Where a step met a value that is not finite, difference on the other side."""
        if self.scheme == "cs" or np.isfinite(entries).all():
            return
        for j in np.flatnonzero(~np.isfinite(entries).all(axis=1)):
            h = np.sqrt(self.eps) * max(abs(x[j]), self.typical[j])
            for offset in (-h, h, -1e-3 * h, 1e-3 * h):
                moved = self._moved(x, j, offset)
                if moved[j] != x[j] and (self.allows is None or self.allows(moved)):
                    entries[j] = self._change(next(self._evaluate([moved])), value) / (moved - x)[j]
                    if np.isfinite(entries[j]).all():
                        break

    def _extrapolated(self, x: np.ndarray, value: np.ndarray, stretch: float) -> np.ndarray:
        wanted = 0.05 * stretch * np.maximum(abs(x), self.typical)
        up, down = self._room(x, wanted)
        entries = np.zeros(self.shape)
        for j in np.flatnonzero(np.maximum(up, down) > 0).tolist():
            central = min(up[j], down[j]) > 0.01 * wanted[j]
            method = "central" if central else "forward" if up[j] > down[j] else "backward"
            longest = min(up[j], down[j]) if central else max(up[j], down[j])

            def along(t: float, j: int = j) -> np.ndarray:
                return next(self._evaluate([self._moved(x, j, t)])) if t else value

            entries[:, j] = extrapolate(along, longest, method)[0]
        return entries

    def measure_noise(self, x: Array, value: Array) -> tuple[np.ndarray, np.ndarray]:
        """The noise in each value and its second derivative, from a short line through x."""
        x, value = to_host(x), to_host(value)
        reach = 1e-4 * np.maximum(abs(x), self.typical)
        up, down = np.minimum(self.upper - x, reach), np.minimum(x - self.lower, reach)
        line = np.where(up >= down, up, -down) * np.random.default_rng(0).uniform(0.5, 1, x.size)
        points = [self._moved(x, slice(None), k / 9 * line) for k in range(1, 10)]
        if self.allows is not None and not all(map(self.allows, points)):
            return 0 * value, 0 * value
        table = np.array([value, *self._evaluate(points)])
        if not np.isfinite(table).all():
            return 0 * value, 0 * value
        # A sixth difference of independent errors has 924 times their variance.
        noise = np.sqrt(np.mean(np.diff(table, 6, axis=0) ** 2, axis=0) / 924)
        # The rounding of the points themselves is no noise in the function.
        rounding = 1e5 * self.function.space.eps * np.ptp(table, axis=0)
        bend = np.maximum(abs(table[0] - 2 * table[4] + table[8]) - 20 * noise, 0.0)
        return np.maximum(noise - rounding, 0.0), bend / (4e-4 / 9) ** 2
