"""Bounds and inequalities as a sequence of equality problems: a primal-dual interior method.

Each inequality row gets a slack s, so the unknowns are (x, s), and each finite limit gets a term
-mu log(gap) and a multiplier z. The iteration sees the unknowns divided by D, which is small
near an active limit: that keeps the barrier's curvature z / gap out of the inner solves.
"""

import math

import numpy as np

from .._linalg.arrays import (
    Array,
    Subset,
    at_least,
    at_most,
    clip,
    dot,
    fetch,
    highest,
    join,
    largest,
    lazy,
    total,
)
from .._linalg.matrices import Matrix, times
from .._linalg.projectors import ProjectorFactory
from .._model.model import Evaluation, Model
from .._model.sides import Sides, margins
from .._solver.point import Hessian, Point
from .equalities import Equalities, Iterate

_DRIFT = 1e-2  # a pull, times mu, that keeps an unknown with one limit from running away


class Barrier(Equalities):
    def __init__(self, model: Model, projectors: ProjectorFactory, mu: float) -> None:
        super().__init__(model, projectors)
        space, rows = model.space, model.rows
        self.mu, self.n = mu, model.bounds.size
        self.curvature = 1.0  # a running estimate of the size of H
        self.slacks = Subset(~rows.equal, space)
        self.level = space.array(np.where(rows.equal, rows.host_lower, 0.0))
        self._low, self._high = rows.host_lower[~rows.equal], rows.host_upper[~rows.equal]
        self.low, self.high = space.array(self._low), space.array(self._high)
        lower = np.concatenate((model.bounds.host_lower, self._low))
        upper = np.concatenate((model.bounds.host_upper, self._high))
        self.sides = Sides(lower, upper, space)
        self.resolution = 100 * space.eps * abs(self.sides.level)
        # Between a slack and these two values, the barrier is no higher than at the slack.
        free = np.isinf(self._low) & np.isinf(self._high)
        middle = np.where(free, 0.0, self._low / 2) + np.where(free, 0.0, self._high / 2)
        self.toward_low = space.array(np.where(free, -np.inf, middle))
        self.toward_high = space.array(np.where(free, np.inf, middle))

    def start(self, evaluation: Evaluation, push: float = 1e-2) -> "BarrierIterate":
        space = self.model.space
        low, high = margins(self._low, self._high, push)
        s = clip(self.slacks.pick(evaluation.c), space.array(low), space.array(high))
        gaps = at_least(self.sides.gaps(join(evaluation.x, s)), 0.01 * self.resolution + 1e-30)
        self.curvature = self.least_curvature(evaluation)
        z = space.full(self.sides.size, max(1.0, largest(evaluation.g) / 100))
        return self.iterate(evaluation, s, gaps, z)

    def iterate(self, evaluation: Evaluation, s: Array, gaps: Array, z: Array) -> "BarrierIterate":
        return BarrierIterate(self, evaluation, s, gaps, z)

    def restart(self, evaluation: Evaluation, mu: float) -> "BarrierIterate":
        self.mu = max(self.mu, mu * max(1.0, largest(evaluation.g) / 100))
        return self.start(evaluation, min(1e-2, max(mu, self.mu)))

    def centred_start(self, evaluation: Evaluation, gap: float) -> "BarrierIterate":
        self.mu = gap / max(self.sides.size, 1)
        point = self.start(evaluation, min(1e-2, 10 * gap))
        point.z = self.mu / point.gaps
        return point

    def resume(self, evaluation: Evaluation, rows: Array, bounds: Array) -> "BarrierIterate":
        """Start from the multipliers of a nearby solution, given with the signs of f + v.c."""
        point = self.start(evaluation, self.mu)
        known = -self.sides.sign * self.sides.gather(join(bounds, self.slacks.pick(rows)))
        point.z = at_least(known, at_most(self.mu / point.gaps, math.sqrt(self.mu)))
        return point

    def reset_slacks(self, s: Array, values: Array) -> Array:
        """Move each slack to its row's value, as far as that costs the barrier little."""
        beyond = 2 * values - s
        keeps_half_its_gap = (beyond >= self.low) & (beyond <= self.high)
        downhill = clip(values, at_most(s, self.toward_low), at_least(s, self.toward_high))
        return self.model.space.xp.where(keeps_half_its_gap, values, downhill)

    def least_curvature(self, evaluation: Evaluation) -> float:
        slope = max(largest(evaluation.g), 1e-3 * self.model.f_unit)
        return slope / max(1.0, largest(evaluation.x))


class BarrierIterate(Iterate):
    form: Barrier

    def __init__(
        self, form: Barrier, evaluation: Evaluation, s: Array, gaps: Array, z: Array
    ) -> None:
        super().__init__(form, evaluation)
        self.s, self.gaps, self.z, self.mu = s, gaps, z, form.mu
        self.curvature = form.curvature
        self.x = join(evaluation.x, s)
        self.full_step = False  # no limit cut short the step that led here

    @lazy
    def f(self) -> float:
        terms = _DRIFT * self.form.sides.lone * self.gaps - self.space.xp.log(self.gaps)
        return self.evaluation.f + self.mu * total(terms)

    @lazy
    def c(self) -> Array:
        return self.evaluation.c - self.form.level - self.form.slacks.spread(self.s)

    def _added_noise(self) -> float:
        return 0.02 * dot(self.z, at_most(self.form.resolution, 50 * self.gaps))

    @lazy
    def Sigma(self) -> Array:
        return self.form.sides.scatter(self.z / self.gaps)

    @lazy
    def D(self) -> Array:
        # A large variable may take a long step. H has no part in a slack, so one that is far from
        # its limits is cheaper still to move.
        own = at_least(0.1 * abs(self.evaluation.x), 1.0) ** -2
        if self.form.slacks.size:
            own = join(own, self.space.full(self.form.slacks.size, 1e-4))
        return (own + self.Sigma / self.curvature) ** -0.5

    def _gradient(self, forces: Array) -> Array:
        sides, g = self.form.sides, self.evaluation.g
        forces = sides.sign * (_DRIFT * self.mu * sides.lone - forces)
        return times(self.D, join(g, 0 * self.s) + sides.scatter(forces))

    @lazy
    def g(self) -> Array:
        return self._gradient(self.mu / self.gaps)

    @lazy
    def J(self) -> Matrix:
        n, slacks = self.form.n, self.form.slacks
        J = self.evaluation.J.scaled(None, self.D[:n])
        return J.widened(slacks, -self.D[n:]) if slacks.size else J

    @lazy
    def dual_gradient(self) -> Array:
        return self._gradient(self.z)

    @lazy
    def multipliers(self) -> Array:
        return self._least_squares(self.dual_gradient)

    @lazy
    def inexactness(self) -> float:
        """A larger residual moves an unknown by more than its gap to an active limit."""
        return math.sqrt(self.mu * self.curvature)

    negligible, has_duals = 0.0, True

    def hessian(self, multipliers: Array) -> Hessian:
        form, n, D = self.form, self.form.n, self.D
        if form.slacks.size and largest(multipliers) > 0:
            estimate = form.slacks.pick(multipliers)
            multipliers = multipliers + form.slacks.spread(self._row_forces(estimate) - estimate)
        H, diagonal = self.evaluation.hessian(multipliers), D * D * self.Sigma
        padding, measured = 0 * self.s, False

        def product(p: Array) -> Array:
            nonlocal measured
            u = (D * p)[:n]
            Hu = H.product(u)
            if not measured:
                measured = True
                self._measure(u, Hu)
            return D * (join(Hu, padding) if form.slacks.size else Hu) + diagonal * p

        def precondition(r: Array) -> Array:
            assert H.preconditioner is not None
            own = join(D[:n] * H.preconditioner(D[:n] * r[:n]), padding)
            return own + join(1 - D[:n] * D[:n], padding + 1) / self.curvature * r

        return Hessian(product, H.cheap, H.preconditioner and precondition)

    def _row_forces(self, estimate: Array) -> Array:
        """The inequalities' multipliers for the Hessian.

        A least-squares estimate of the wrong sign would make a convex problem look concave, and z
        has none. But in a narrow range both z are huge, and their difference is mostly error.
        """
        sides, n = self.form.sides, self.form.n
        down, up = (sides.scatter(at_least(way * sides.sign * self.z, 0.0))[n:] for way in (1, -1))
        return self.space.xp.where(down * up > 0, clip(estimate, -down, up), up - down)

    def _measure(self, u: Array, Hu: Array) -> None:
        uu, HH = fetch(u @ u, Hu @ Hu)
        if uu > 0 and math.isfinite(HH):
            size = max(math.sqrt(HH / uu), self.form.least_curvature(self.evaluation))
            self.form.curvature = math.sqrt(size * self.form.curvature)

    @lazy
    def _keep(self) -> float:
        """The share of each gap and multiplier that a step must leave.

        It allows for the fall in mu and no more, which keeps the point near the central path.
        """
        products = dot(self.z, self.gaps)
        fall = self.mu * self.form.sides.size / products if products > 0 else 1.0
        return max(min(0.01, 0.1 * fall), math.sqrt(self.space.eps))

    def _gap_change(self, p: Array) -> Array:
        return self.form.sides.sign * self.form.sides.gather(times(self.D, p))

    def longest(self, p: Array) -> float:
        rate = highest(-self._gap_change(p) / self.gaps)
        return (1 - self._keep) / rate if rate > 0 else math.inf

    def moved(self, p: Array) -> "BarrierIterate":
        form, n = self.form, self.form.n
        moved = self.x + times(self.D, p)
        evaluation = form.model.at(form.model.bounds.nearest(moved[:n]))
        s = moved[n:]
        if form.slacks.size and largest(evaluation.c) < math.inf and __import__("os").environ.get("RS","1")=="1":
            s = form.reset_slacks(s, form.slacks.pick(evaluation.c))
        # A gap below the spacing of floats at its limit is carried by its increments instead.
        gaps = form.sides.gaps(join(evaluation.x, s))
        carried = at_least(self.gaps + self._gap_change(p), 0.5 * self._keep * self.gaps)
        gaps = self.space.xp.where(gaps > form.resolution, gaps, carried)
        return form.iterate(evaluation, s, gaps, self.z)

    def followed_by(self, trial: Point, p: Array) -> Point:
        assert isinstance(trial, BarrierIterate)
        change = (self.mu - self.z * self._gap_change(p)) / self.gaps - self.z
        trial.full_step = min(self._step_z(trial, change), self.longest(p)) > 0.9
        return super().followed_by(trial, p)

    def _step_z(self, trial: "BarrierIterate", change: Array) -> float:
        """Give `trial` as much of the change in z as keeps z positive, and return that share."""
        rate = highest(-change / self.z)
        alpha = min(1.0, (1 - self._keep) / rate) if rate > 0 else 1.0
        central = self.mu / trial.gaps
        trial.z = clip(self.z + alpha * change, 1e-10 * central, 1e10 * central)
        return alpha

    @lazy
    def _weight(self) -> float:
        return max(1.0, total(self.z) / (100 * max(self.form.sides.size, 1)))

    @lazy
    def _error(self) -> float:
        """Each residual counts by what it can do to f: times its variable, or its multiplier."""
        sizes = join(at_least(abs(self.evaluation.x), 1.0), 0 * self.s + 1)
        dual = largest((self.dual_gradient + self.J.tdot(self.multipliers)) * sizes) / self._weight
        prices = at_least(abs(self.multipliers), 1.0)
        return max(dual, highest(prices * (abs(self.c) - 10 * self.row_noise)))

    def retargeted(self) -> Point:
        """Lower mu while this point solves the barrier problem to 10 mu, or after a full step."""
        mu, count = self.mu, max(self.form.sides.size, 1)
        error, weight = self._error, self._weight
        products = self.z * self.gaps
        while mu > self.least_mu and max(error, largest(products - mu) / weight) <= 10 * mu:
            mu = max(min(0.2 * mu, mu**1.5), self.least_mu)
        if self.full_step:
            aim = max(0.01 * total(products) / count, 1e-3 * error * math.sqrt(error))
            mu = min(mu, max(aim, self.least_mu))
        self._set_mu(mu)
        return self

    @property
    def least_mu(self) -> float:
        return max(1e-4 * self.form.tolerance, 1e-30) if self.form.tolerance else 1e-3 * self.mu

    def _set_mu(self, mu: float) -> None:
        if mu != self.mu:
            self.mu = self.form.mu = mu
            for name in ("f", "g", "inexactness", "_keep"):
                self.__dict__.pop(name, None)

    def with_lower_mu(self) -> "BarrierIterate | None":
        before = self.mu
        self._set_mu(min(before, max(0.02 * before, 1e-3 * self.least_mu)))
        return self if self.mu < 0.5 * before else None

    def landed(self, distances: Array) -> Evaluation | None:
        """The model after a step onto the active bounds, or None if they are met already.

        It stops just short, since a function such as x log(x) may fail on the bound itself.
        """
        if largest(distances) <= 0.01 * self.space.eps**0.5:
            return None
        n, xp, model = self.form.n, self.space.xp, self.form.model
        back = self.D * self.projector.solve(-self.evaluation.J.dot(distances))
        step = xp.where(distances == 0, back[:n], (1 - 1e-7) * distances)
        return model.at(model.bounds.nearest(self.evaluation.x + step))

    def renewed(self) -> "BarrierIterate":
        evaluation = self.form.model.at(self.evaluation.x)
        return self.form.iterate(evaluation, self.s, self.gaps, self.z)


def standard_form(model: Model, projectors: ProjectorFactory, mu: float) -> Equalities:
    if model.bounds.any_finite or not model.rows.equal.all():
        return Barrier(model, projectors, mu)
    return Equalities(model, projectors)
