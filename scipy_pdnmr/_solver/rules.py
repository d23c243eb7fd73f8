"""What the paper's rules and the safeguarded ones have in common."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from .._linalg.arrays import Array, Map, fetch, norm
from .._linalg.cr import Exit
from .._linalg.projectors import RangeProjector
from .point import Hessian, Point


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


class Rules(ABC):
    """How the loop takes each of its steps. One instance holds the memory of one run."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.pi = parameters.pi0

    @abstractmethod
    def normal_step(self, point: Point) -> Array: ...

    @abstractmethod
    def update_merit_parameter(self, point: Point, v: Array) -> None: ...

    @abstractmethod
    def tangent_step(self, point: Point, v: Array) -> Tangent: ...

    @abstractmethod
    def line_search(self, point: Point, v: Array, tangent: Tangent) -> Step | None: ...

    def find_range(self, point: Point) -> None:
        """Grow a partial basis until Pg passes the null-space test, or is small enough."""
        P, p = point.projector, self.parameters
        if not isinstance(P, RangeProjector):
            return

        def enough(Pg: Array) -> bool:
            JPg = point.J.dot(Pg)
            size, leak = fetch(Pg @ Pg, (JPg @ JPg) ** 0.5)
            return self.pi * leak <= p.tau_null * size or size <= self.small(point) ** 2

        P.grow(point.g, enough)

    def small(self, point: Point) -> float:
        """The size of Pg at which the tangent step is switched off."""
        return point.negligible

    def null_space_test(self, point: Point, g: Array, extra: float = 0.0) -> Map | None:
        """|Jw| + tau_null g.w / (pi + extra) as a function of w; None for an exact projector."""
        P = point.projector
        if not isinstance(P, RangeProjector) or P.basis is None or P.complete:
            return None
        weight = self.parameters.tau_null / (self.pi + extra)

        def leak(w: Array) -> Array:
            Jw = point.J.dot(w)
            return (Jw @ Jw) ** 0.5 + weight * (g @ w)

        return leak

    def hessian(self, point: Point) -> Hessian:
        zero = self.parameters.zero_multipliers
        return point.hessian(0 * point.c if zero else point.multipliers)

    def merit(self, point: Point) -> float:
        return point.f + self.pi * point.violation


def gain(point: Point, p: Array) -> float:
    """By how much the step p cuts |c| in the linearised constraints."""
    return point.violation - norm(point.c + point.J.dot(p))
