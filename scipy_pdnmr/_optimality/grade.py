"""A candidate on its own scales, so that a change of units in x, f or a row changes nothing."""

import math

from .._linalg.arrays import Array, at_least, at_most, dot, highest, largest, lazy, total, typical
from .._linalg.margins import DOUBLE_EPS
from .._model.lengths import SHORT
from .._model.model import MOST_BLUR
from .._solver.point import Hessian
from .candidate import Candidate

AIM = 1.5  # the run aims at a promise of gtol to this power, while it makes progress
# It aims each gap times its multiplier at a share of gtol: this power of gtol, and less if the
# sum over all limits would be above this many times gtol.
_GAP_AIM, _GAP_SUM = 0.25, 100
_LEAST_SCALE = 1e-3  # an objective that ends near zero counts as this share of its variation
_ZERO = 1e-9  # of that, if the aim is no looser: an objective below this is as good as zero
_LEARNT = 100  # times f: the most that a learnt curvature, which may be far too high, can excuse
MOST_NOISE = 1e-3  # of an entry's scale: a gradient that is less sure than this proves nothing
# f has vanished once it is lost in the rounding of its first value, and its slope would take it to
# zero within this share of the unknowns' sizes.
_VANISHED = 1e-4


def stiffness(candidate: Candidate, H: Hessian) -> Array:
    """It takes one product, unless H is small."""
    sizes = candidate.own_sizes
    if H.is_small:
        found = abs(H.matrix()) @ sizes
    else:
        found = abs(H.product(sizes * candidate.scaled.space.signs(sizes.shape[0])))
    return found if largest(found) < math.inf else 0 * sizes


class Grade:
    """All in the scaled problem.

    `variation` is that of f as a typical unknown moves by its size; the median keeps one steep
    unknown from excusing the others. `f` is |f|, unless a constant in it makes that misleading.
    Only if f `is_zero` beside the `usual` scale, which rests on curvature, is that one used.
    `entries` are the scales of the gradient's.
    """

    def __init__(self, candidate: Candidate, stiffness: Array, wobble: float = 0.0) -> None:
        """`stiffness` is |H| times the sizes. `wobble` is the measured noise in exact gradients."""
        self.candidate, self.scaled = candidate, candidate.scaled
        self.stiffness, self.wobble = stiffness, wobble
        self.gtol, space = candidate.gauge.tolerances.gtol, self.scaled.space
        sizes, g = candidate.own_sizes, abs(candidate.here.g)
        # An unknown on a bound may be far smaller than its size, and then its bend excuses nothing.
        x, box = candidate.here.x, self.scaled.bounds
        bends = space.xp.where((x == box.lower) | (x == box.upper), 0.0, stiffness * sizes)
        self._effects = effects = g * sizes + bends
        self.variation = typical(space.xp.where(g > 0, effects, 0.0)) or typical(effects)
        f, self.floor = abs(candidate.here.f), self._vanished()
        self.is_dwarfed = _VANISHED * self.floor > self.variation  # by a huge first value
        self.usual = usual = _LEAST_SCALE * self.variation
        self.zero = max(self.gtol**AIM, _ZERO) * usual
        self.is_zero = f <= self.zero
        f = min(usual if self.is_zero else self.level if f < usual else f, total(effects))
        # An unknown along which f bends sharply is, in effect, a small one.
        bends = at_most(bends, (bends * f) ** 0.5)
        if not (self.scaled.knows_curvature or self.is_zero):
            bends = at_most(bends, _LEARNT * f)
        entries = g + (bends + max(min(self.variation, f), self.floor)) / sizes
        self.entries, self.f = at_least(entries, space.tiny), max(f, self.floor, space.tiny)
        share = min(self.gtol**_GAP_AIM, _GAP_SUM / max(candidate.gauge.limits, 1))
        self.gap_aim = max(share, space.tiny)

    @property
    def is_inflated(self) -> bool:
        """Whether f may count as zero only by a curvature that was learnt far away.

        Near a true zero the slope is about the root of f times the curvature, and f was no zero
        at the start.
        """
        here, first = self.candidate.here, abs(self.scaled.start.f)
        least = _VANISHED * math.sqrt(abs(here.f) * self.variation)
        flat = dot(abs(here.g), self.candidate.sizes) < least
        return self.is_zero and (flat or 0 < first < self.zero)

    def _vanished(self) -> float:
        """At the minimum of x^4 the value, slope and curvature all vanish, and leave no scale."""
        here = self.candidate.here
        rounding = DOUBLE_EPS * (self.scaled.start.f - here.f)
        if not abs(here.f) <= min(rounding, _VANISHED * dot(abs(here.g), self.candidate.sizes)):
            return 0.0
        return rounding / max(self.gtol, DOUBLE_EPS**0.5)

    @lazy
    def level(self) -> float:
        """The scale of f as far as no curvature has a part in it, which a model could inflate."""
        candidate, g = self.candidate, self.candidate.here.g
        held = self.scaled.space.xp.where(candidate.active.bounds, g, g - candidate.r)
        least = min(largest(held * candidate.sizes), self.variation)
        return max(abs(candidate.here.f), _LEAST_SCALE * least)

    def scale_over(self, step: Array) -> float:
        """That of f, for a fall over this step. A long one shows that f is not yet at a zero."""
        is_long = (self.is_zero or self.is_dwarfed) and largest(step / self.candidate.sizes) > SHORT
        return min(self.level, self.f) if is_long else self.f

    @lazy
    def noise(self) -> Array:
        """In each entry of the Lagrangian's gradient."""
        here, v, model = self.candidate.here, self.candidate.v, self.scaled.model
        curvature = self.stiffness / self.candidate.own_sizes
        terms = self.candidate.forces + curvature * abs(here.x + self.scaled.origin)
        rounding = 4 * (model.space.eps if model.is_noisy else model.eps) * terms
        return rounding + here.difference_error(v, curvature) + self.wobble

    @lazy
    def noise_share(self) -> float:
        """The largest share of an entry's scale that its noise makes up."""
        return highest(self.noise / self.entries)

    @lazy
    def _bears_noise(self) -> bool:
        """Whether it is small enough to excuse anything, also once the multipliers magnify it."""
        here, candidate = self.candidate.here, self.candidate
        magnified = candidate.f_noise - here.f_noise
        own = abs(here.f) + dot(abs(here.g), candidate.sizes)
        return self.scaled.eps < MOST_BLUR and magnified <= MOST_BLUR * own

    @lazy
    def error(self) -> float:
        """The least gtol that the entries of the gradient, and the gaps, meet as the run aims."""
        return self.error_with(self.gap_aim)

    def error_with(self, gap: float, excuses: bool = True, stuck: bool = False) -> float:
        """`gap` is the share of gtol for a gap times its multiplier. Noise `excuses` a residual."""
        candidate, model = self.candidate, self.scaled.model
        noisy = excuses and model.is_noisy and self._bears_noise
        unit, blur = gap * self.f, candidate.f_noise if noisy else 0.0

        def held(errors: Array, force: Array, gaps: Array) -> float:
            return highest(at_most(errors, (force * gaps - blur) / unit))

        def bounded(rest: Array, force: Array) -> float:
            errors, has_bounds = rest / self.entries, self.scaled.bounds.any_finite
            return held(errors, force, candidate.bound_gaps) if has_bounds else highest(errors)

        force, sizes = abs(candidate.r), candidate.own_sizes
        error, most = bounded(force, force), MOST_NOISE * (self._effects + self.variation) / sizes
        if noisy:
            # No line search can see the gain from a slope below the error of a forward difference.
            unseen = stuck * 2 * blur / model.eps**0.5 / candidate.sizes
            error = bounded(at_least(force - self.noise - unseen, 0.0), force)
        elif excuses and largest(candidate.here.g) and bounded(force - most, force) <= MOST_NOISE:
            unsure = at_least(self.noise - most, 0.0) * float(model.differenced)
            error = bounded(at_least(force - at_most(self.noise, most), unsure), force + unsure)
        if candidate.gauge.has_inequalities:
            force, unit_pull = abs(candidate.v), max(self.variation, model.space.tiny)
            pulls = force * candidate.here.J.row_norms * (largest(sizes) / unit_pull)
            error = max(error, held(pulls, force, candidate.row_gaps))
        return error if error == error else math.inf
