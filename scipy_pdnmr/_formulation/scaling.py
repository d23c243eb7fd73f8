"""Takes out the fixed variables and scales the rest, the objective and the rows."""

import numpy as np

from .._linalg.arrays import Array, Map, Subset, largest, lazy, to_host
from .._linalg.matrices import Matrix, times
from .._model.model import Evaluation, Limits, Model, shaken
from .._solver.point import Hessian


class Scaled(Model):
    """In terms of y: x = fixed + spread(x_scale y), objective f_scale f, rows row_scale c."""

    def __init__(
        self, model: Model, start: Evaluation, x_scale: np.ndarray | None, automatic: bool
    ) -> None:
        space, bounds, rows = model.space, model.bounds, model.rows
        self.model, self.space, self.eps = model, space, model.eps
        self.free = Subset(~bounds.equal, space)
        self._fixed = space.array(np.where(bounds.equal, bounds.host_lower, 0.0))
        if x_scale is None:
            x_scale = _variable_sizes(model, start) if automatic else np.ones(bounds.size)
        # Powers of two scale without rounding, so that bounds hold exactly in both units.
        x_scale = np.where(bounds.equal, 1.0, np.exp2(np.round(np.log2(x_scale))))
        start = model.adopt_scale(x_scale, start)
        x_scale = x_scale[self.free.host_indices]
        self.x_scale = None if (x_scale == 1).all() else space.array(x_scale)
        self.bounds = Limits(
            bounds.host_lower[self.free.host_indices] / x_scale,
            bounds.host_upper[self.free.host_indices] / x_scale,
            space,
        )

        self.f_scale, self.row_scale = 1.0, None
        self._last_J: tuple[Matrix, Matrix] | None = None
        y = self.free.pick(start.x) / (1 if self.x_scale is None else self.x_scale)
        row_scale = np.ones(rows.size)
        if automatic:
            unscaled = ScaledEvaluation(self, y, start)
            self.f_scale, row_scale = _function_scales(self, unscaled, rows)
            self.row_scale = None if (row_scale == 1).all() else space.array(row_scale)
            self._last_J = None
        self.rows = Limits(row_scale * rows.host_lower, row_scale * rows.host_upper, space)
        self.f_unit = min(self.f_scale, 1.0)
        self.start = ScaledEvaluation(self, y, start)

    @property
    def jacobian_noise(self) -> float:  # type: ignore[override]
        return self.model.jacobian_noise

    def at(self, x: Array) -> "ScaledEvaluation":
        full = self.spread(x)
        if self.free.size < self.free.whole:
            full = full + self._fixed
        return ScaledEvaluation(self, x, self.model.at(full))

    def spread(self, p: Array) -> Array:
        """A step, in the user's variables."""
        return self.free.spread(times(self.x_scale, p))

    def pick(self, g: Array) -> Array:
        """A gradient, from the user's variables."""
        return times(self.x_scale, self.free.pick(g))

    def user_multipliers(self, multipliers: Array) -> Array:
        return times(self.row_scale, multipliers) / self.f_scale

    def jacobian(self, J: Matrix) -> Matrix:
        # A constant J must stay one object, by which its factorisation is found again.
        if self._last_J is None or self._last_J[0] is not J:
            kept = J if self.free.size == self.free.whole else J.columns(self.free)
            self._last_J = J, kept.scaled(self.row_scale, self.x_scale)
        return self._last_J[1]

    def hessian(self, H: Hessian, weight: float) -> Hessian:
        if self.x_scale is None and self.free.size == self.free.whole and weight == 1:
            return H
        inverse, M = None if self.x_scale is None else 1 / self.x_scale, H.preconditioner

        def product(p: Array) -> Array:
            return weight * self.pick(H.product(self.spread(p)))

        def precondition(r: Array) -> Array:
            assert M is not None
            return times(inverse, self.free.pick(M(self.free.spread(times(inverse, r))))) / weight

        return Hessian(product, H.cheap, None if M is None else precondition)


class ScaledEvaluation(Evaluation):
    def __init__(self, scaled: Scaled, x: Array, user: Evaluation) -> None:
        self.scaled, self.x, self.user = scaled, x, user

    @lazy
    def f(self) -> float:
        return self.scaled.f_scale * self.user.f

    @lazy
    def c(self) -> Array:
        return times(self.scaled.row_scale, self.user.c)

    @lazy
    def g(self) -> Array:
        return self.scaled.f_scale * self.scaled.pick(self.user.g)

    @lazy
    def J(self) -> Matrix:
        return self.scaled.jacobian(self.user.J)

    @lazy
    def allowed(self) -> bool:
        return self.user.allowed

    @lazy
    def f_noise(self) -> float:
        return self.scaled.f_scale * self.user.f_noise

    def hessian(self, multipliers: Array) -> Hessian:
        H = self.user.hessian(self.scaled.user_multipliers(multipliers))
        return self.scaled.hessian(H, self.scaled.f_scale)

    def constraint_hessian(self, multipliers: Array) -> Hessian:
        H = self.user.constraint_hessian(times(self.scaled.row_scale, multipliers))
        return self.scaled.hessian(H, 1.0)

    def jac_preconditioner(self) -> Map | None:
        M, weights = self.user.jac_preconditioner(), self.scaled.row_scale
        if M is None or weights is None:
            return M
        return lambda r: M(r / weights) / weights

    def uncertainty(self, multipliers: Array) -> Array | None:
        error = self.user.uncertainty(self.scaled.user_multipliers(multipliers))
        return None if error is None else self.scaled.f_scale * self.scaled.pick(error)


def _function_scales(model: Model, start: Evaluation, rows: Limits) -> tuple[float, np.ndarray]:
    """Factors that bring each first gradient near 1, or down to 100."""
    x, g = to_host(start.x), to_host(start.g)
    slope = float(np.abs(g).max(initial=0.0))
    f_scale = 100 / slope if slope > 100 else 1 / slope if 1e-150 < slope < 1 else 1.0
    lengths = to_host(start.J.row_norms).astype(float)
    # A row that is flat by accident of the start still shows its size in its violation.
    miss = np.abs(to_host(rows.excess(start.c))) / max(1.0, np.abs(x).max(initial=0.0))
    sizes = np.maximum(lengths, np.minimum(miss, 1.0))
    if (sizes < 1e-3).any():  # or in how it changes over a short distance
        there = shaken(model, start)
        change = np.abs(to_host(there.c - start.c)) / max(largest(there.x - start.x), 1e-30)
        sizes = np.where(sizes < 1e-3, np.maximum(sizes, np.minimum(change, 1.0)), sizes)
    small = (sizes > 1e-150) & (sizes < 0.1)
    return f_scale, 1 / np.where(small, sizes, np.maximum(sizes / 100, 1.0))


def _variable_sizes(model: Model, start: Evaluation) -> np.ndarray:
    """Typical sizes, which leave 1 only as far as both x0 and the first derivatives suggest.

    x0 alone misleads, because a tiny entry often just stands for zero.
    """
    x = np.abs(to_host(start.x)).astype(float)
    ones = np.ones(x.size)
    if not ((x > 1e3) | ((x > 0) & (x < 1e-3))).any():
        return ones
    g, lengths = np.abs(to_host(start.g)), to_host(start.J.row_norms).astype(float)
    weights = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 1e-150)
    influence = to_host(start.J.scaled(model.space.array(weights), None).column_norms())
    distances = [(np.abs(to_host(model.rows.excess(start.c))) * weights).max(initial=0.0)]
    if g.max() > 1e-150:
        influence = np.maximum(influence, g / g.max())
        distances.append(abs(start.f) / g.max())
    known = (influence > 1e-150) & (x > 0) & ~model.bounds.equal
    if not known.any():
        return ones
    typical = float(np.median((x * influence)[known]))
    small = np.maximum(x, max(typical, *distances) / np.where(known, influence, 1.0))
    large = np.minimum(x, typical / np.where(known, influence, 1.0))
    sizes = np.where(small < 1e-2, small, np.where(large > 1e2, large, 1.0))
    return np.where(known, sizes, 1.0)
