"""What all rules for a step have in common."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from .._linalg.arrays import Array
from .._linalg.cr import Exit
from .point import Point

# Cancellation inside f can hide a fall of this many roundings, which the gradient still shows.
_CANCELLATION = 5e4
GOOD_AGREEMENT = 0.4  # of the fall along the tangent, from which a radius grows; Newton has 0.5
STILL = 0.9  # a violation that keeps this share of itself has stood still
CLEAR_FALL = 1e3  # times the merit's noise: a fall that is worth more trials to enlarge
_BLIND = 0.25  # of the step: what is kept where the trial gives no parabola
MOST_SHRINK = 0.1  # of the step: the least that is kept, as one huge value misleads the parabola

P = TypeVar("P", bound=Point)


@dataclass(frozen=True)
class Parameters:
    """The paper's parameters, with its values."""

    tau_tan: float = 0.1
    tau_norm: float = 0.1
    tau_null: float = 0.5
    sigma: float = 0.0
    eta: float = 1e-4
    theta: float = 0.5
    rho: float = 0.1
    pi0: float = 1e-6
    eps_c: float = 1e-5
    eps_p: float = 1e-5
    zero_multipliers: bool = False
    radius: float = math.inf  # the first limit on the tangent step
    least_pi: float = 0.0  # a first floor under pi
    deadline: float = math.inf
    differenced: bool = False  # first derivatives cost far more than Hessian products
    is_small: bool = True  # inner iterations cost less than outer ones
    is_tiny: bool = True  # even if products are dear


class Tangent(NamedTuple):
    w: Array
    exit: Exit
    products: int
    curvature: float = 0.0  # an estimate of p.Hp for the whole step p = v + w


class Step(NamedTuple):
    """An accepted step."""

    point: Point
    alpha: float
    pi: float
    tangent: Tangent
    progress: bool  # the merit fell by more than its noise


class Rules(ABC, Generic[P]):
    """How the loop takes each of its steps. One instance holds the memory of one run."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.pi = parameters.pi0

    def prepare(self, point: P) -> None:
        """The part of an iteration that must come before the stopping test."""

    @abstractmethod
    def advance(self, point: P) -> Step | None:
        """The step to the next iterate, or None if the line search fails."""

    def merit(self, point: Point) -> float:
        return point.f + self.pi * point.violation

    def needed_pi(self, rise: float, reduction: float) -> float:
        """Twice the paper's trial value, so that a step passes which gains half its promise."""
        return 2 * rise / ((1 - self.parameters.rho) * reduction) if reduction > 0 else 0.0

    def shortening(self, slope: float, change: float) -> float:
        """For a refused step: to the minimum of the parabola with this slope and change over it."""
        lowest = -0.5 * slope / (change - slope) if slope < change < math.inf else _BLIND
        return min(max(lowest, MOST_SHRINK), self.parameters.theta)


def allowance(point: Point, merit: float, noise: float, slope: float) -> float:
    """By how much the merit may seem to rise along a step that truly lowers it."""
    blur = _CANCELLATION * point.space.eps * max(abs(merit), point.f_unit)
    return max(noise, blur) if -slope <= blur else noise
