"""The form that every wrapper here takes and gives: min f(x), with limits on x and on c(x)."""

from abc import ABC, abstractmethod

import numpy as np

from .._linalg.arrays import Array, Map, Space, clip, is_finite
from .._linalg.matrices import Matrix
from .._solver.point import Hessian
from .sides import margins


class Limits:
    """Lower and upper limits, on the host for set-up and on the device for the iteration."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray, space: Space) -> None:
        self.host_lower, self.host_upper = lower, upper
        self.lower, self.upper = space.array(lower), space.array(upper)
        self.size = lower.size
        self.equal = lower == upper
        self.any_finite = bool(np.isfinite(lower).any() or np.isfinite(upper).any())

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
    f_noise: float = 0.0  # measured noise in f, beyond rounding
    allowed: bool = True  # False where a keep_feasible row is broken

    @abstractmethod
    def hessian(self, multipliers: Array) -> Hessian:
        """The Hessian of f + multipliers.c."""

    def constraint_hessian(self, multipliers: Array) -> Hessian:
        """The Hessian of multipliers.c."""
        raise NotImplementedError

    def jac_preconditioner(self) -> Map | None:
        return None

    def confirms(self, multipliers: Array, tolerance: float) -> bool:
        """Whether a cheap test finds rough differences right to within `tolerance`."""
        return False

    def uncertainty(self, multipliers: Array) -> Array | None:
        """An estimate of the error that differences leave in g + J'multipliers."""
        return None


class Model(ABC):
    space: Space
    bounds: Limits
    rows: Limits
    eps: float  # the relative precision of the values
    jacobian_noise: float = 0.0  # the relative error of J
    f_unit: float = 1.0  # the size here of a unit of the user's objective, or 1 if that is less
    differenced: bool = False  # some first derivative comes from real differences
    provisional: bool = False  # those differences are too rough to confirm a solution

    resolution: float = 0.0  # differences cannot see a slope below this times |f|

    @abstractmethod
    def at(self, x: Array) -> Evaluation: ...

    def adopt_scale(self, x_scale: np.ndarray, start: Evaluation) -> Evaluation:
        """Take note of the variables' typical sizes; `start` comes back, redone if need be."""
        return start

    def sharpen(self, here: Evaluation) -> bool:
        """Switch to better and dearer first derivatives, if there are any."""
        return False

    def forget_curvature(self) -> None:  # noqa: B027
        """Start any quasi-Newton model anew."""

    def improve_hessian(self) -> bool:
        """Switch to a better and dearer Hessian, if there is one."""
        return False


def shaken(model: Model, here: Evaluation) -> Evaluation:
    """A point about 1% away and inside the bounds; `here` if the constraints fail there."""
    space, bounds = model.space, model.bounds
    noise = space.array(np.random.default_rng(0).uniform(-1e-2, 1e-2, bounds.size))
    low, high = margins(bounds.host_lower, bounds.host_upper, 1e-3)
    there = model.at(clip(here.x + noise * (1 + abs(here.x)), space.array(low), space.array(high)))
    return there if is_finite(there.c) and there.allowed else here
