"""Bounds and inequalities as a sequence of equality problems: a primal-dual interior method.

Each inequality row gets a slack s, so the unknowns are (x, s), and each finite limit gets a term
-mu log(gap) and a multiplier z. See Waechter and Biegler (2006). The subclasses take the steps.
"""

import math
from abc import abstractmethod

import numpy as np

from .._linalg.arrays import (
    Array,
    Subset,
    at_least,
    at_most,
    clip,
    dot,
    highest,
    join,
    largest,
    lazy,
    total,
)
from .._linalg.margins import BEYOND_DOUBT, NEAR_ZERO
from .._linalg.matrices import times
from .._linalg.projectors import ProjectorFactory
from .._model.lengths import PUSH
from .._model.model import USUAL_SLOPE, Evaluation, Limits, Model
from .._model.sides import Sides, Trend, margins, pushed_start
from .._solver.point import Hessian
from .equalities import Equalities, Iterate

KEEP, _KEEP_OF_FALL = 0.01, 0.1  # the share of a gap that a step leaves; less as mu falls fast
_OFF_CENTRE = 1e10  # the most by which z may differ from mu / gap
_LEAST_MU, _LAST_RESORT = 0.3, 1e-3  # of the tolerance on gap times z; and of that, after stalls
_GIVE_UP = 0.02  # the cut in mu when a barrier problem cannot be solved
_LANDED, _SHORT = 1e-2, 1e-7  # a gap, in roots of epsilon, that is closed; the share that stays
_SOLVED, _CUT, _POWER = 10, 0.2, 1.5  # Waechter and Biegler's rule for mu, with their values
_USUAL_Z = 100  # above this mean, errors count relative to z
_EARLIER = 10  # times the present gaps and z: an iterate that is far enough back to show a trend


class Barrier(Equalities):
    drift = 1e-2  # a pull, times mu, that keeps an unknown with one limit from running away
    floor = _LEAST_MU  # under mu, as a share of the tolerance; it sinks after a stall

    def __init__(self, model: Model, projectors: ProjectorFactory, mu: float) -> None:
        super().__init__(model, projectors)
        space, rows = model.space, model.rows
        self.mu, self.n = mu, model.bounds.size
        self.slacks = Subset(~rows.equal, space)
        self.level = space.array(np.where(rows.equal, rows.host_lower, 0.0))
        self.ranges = Limits(rows.host_lower[~rows.equal], rows.host_upper[~rows.equal], space)
        lower = np.concatenate((model.bounds.host_lower, self.ranges.host_lower))
        upper = np.concatenate((model.bounds.host_upper, self.ranges.host_upper))
        self.sides = Sides(lower, upper, space)
        self.has_limits = self.sides.size > 0
        # Within this, a gap is mostly rounding.
        self.resolution = BEYOND_DOUBT * space.eps * abs(self.sides.level)

    @abstractmethod
    def iterate(self, evaluation: Evaluation, s: Array, gaps: Array, z: Array) -> "BarrierIterate":
        """An iterate of this form's own kind."""

    def start(self, evaluation: Evaluation, push: float = PUSH) -> "BarrierIterate":
        space, evaluation = self.model.space, self._inside(evaluation, push)
        low, high = margins(self.ranges.host_lower, self.ranges.host_upper, push)
        s = clip(self.slacks.pick(evaluation.c), space.array(low), space.array(high))
        values = join(evaluation.x, s)
        gaps = at_least(self.sides.gaps(values), self.resolution / BEYOND_DOUBT + NEAR_ZERO)
        # A limit far beyond the point's own size must not swamp the mean of gap times z.
        z = self.first_z(evaluation) * at_most(max(largest(values), 1.0) / gaps, 1.0)
        return self.iterate(evaluation, s, gaps, z)

    def first_z(self, evaluation: Evaluation) -> float:
        return max(1.0, largest(evaluation.g) / USUAL_SLOPE)

    def _inside(self, evaluation: Evaluation, push: float) -> Evaluation:
        """The model at a point that is clear of the bounds, if the functions allow one."""
        bounds = self.model.bounds
        for x in pushed_start(
            evaluation.x, bounds.host_lower, bounds.host_upper, push, self.model.space
        ):
            if largest(x - evaluation.x) == 0:
                break
            if (there := self.model.at(x)).is_defined() and there.is_smooth():
                return there
        return evaluation

    def centred_start(self, evaluation: Evaluation, gap: float) -> "BarrierIterate":
        self.mu = gap / max(self.sides.size, 1)
        point = self.start(evaluation, min(PUSH, gap / _KEEP_OF_FALL))
        point.z = self.mu / point.gaps
        return point

    def resume(self, evaluation: Evaluation, rows: Array, mu: float) -> "BarrierIterate":
        """Each limit gets the gap and multiplier nearest to its old ones whose product is mu."""
        self.mu, sides, n = mu, self.sides, self.n
        bounds = -(evaluation.g + evaluation.J.tdot(rows))
        z = at_least(
            -sides.sign * sides.gather(join(bounds, self.slacks.pick(rows))), math.sqrt(mu)
        )
        values = join(evaluation.x, self.ranges.nearest(self.slacks.pick(evaluation.c)))
        wanted = at_most(mu / z, sides.widths / 4)
        values = values + sides.scatter(sides.sign * at_least(wanted - sides.gaps(values), 0.0))
        there = self.model.at(self.model.bounds.nearest(values[:n]))
        if not (there.is_defined() and there.is_smooth()):
            return self.start(evaluation)
        gaps = sides.gaps(values)  # one that is only rounding must not dilute its multiplier
        gaps = at_least(self.model.space.xp.where(gaps > self.resolution, gaps, 0.0), wanted)
        point = self.iterate(there, values[n:], gaps, mu / gaps)
        point.guess = rows
        return point

    def split(self, values: Array) -> tuple[Array, Array]:
        """The sums over the sides of each unknown, and of each row."""
        sums = self.sides.scatter(values)
        return sums[: self.n], self.slacks.spread(sums[self.n :])


class BarrierIterate(Iterate):
    form: Barrier
    negligible, has_duals = 0.0, True
    past: tuple[tuple[float, Array, Array], ...] = ()  # earlier gaps and z, after their product

    def __init__(
        self, form: Barrier, evaluation: Evaluation, s: Array, gaps: Array, z: Array
    ) -> None:
        super().__init__(form, evaluation)
        self.s, self.gaps, self.z, self.mu = s, gaps, z, form.mu
        self.x = join(evaluation.x, s)

    @lazy
    def _barrier(self) -> float:
        return total(
            self.form.drift * self.form.sides.lone * self.gaps - self.space.xp.log(self.gaps)
        )

    @lazy
    def f(self) -> float:
        return self.evaluation.f + self.mu * self._barrier

    @lazy
    def c(self) -> Array:
        c = self.evaluation.c - self.form.level
        return c - self.form.slacks.spread(self.s) if self.form.slacks.size else c

    @lazy
    def f_noise(self) -> float:
        blur = at_most(2 * self.form.resolution / BEYOND_DOUBT, self.gaps)
        return self.evaluation.f_noise + 2 * self.space.eps * abs(self.f) + dot(self.z, blur)

    @lazy
    def Sigma(self) -> Array:
        return self.form.sides.scatter(self.z / self.gaps)

    @property
    def trend(self) -> Trend:
        earlier = (each[1:] for each in self.past[::-1] if each[0] > _EARLIER * self._products)
        return Trend(self.gaps, self.z, next(earlier, None), self.form.split)

    @lazy
    def _products(self) -> float:
        return dot(self.z, self.gaps)

    def _gradient(self, forces: Array) -> Array:
        sides, g = self.form.sides, self.evaluation.g
        forces = sides.sign * (self.form.drift * self.mu * sides.lone - forces)
        return times(self.D, join(g, 0 * self.s) + sides.scatter(forces))

    @lazy
    def g(self) -> Array:
        return self._gradient(self.mu / self.gaps)

    @lazy
    def dual_gradient(self) -> Array:
        return self._gradient(self.z)

    @lazy
    def H(self) -> Hessian:
        """An estimate of the wrong sign would make a convex problem look concave, and z has none.

        But in a narrow range both z are huge, and their difference is mostly error.
        """
        sides, slacks, n = self.form.sides, self.form.slacks, self.form.n
        multipliers = self.multipliers
        if slacks.size and largest(multipliers) > 0:
            estimate, pulls = slacks.pick(multipliers), sides.sign * self.z
            down, up = (sides.scatter(at_least(way * pulls, 0.0))[n:] for way in (1, -1))
            forces = self.space.xp.where(down * up > 0, clip(estimate, -down, up), up - down)
            multipliers = multipliers + slacks.spread(forces - estimate)
        return self.evaluation.hessian(multipliers)

    @lazy
    def _keep(self) -> float:
        """The share of each gap and multiplier that a step must leave.

        It allows for the fall in mu and no more, which keeps the point near the central path.
        """
        fall = self.mu * self.form.sides.size / self._products if self._products > 0 else 1.0
        return max(min(KEEP, _KEEP_OF_FALL * fall), math.sqrt(self.space.eps))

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
        if form.slacks.size:  # a slack moves to its row's value, if that keeps half of its gap
            values = form.slacks.pick(evaluation.c)
            beyond = 2 * values - s
            s = self.space.xp.where(
                (beyond > form.ranges.lower) & (beyond < form.ranges.upper), values, s
            )
        # A gap below the spacing of floats at its limit is carried by its increments instead.
        gaps = form.sides.gaps(join(evaluation.x, s))
        carried = at_least(self.gaps + self._gap_change(p), 0.5 * self._keep * self.gaps)
        gaps = self.space.xp.where(gaps > form.resolution, gaps, carried)
        return form.iterate(evaluation, s, gaps, self.z)

    def _step_z(self, trial: "BarrierIterate", change: Array) -> float:
        """Give `trial` as much of the change in z as keeps z positive, and return that share."""
        rate = highest(-change / self.z)
        alpha = min(1.0, (1 - self._keep) / rate) if rate > 0 else 1.0
        central = self.mu / trial.gaps
        trial.z = clip(self.z + alpha * change, central / _OFF_CENTRE, _OFF_CENTRE * central)
        trial.past = tuple(each for each in self.past if each[0] >= self._products)
        if not trial.past or trial.past[-1][0] > _EARLIER * self._products:
            trial.past = (*trial.past[-1:], (self._products, self.gaps, self.z))
        return alpha

    @property
    def least_mu(self) -> float:
        return max(self.form.floor * self.form.gap_tolerance, NEAR_ZERO)

    @lazy
    def error_unit(self) -> float:
        return max(1.0, total(self.z) / (_USUAL_Z * max(self.form.sides.size, 1)))

    def monotone_mu(self, error: float, least: float) -> float:
        """mu, lowered for as long as this point, with this `error`, solves its problem."""
        mu, products = self.mu, self.z * self.gaps
        while mu > least and max(error, largest(products - mu) / self.error_unit) <= _SOLVED * mu:
            mu = max(mu * min(_CUT, mu ** (_POWER - 1)), least)
        return mu

    def _set_mu(self, mu: float) -> None:
        if mu != self.mu:
            self.mu = self.form.mu = mu
            for name in ("f", "g", "inexactness", "_keep"):
                self.__dict__.pop(name, None)

    def with_lower_mu(self) -> "BarrierIterate | None":
        form, before = self.form, self.mu
        if before <= 2 * self.least_mu:
            form.floor = max(_GIVE_UP * form.floor, _LAST_RESORT * _LEAST_MU)
        self._set_mu(min(before, max(_GIVE_UP * before, self.least_mu)))
        return self if self.mu < 0.5 * before and form.has_limits else None

    @abstractmethod
    def _restoring(self, miss: Array) -> Array:
        """A short step that changes c by `miss`, and hardly moves an unknown at an active limit."""

    def landed(self, distances: Array) -> Evaluation | None:
        """It stops just short, since a function such as x log(x) may fail on the bound itself."""
        if largest(distances) <= _LANDED * self.space.eps**0.5:
            return None
        back = self._in_x(self._restoring(-self.evaluation.J.dot(distances)))
        model = self.form.model
        step = self.space.xp.where(distances == 0, back, (1 - _SHORT) * distances)
        return model.at(model.bounds.nearest(self.evaluation.x + step))

    def renewed(self, evaluation: Evaluation) -> "BarrierIterate":
        point = self.form.iterate(evaluation, self.s, self.gaps, self.z)
        point.guess, point.past = self.multipliers, self.past
        return point
