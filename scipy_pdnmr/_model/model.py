"""The form that every wrapper takes and gives: min f(x), with limits on x and on c(x)."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from typing import Any, Protocol

import numpy as np

from .._linalg.arrays import Array, Map, Space, clip, is_finite, largest
from .._linalg.margins import TINY
from .._linalg.matrices import Matrix
from .._solver.point import Hessian
from .lengths import PUSH, SHORT
from .sides import margins

MOST_BLUR = 1e-2  # noise over a function's variation, at which no difference is long enough
USUAL_SLOPE = 100  # of a scaled function, at most


class Limits:
    """Lower and upper limits, on the host for set-up and on the device for the iteration."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray, space: Space) -> None:
        self.host_lower, self.host_upper = lower, upper
        self.lower, self.upper = space.shared(self.host_lower), space.shared(self.host_upper)
        self.size = lower.size
        self.equal = lower == upper
        self.any_finite = bool(np.isfinite(lower).any() or np.isfinite(upper).any())

    def narrow(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """In place, for all who hold the arrays. On the host only."""
        self.lower[:] = self.host_lower[:] = lower
        self.upper[:] = self.host_upper[:] = upper
        self.any_finite = True

    def nearest(self, values: Array) -> Array:
        return clip(values, self.lower, self.upper) if self.any_finite else values

    def excess(self, values: Array) -> Array:
        """By how much each value lies outside, with its sign."""
        return values - self.nearest(values)


class Evaluation(ABC):
    """A model at one point. Each quantity is computed when it is first read."""

    x: Array
    f: float
    c: Array
    g: Array
    J: Matrix
    f_noise: float  # how far rounding and measured noise can put f off
    row_noise: Array  # the same for each row
    allowed: bool = True  # False where a keep_feasible row is broken

    @abstractmethod
    def hessian(self, multipliers: Array, whole: bool = True) -> Hessian:
        """The Hessian of f + multipliers.c, or unless `whole` that of multipliers.c."""

    def jac_preconditioner(self) -> Map | None:
        return None

    def difference_error(self, multipliers: Array, curvature: Array) -> Array | float:
        """What differences leave in g + J'multipliers, given each unknown's curvature."""
        return 0.0

    def without_differences(self) -> "Evaluation":
        """The same point, whose differences will be taken anew."""
        return self

    def is_defined(self) -> bool:
        return self.allowed and abs(self.f) < np.inf and is_finite(self.c)

    def is_smooth(self) -> bool:
        return largest(self.g) < 1 / TINY and self.J.is_finite()


class Model(ABC):
    space: Space
    bounds: Limits
    rows: Limits
    start: "Evaluation"  # in a model that a form can present
    eps: float  # the relative precision of the values
    jacobian_noise: float = 0.0  # the relative error of J
    is_linear: bool = False  # every row is
    differenced: bool = False  # some first derivative comes from real differences
    knows_curvature: bool = True  # the Hessian is given or measured, and not learnt from steps
    f_unit: float = 1.0  # the size here of a unit of the user's objective, or 1 if that is less

    @abstractmethod
    def at(self, x: Array) -> Evaluation: ...


class HessianSource(Protocol):
    """Supplies the Hessians that the user did not give."""

    first_diagonals: np.ndarray | None  # as measured: a row for f, and one for each row of c

    def use_rows(self, by_rows: bool) -> None:
        """Allow a dense Hessian and learn one for each row, or else one for the Lagrangian."""

    def improve(self) -> bool:
        """Switch to a better and dearer Hessian, if there is one."""

    def forget(self) -> None:
        """Start any quasi-Newton model anew."""


class BlackBox(Model):
    """A model that supplies its own derivatives, and can be asked for better ones."""

    curvature: HessianSource
    failed_at: Evaluation | None = None  # the last point at which a value was not finite
    unfenced: Limits | None = None  # the rows, without the limits for which bounds stand in
    is_noisy: bool  # beyond rounding, as was measured
    kept: np.ndarray  # the keep_feasible rows
    touches_bounds: bool  # points may lie on a bound, and not only near it
    needs_differences: bool  # of each unknown in turn, for some first derivative
    lacks_hessians: bool  # some function bends, and the user has given no source for its Hessian

    @abstractmethod
    def own_errors_caught(self) -> AbstractContextManager[None]:
        """Ends the block quietly on an arithmetic error, unless the user's code raised it."""

    @abstractmethod
    def takes_products(self, here: Evaluation) -> bool:
        """Whether the user has given, or asked for, some Hessian as products alone."""

    @abstractmethod
    def seems_noisy(self, here: Evaluation) -> bool:
        """Whether one more call casts doubt on the differences."""

    @abstractmethod
    def finds_noise(self, here: Evaluation, sized: bool = True) -> bool:
        """Measure it, and say if it is not what was assumed. Unless `sized`, on a tiny line."""

    @abstractmethod
    def adopt_sizes(self, sizes: np.ndarray, origin: np.ndarray, start: Evaluation) -> Evaluation:
        """Take note of the variables' sizes and origins. `start` comes back, redone if need be."""

    @abstractmethod
    def difference_steps(self, x: Array) -> Any:
        """The longest step that differences take in each variable, or zero."""

    @abstractmethod
    def sharpen(self) -> bool:
        """Switch to better and dearer first derivatives, if there are any."""


def shaken(model: Model, here: Evaluation) -> Evaluation:
    """A nearby point inside the bounds; `here` if the constraints fail there."""
    space, bounds = model.space, model.bounds
    noise = space.array(np.random.default_rng(0).uniform(-PUSH, PUSH, bounds.size))
    low, high = margins(bounds.host_lower, bounds.host_upper, SHORT)
    there = model.at(clip(here.x + noise * (1 + abs(here.x)), space.array(low), space.array(high)))
    return there if there.is_defined() else here
