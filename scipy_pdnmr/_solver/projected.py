"""The paper's iteration: a normal step, a tangent step by projections, and a line search."""

from abc import abstractmethod

from .._linalg.arrays import Array, Map, fetch
from .point import Hessian, Point
from .rules import Rules, Step, Tangent


class ProjectedRules(Rules[Point]):
    def prepare(self, point: Point) -> None:
        self._v = self.normal_step(point)
        self.update_merit_parameter(point, self._v)
        self.find_range(point)  # the indirect method only

    def advance(self, point: Point) -> Step | None:
        tangent = self.tangent_step(point, self._v)
        step = self.line_search(point, self._v, tangent)
        return step and step._replace(point=point.followed_by(step.point, self._v + tangent.w))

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
        if P.basis is None or P.complete:
            return None
        weight = self.parameters.tau_null / (self.pi + extra)

        def leak(w: Array) -> Array:
            Jw = point.J.dot(w)
            return (Jw @ Jw) ** 0.5 + weight * (g @ w)

        return leak

    def hessian(self, point: Point) -> Hessian:
        return point.hessian(0 * point.c if self.parameters.zero_multipliers else point.multipliers)
