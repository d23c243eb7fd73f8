"""Takes out the fixed variables and scales the rest, the objective and the rows."""

from contextlib import suppress
from functools import partial

import numpy as np

from .._linalg.arrays import Array, Map, Subset, forwarded, largest, lazy, to_host
from .._linalg.entries import Entries
from .._linalg.margins import ABOVE_ERROR, TINY
from .._linalg.matrices import Matrix, times
from .._model.horizon import HorizonReached, check_horizon, near_limits
from .._model.model import USUAL_SLOPE, BlackBox, Evaluation, Limits, Model, shaken
from .._solver.point import Hessian
from .sizes import Sizes

_FLAT, _SHALLOW = 1e-3, 0.1  # a row's slope that may be an accident, and one that is scaled up


class Scaled(Model):
    """In terms of y: x = origin + spread(x_scale y), objective f_scale f, rows row_scale c."""

    start: "ScaledEvaluation"
    eps = forwarded("model.eps")
    jacobian_noise = forwarded("model.jacobian_noise")
    differenced = forwarded("model.differenced")
    knows_curvature = forwarded("model.knows_curvature")

    def __init__(
        self,
        model: BlackBox,
        start: Evaluation,
        found: Sizes | None,
        automatic: bool,
        keeps_far_limits: bool = False,
        scales: tuple[float, np.ndarray] | None = None,
    ) -> None:
        """Without `found` the variables keep their units; unless `automatic`, so do f and c.

        `scales` are those of f and the rows in a stored run, to which its gaps belong.
        """
        space, bounds, rows = model.space, model.bounds, model.unfenced or model.rows
        self.model, self.space, self.is_linear = model, space, model.is_linear
        self.free, self.keeps_far_limits = Subset(~bounds.equal, space), keeps_far_limits
        x_scale, origin, start = found or (np.ones(bounds.size), np.zeros(bounds.size), start)
        self.found = Sizes(space.compact(x_scale), space.compact(origin), start)
        sight = np.inf if keeps_far_limits else 0.0
        near = near_limits(bounds, abs(to_host(start.x)) + x_scale + sight)
        near_rows = near_limits(rows, abs(to_host(start.c)) + sight)
        self._horizon, self.row_horizon = near.horizon, near_rows.horizon
        self._shifted = bool(origin.any())
        self._origin = space.shared(
            space.compact(np.where(bounds.equal, bounds.host_lower, origin))
        )
        x_scale, origin = x_scale[self.free.mask], origin[self.free.mask]
        self.x_scale = None if (x_scale == 1).all() else space.array(x_scale)
        # y + origin is x in units of its size.
        self.origin = space.shared(space.compact(origin / x_scale))
        self.bounds = Limits(
            space.compact((near.lower[self.free.mask] - origin) / x_scale),
            space.compact((near.upper[self.free.mask] - origin) / x_scale),
            space,
        )

        self.f_scale, self.row_scale = 1.0, None
        self._last_J: tuple[Matrix, Matrix] | None = None
        y = self.of(start).x
        if automatic:
            scales = _function_scales(self, ScaledEvaluation(self, y, start), rows)
        self.f_scale, row_scale = self.scales = scales or (1.0, np.ones(rows.size))
        self.row_scale = None if (row_scale == 1).all() else space.array(row_scale)
        self._last_J = None
        self.rows = Limits(row_scale * near_rows.lower, row_scale * near_rows.upper, space)
        self.f_unit = min(self.f_scale, 1.0)
        self.start = ScaledEvaluation(self, y, start)

    def at(self, x: Array) -> "ScaledEvaluation":
        full = self.spread(x)
        if self._shifted or self.free.size < self.free.whole:
            full = full + self._origin
        check_horizon(full, self._horizon)
        if self._shifted:  # the shift rounds, but a bound must be met exactly
            xp, box = self.space.xp, self.model.bounds
            for own, users in ((self.bounds.lower, box.lower), (self.bounds.upper, box.upper)):
                full = xp.where(self.free.spread(xp.astype(x == own, x.dtype)) > 0, users, full)
            full = box.nearest(full)
        return ScaledEvaluation(self, x, self.model.at(full))

    def of(self, user: Evaluation, y: Array = None) -> "ScaledEvaluation":
        """The user's evaluation in these terms. `y` is its point, if that is known."""
        if y is None:
            y = self.free.pick(user.x - self._origin) / (
                1 if self.x_scale is None else self.x_scale
            )
        return ScaledEvaluation(self, y, user)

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
            plain = self.row_scale is None and self.x_scale is None
            self._last_J = J, kept if plain else kept.scaled(self.row_scale, self.x_scale)
        return self._last_J[1]

    def hessian(self, H: Hessian, weight: float) -> Hessian:
        if self.x_scale is None and self.free.size == self.free.whole and weight == 1:
            return H
        inverse, M = None if self.x_scale is None else 1 / self.x_scale, H.preconditioner

        def product(p: Array) -> Array:
            return weight * self.pick(H.product(self.spread(p)))

        def precondition(M: Map, r: Array) -> Array:
            return times(inverse, self.free.pick(M(self.free.spread(times(inverse, r))))) / weight

        def entries() -> Entries | None:
            if (lower := H.entries()) is None:
                return None
            if self.free.size < self.free.whole:
                place = self.free.places
                lower = Entries(place[lower.rows], place[lower.columns], lower.values)
                lower = lower.where(np.maximum(lower.rows, lower.columns) < self.free.size)
            d = self.x_scale
            factors = weight if d is None else weight * d[lower.rows] * d[lower.columns]
            return lower._replace(values=factors * lower.values)

        def matrix() -> Array:
            A, kept = H.matrix(), self.free.indices
            A = A if self.free.size == self.free.whole else A[kept][:, kept]
            return weight * (
                A if self.x_scale is None else self.x_scale[:, None] * A * self.x_scale
            )

        return Hessian(product, H.cheap, M and partial(precondition, M), entries, matrix)


class ScaledEvaluation(Evaluation):
    def __init__(self, scaled: Scaled, x: Array, user: Evaluation) -> None:
        self.scaled, self.x, self.user = scaled, x, user

    @property
    def allowed(self) -> bool:  # type: ignore[override]
        if not self.user.allowed:  # perhaps by a far limit, which no iterate would ever pass
            check_horizon(self.user.c, self.scaled.row_horizon)
        return self.user.allowed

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

    @property
    def f_noise(self) -> float:  # type: ignore[override]
        return self.scaled.f_scale * self.user.f_noise

    @property
    def row_noise(self) -> Array:
        return times(self.scaled.row_scale, self.user.row_noise)

    def hessian(self, multipliers: Array, whole: bool = True) -> Hessian:
        weight = self.scaled.f_scale if whole else 1.0
        H = self.user.hessian(times(self.scaled.row_scale, multipliers) / weight, whole)
        return self.scaled.hessian(H, weight)

    def jac_preconditioner(self) -> Map | None:
        M, weights = self.user.jac_preconditioner(), self.scaled.row_scale
        if M is None or weights is None:
            return M
        return lambda r: M(r / weights) / weights

    def difference_error(self, multipliers: Array, curvature: Array) -> Array | float:
        scaled = self.scaled
        if not scaled.model.differenced:
            return 0.0
        curvature = curvature if scaled.x_scale is None else curvature / scaled.x_scale**2
        error = self.user.difference_error(
            scaled.user_multipliers(multipliers), scaled.free.spread(curvature) / scaled.f_scale
        )
        return scaled.f_scale * scaled.pick(error)


def _function_scales(model: Model, start: Evaluation, rows: Limits) -> tuple[float, np.ndarray]:
    """Factors that bring each first gradient near 1, or down to `USUAL_SLOPE`."""
    slope, c = largest(start.g), to_host(start.c)
    f_scale = USUAL_SLOPE / slope if slope > USUAL_SLOPE else 1 / slope if TINY < slope < 1 else 1.0
    # A row that is flat by accident of the start still shows its size in its distance to a limit.
    # One of fixed unknowns has no size, and a miss by rounding must not be magnified.
    miss = np.minimum(abs(c - rows.host_lower), abs(c - rows.host_upper))
    sizes = to_host(start.J.row_norms).astype(float)
    idle = (sizes == 0) & (model.is_linear | (miss <= ABOVE_ERROR * to_host(start.row_noise)))
    sizes = np.where(idle, 0.0, np.maximum(sizes, np.minimum(miss / max(1.0, largest(start.x)), 1)))
    if (sizes < _FLAT).any():  # or in how it changes over a short distance
        with suppress(HorizonReached):
            there = shaken(model, start)
            change = np.abs(to_host(there.c - start.c)) / max(largest(there.x - start.x), TINY)
            sizes = np.where(sizes < _FLAT, np.maximum(sizes, np.minimum(change, 1.0)), sizes)
    small = (sizes > TINY) & (sizes < _SHALLOW)
    return f_scale, 1 / np.where(small, sizes, np.maximum(sizes / USUAL_SLOPE, 1.0))
