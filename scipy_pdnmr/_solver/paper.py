"""The rules as Smee and Roosta print them, with the practical additions of their experiments."""

import math
from dataclasses import replace

from .._linalg.arrays import Array, dot, largest, norm
from .._linalg.cr import Exit, Stop, conjugate_residual
from .._linalg.margins import ABOVE_ERROR, DELAY, DOUBLE_EPS, NEAR_ZERO
from .point import Point
from .projected import ProjectedRules
from .rules import Step, Tangent


class PaperRules(ProjectedRules):
    def prepare(self, point: Point) -> None:
        if point.has_duals and self.parameters.eps_c:  # the barrier problems need every step
            self.parameters = replace(self.parameters, eps_c=0.0, eps_p=0.0)
        super().prepare(point)

    def small(self, point: Point) -> float:
        return self.parameters.eps_p

    def normal_step(self, point: Point) -> Array:
        if point.violation <= self.parameters.eps_c:
            return 0 * point.g
        return point.projector.inexact_normal(point.c, self.parameters.tau_norm)

    def update_merit_parameter(self, point: Point, v: Array) -> None:
        p = self.parameters
        if point.violation > p.eps_c:
            gamma = 1 - p.tau_norm if point.projector.is_indirect else 1.0
            self.pi = max(self.pi, dot(point.g, v) / ((1 - p.rho) * gamma * point.violation))

    def tangent_step(self, point: Point, v: Array) -> Tangent:
        p, P, n = self.parameters, point.projector.project, v.shape[0]
        Pg = P(P(point.g))  # twice, since Pg may be far smaller than g
        if norm(Pg) <= p.eps_p:
            return Tangent(0 * v, Exit.OFF, 0)
        stop = Stop(
            limit=DELAY * (n + 1),
            tau=p.tau_tan,
            residual=ABOVE_ERROR * point.space.eps * norm(Pg),  # the Krylov space is exhausted
            curvature=(n + 1) * p.sigma,
            deadline=p.deadline,
            leak=self.null_space_test(point, Pg),
        )
        d, r, flag, products = conjugate_residual(self.hessian(point).product, P, Pg, stop)
        return Tangent(r if flag is Exit.LPC else d, flag, products)

    def line_search(self, point: Point, v: Array, tangent: Tangent) -> Step | None:
        """Armijo backtracking, and forward tracking after a curvature exit."""
        p, eta, theta = v + tangent.w, self.parameters.eta, self.parameters.theta
        slope, start = dot(point.g, p) - self.pi * point.gain(p), self.merit(point)
        if not slope < 0:
            return None

        def attempt(alpha: float) -> Point | None:
            trial = point.moved(alpha * p)
            if not (trial.allowed and math.isfinite(largest(trial.c))):
                return None
            return trial if -math.inf < self.merit(trial) <= start + eta * alpha * slope else None

        longest = min(point.longest(p), 1 / DOUBLE_EPS)
        alpha, shortest = min(1.0, longest), point.space.eps * norm(point.x) / norm(p)
        while (trial := attempt(alpha)) is None or not trial.is_smooth():
            alpha *= theta
            if alpha <= max(shortest, NEAR_ZERO):
                return None
        if alpha == 1 and tangent.exit is Exit.LPC:
            unit = trial
            while alpha / theta <= longest and (further := attempt(alpha / theta)) is not None:
                alpha, trial = alpha / theta, further
            if not trial.is_smooth():
                alpha, trial = 1.0, unit
        return Step(trial, alpha, self.pi, tangent, self.merit(trial) < start)
