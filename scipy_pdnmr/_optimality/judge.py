"""The stopping test. A change of units in x, f or a row changes nothing in it.

A point is solved if it is feasible, each entry of the Lagrangian's gradient is within gtol of that
entry's own scale, and neither Newton's step nor any limit promises to lower f by gtol of its scale.
"""

import math
from typing import NamedTuple, Protocol

from .._formulation.scaling import Scaled, ScaledEvaluation
from .._linalg.arrays import Array, at_least, at_most, clip, dot, highest, largest, total, typical
from .._linalg.matrices import times
from .._solver.point import Hessian
from .tolerances import Test, Tolerances
from .verdict import Gauge, Verdict

_AIM = 1.5  # the run aims at a promise of gtol to this power, while it makes progress
# It aims each gap times its multiplier at a share of gtol: this power of gtol, and less if the
# sum over all limits would be above this many times gtol.
_GAP_AIM, _GAP_SUM = 0.25, 100
LEAST_SIZE = 1e-2  # an unknown that ends near zero counts as this share of its first size
_LEAST_SCALE = 1e-3  # an objective that ends near zero counts as this share of its variation
_MOST_NOISE = 1e-3  # of an entry's scale: a gradient that is less sure than this proves nothing
_MOST_ROW_NOISE = 100  # times ctol, in a row of ordinary slope; and as much again if x has grown
_DEGENERATE = 1e4  # multipliers, as a multiple of the gradient
_NEARLY = 1e3  # times gtol, from where the scales are measured at each point if that is cheap
_FAR_OFF, _LEAP = 1e-3, 100  # an error that no such growth in the variation of f may excuse
_EXCUSE = 10  # times gtol: an error that only noise excuses, and the message says so
_OF_FALL = 1e-3  # ftol counts for at most this share of the fall so far, or a tiny f would pass
# f has vanished once it is lost in the rounding of its first value, and its slope would take it to
# zero within this share of the unknowns' sizes.
_VANISHED, _DOUBLE = 1e-4, 2.0**-52
_FAR = 1e18  # stands in for an infinite gap, which a zero force must not turn into NaN


class Candidate(Protocol):
    """What the iteration knows of a point beyond its first derivatives."""

    @property
    def H(self) -> Hessian: ...

    def promise(self, noise: Array) -> float: ...


class Scales(NamedTuple):
    """All in the scaled problem."""

    sizes: Array  # of the unknowns
    entries: Array  # of the gradient's entries
    most_noise: Array  # in them
    variation: float  # of f, as a typical unknown moves by its size
    f: float  # |f|, unless a constant in it or a zero minimum makes that misleading


class Judge(Gauge):
    def __init__(self, scaled: Scaled, tolerances: Tolerances) -> None:
        super().__init__(scaled, tolerances)
        self.products = 0  # of the Hessian
        self.wobble: Array | float = 0.0  # in exact gradients, as measured
        self._stiffness: Array | None = None  # |H| times the sizes
        self._stiffness_at: Verdict | None = None
        self._cheap = False
        self._first = 0.0  # the size of f, or of its variation, at the start
        limits = scaled.bounds.size + int((~scaled.rows.equal).sum())
        self._gap_aim = max(
            min(tolerances.gtol**_GAP_AIM, _GAP_SUM / limits if limits else 1), scaled.space.tiny
        )
        self.most_fall = math.inf  # to aim at, once the scale of f has proved too large
        self.ceiling = math.inf  # the most bending that a learnt Hessian may claim

    def __call__(self, here: ScaledEvaluation, multipliers: Array) -> Verdict:
        # A constant objective needs no multipliers, and a barrier's would never quite vanish.
        return Verdict(self, here, multipliers if largest(here.g) else 0 * multipliers)

    def grade(self, verdict: Verdict, point: Candidate) -> None:
        """Set `verdict.error`. Far from a solution an older Hessian gives the scales."""
        if self._stiffness is not None:
            verdict.error = self._error(verdict, self._gap_aim)
            if verdict.error > self.tolerances.gtol * (_NEARLY if self._cheap else 1):
                return
        self._measure(verdict, point)
        verdict.error = self._error(verdict, self._gap_aim)

    def _measure(self, verdict: Verdict, point: Candidate) -> None:
        if self._stiffness_at is verdict:
            return
        H, sizes = point.H, self._sizes(verdict)
        if H.dense is not None and H.is_small:
            self._stiffness = abs(H.dense()) @ sizes
        else:
            self._stiffness = abs(H.product(sizes * self.scaled.space.signs(sizes.shape[0])))
            self.products += 1
        if not largest(self._stiffness) < math.inf:
            self._stiffness = 0 * sizes
        # Rows that are almost dependent have huge multipliers, and with them any curvature.
        pull, slope = largest(verdict.v), _DEGENERATE * largest(verdict.here.g)
        self._stiffness = self._stiffness * (slope / pull if pull > slope else 1.0)
        self._stiffness_at, self._cheap = verdict, H.cheap

    def _measure_soberly(self, verdict: Verdict, point: Candidate) -> bool:
        """Refuse a leap in the scales that comes from the very differences that got stuck."""
        before = self._stiffness, self._stiffness_at
        doubted = self.scaled.differenced and _FAR_OFF < verdict.error < math.inf
        fall = abs(self.scaled.start.f - verdict.here.f)
        seen = max(self.scales(verdict).variation, fall) if doubted else 0.0
        self._measure(verdict, point)
        if seen and self.scales(verdict).variation > _LEAP * seen:
            self._stiffness, self._stiffness_at = before
            return False
        return True

    def _sizes(self, verdict: Verdict) -> Array:
        return clip(abs(verdict.here.x + self.scaled.origin), LEAST_SIZE, verdict.sizes)

    def scales(self, verdict: Verdict) -> Scales:
        """The median keeps one steep unknown from excusing the others."""
        sizes, g = self._sizes(verdict), abs(verdict.here.g)
        bends = at_most(self._stiffness * sizes, self.ceiling)
        effects = g * sizes + bends
        variation = typical(self.scaled.space.xp.where(g > 0, effects, 0.0)) or typical(effects)
        # A flight along a narrow valley inflates the variation, and must not pass for arrival.
        self._first = self._first or max(variation, abs(self.scaled.start.f))
        f = max(abs(verdict.here.f), min(_LEAST_SCALE * variation, self._first))
        f = min(f, total(effects))
        # An unknown along which f bends sharply is, in effect, a small one.
        bends = at_most(bends, (bends * f) ** 0.5)
        floor = self._floor(verdict)
        entries = g + (bends + max(min(variation, f), floor)) / sizes
        return Scales(
            sizes,
            at_least(entries, self.scaled.space.tiny),
            _MOST_NOISE * (effects + variation) / sizes,
            variation,
            max(f, floor, self.scaled.space.tiny),
        )

    def _floor(self, verdict: Verdict) -> float:
        """At the minimum of x^4 the value, slope and curvature all vanish, and leave no scale."""
        here = verdict.here
        rounding = _DOUBLE * (self.scaled.start.f - here.f)
        if not abs(here.f) <= min(rounding, _VANISHED * dot(abs(here.g), verdict.sizes)):
            return 0.0
        return rounding / max(self.tolerances.gtol, _DOUBLE**0.5)

    def noise(self, verdict: Verdict) -> Array:
        """In each entry of the Lagrangian's gradient."""
        here, sizes = verdict.here, self._sizes(verdict)
        curvature = self._stiffness / sizes
        terms = abs(here.g) + here.J.transposed_reach(verdict.v)
        terms = terms + curvature * abs(here.x + self.scaled.origin)
        error = here.difference_error(verdict.v, curvature)
        return 4 * self.scaled.eps * terms + error + self.wobble

    def f_noise(self, verdict: Verdict) -> float:
        return verdict.here.f_noise + dot(abs(verdict.v), verdict.here.row_noise)

    def _error(self, verdict: Verdict, gap: float, noisy: bool = True) -> float:
        """The least gtol that the entries of the gradient, and the limits, would meet."""
        self.last = scales = self.scales(verdict)
        force, weight = abs(verdict.r), 1 / gap
        errors = force / scales.entries
        gaps = verdict.bound_gaps if self.scaled.bounds.any_finite else None

        def held(errors: Array, force: Array) -> float:
            if gaps is None:
                return highest(errors)
            products = force * at_most(gaps, _FAR) / scales.f
            return highest(at_most(errors, products * weight))

        error = held(errors, force)
        if (
            noisy
            and scales.variation
            and held(at_least(force - scales.most_noise, 0.0) / scales.entries, force)
            <= _MOST_NOISE
        ):
            noise = self.noise(verdict)
            unsure = at_least(noise - scales.most_noise, 0.0) * float(self.scaled.differenced)
            rest = at_least(force - at_most(noise, scales.most_noise), unsure)
            error = held(rest / scales.entries, force + unsure)
        if self.has_inequalities:
            force = abs(verdict.v)
            products = force * at_most(verdict.row_gaps, _FAR) / scales.f
            pulls = (
                force
                * verdict.here.J.row_norms
                * largest(scales.sizes)
                / max(scales.variation, self.scaled.space.tiny)
            )
            error = max(error, highest(at_most(pulls, products * weight)))
        return error if error == error else math.inf

    def is_feasible(self, verdict: Verdict, ctol: float) -> bool:
        """In the row's own units, and scaled too in case those are tiny."""
        if max(verdict.violation, verdict.scaled_violation) <= ctol:
            return True
        most = _MOST_ROW_NOISE * ctol * min(largest(verdict.sizes), _MOST_ROW_NOISE)
        if verdict.scaled_violation > most or (
            self.tolerances.ctol_given and verdict.violation > ctol
        ):
            return False
        excess = verdict.excess - 2 * verdict.evaluation.row_noise
        return max(highest(excess), highest(times(self.scaled.row_scale, excess))) <= ctol

    def allowed_fall(self, verdict: Verdict, power: float = _AIM) -> float:
        """By how much f may still be able to fall."""
        fall = self.tolerances.gtol**power * self.last.f
        return min(fall, self.most_fall) if power > 1 else fall

    def allowed_gap(self) -> float:
        """The same for one limit: its gap times its multiplier."""
        return self.tolerances.gtol * self._gap_aim * self.last.f

    def passes(self, verdict: Verdict, point: Candidate, stuck: bool = False) -> Test | None:
        """For a graded point. A run that is `stuck` gives up what it only aimed at."""
        t = self.tolerances
        power, gap = (1.0, 1.0) if stuck else (_AIM, self._gap_aim)
        if stuck and not self._measure_soberly(verdict, point):
            return None
        if (self._error(verdict, gap) if stuck else verdict.error) > t.gtol:
            return None
        if not self.is_feasible(verdict, t.loosest_ctol if stuck else t.ctol):
            return None
        noise, allowed = self.noise(verdict), self.allowed_fall(verdict, power)
        if not stuck and t.ftol is not None:
            allowed = min(allowed, t.ftol * self.scaled.f_scale)
        blur = self.f_noise(verdict)
        if not point.promise(noise) <= allowed + blur * self.scaled.model.differenced:
            return None
        if not (stuck or t.ctol_given) and self._bought(verdict) > t.gtol * self.last.f + blur:
            return None
        excused = self._error(verdict, gap, noisy=False) > _EXCUSE * t.gtol
        verdict.noise = (
            largest(noise if self.scaled.x_scale is None else noise / self.scaled.x_scale)
            / self.scaled.f_scale
        )
        if t.gtol_given and verdict.optimality > t.gtol * max(largest(verdict.evaluation.g), 1.0):
            if not (self.scaled.model.differenced and verdict.optimality <= verdict.noise):
                return None
            excused = True
        return (
            Test.NOISE if excused and (self.scaled.model.differenced or stuck) else Test.TOLERANCES
        )

    def _bought(self, verdict: Verdict) -> float:
        """The fall in f that the violation has bought: much, if there are many rows."""
        return abs(dot(verdict.v, self.scaled.rows.excess(verdict.here.c)))

    def ftol(self, verdict: Verdict) -> float:
        """In the scaled problem; zero if it was not given."""
        fall = abs(self.scaled.start.f - verdict.here.f)
        return min((self.tolerances.ftol or 0.0) * self.scaled.f_scale, _OF_FALL * fall)

    def passes_ftol(
        self, verdict: Verdict, point: Candidate, change: float, stuck: bool = False
    ) -> bool:
        """SLSQP's test on the last `change` in f, and the same on what f can still gain."""
        t, ftol = self.tolerances, self.ftol(verdict)
        if not abs(change) < ftol or not self.is_feasible(
            verdict, t.loosest_ctol if stuck else t.ctol
        ):
            return False
        self._measure(verdict, point)
        scales, force = self.scales(verdict), abs(verdict.r)
        gaps = self._bought(verdict)
        if self.scaled.bounds.any_finite:
            held = verdict.bound_gaps * scales.entries < force * scales.sizes
            gaps += dot(force, self.scaled.space.xp.where(held, verdict.bound_gaps, 0.0))
        if self.has_inequalities:
            gaps += dot(abs(verdict.v), at_most(verdict.row_gaps, _FAR))
        return point.promise(0 * force) + gaps <= ftol
