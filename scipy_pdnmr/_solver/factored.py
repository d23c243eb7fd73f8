"""The paper's step in the metric of the Hessian, from one factorisation of the KKT matrix.

A solve with K gives v + w and the multipliers at once: v is then the normal step of least norm in
that metric, and w the tangent step on which CR, preconditioned by K, would end.
"""

import math
import os
from abc import abstractmethod

from .._linalg.arrays import Array, dot, largest, norm
from .._linalg.cr import Exit
from .._linalg.entries import Entries
from .._linalg.kkt import KktSystem
from .point import Point
from .rules import Parameters, Rules, Step, Tangent, gain

E=lambda k,d: float(os.environ.get(k,d))
_CORRECTIONS = int(E('SOC',3))  # second-order ones, for one step
_CORRECTION_GAIN = 0.9  # the share of the violation that a correction may leave, to earn another
_CAP = E('CAP',1e4)  # on |c|, relative to its first value: the merit may be unbounded far from c = 0
_SHORTEST = 1e-12  # share of the step at which the search gives up
_PROGRESS = 10  # times its noise, by which the merit must fall to count


class KktPoint(Point):
    """A point that carries its own multipliers, and can pose Newton's equations."""

    system: KktSystem

    @abstractmethod
    def kkt_entries(self) -> tuple[Entries, Entries]:
        """The lower triangle of the Hessian of the Lagrangian, and J."""

    @abstractmethod
    def newton_step(self) -> Array:
        """From `system`, once that holds this point's entries."""

    @abstractmethod
    def correction(self, miss: Array) -> Array:
        """The step of least norm in the metric of the Hessian that changes c by `miss`."""

    @abstractmethod
    def stepped(self, trial: Point, alpha: float) -> Point:
        """The next iterate, once the share alpha of Newton's step has led to `trial`."""


class FactoredRules(Rules):
    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self._cap, self._least_pi = math.nan, parameters.least_pi

    def advance(self, point: Point) -> Step | None:
        assert isinstance(point, KktPoint)
        system, before = point.system, point.system.iterations
        if math.isnan(self._cap):
            self._cap = _CAP * max(point.violation, 1.0)
        system.update(*point.kkt_entries())
        p = point.newton_step()
        if not largest(p) < math.inf:
            return None
        rise, reduction = dot(point.g, p), gain(point, p)
        needed = 0.0
        if reduction > 0 and point.violation > point.c_noise:
            needed = self.needed_pi(rise + 0.5 * max(system.curvature(p), 0.0), reduction)
        self.pi = max(needed, E('PF',0.5) * self.pi, self._least_pi, 1e-8)
        self._least_pi *= 0.9
        found = self._search(point, p, min(rise - self.pi * reduction, 0.0))
        if found is None:
            return None
        trial, alpha = found
        fall = self.merit(point) - self.merit(trial)
        progress = fall > _PROGRESS * self.merit_noise(point)
        flag = Exit.LPC if system.delta else Exit.SOL
        tangent = Tangent(p, flag, system.iterations - before)
        return Step(point.stepped(trial, alpha), alpha, self.pi, tangent, progress)

    def _search(self, point: KktPoint, p: Array, slope: float) -> tuple[Point, float] | None:
        start = self.merit(point) + self.allowance(point, slope)

        def passes(trial: Point, alpha: float) -> bool:
            if not (trial.allowed and largest(trial.c) <= self._cap and math.isfinite(trial.f)):
                return False
            bar = start + self.parameters.eta * alpha * slope
            return self.merit(trial) <= bar and trial.is_smooth()

        alpha = first = min(1.0, point.longest(p))
        if E('DBG',0): print('   first',first)
        while alpha > _SHORTEST * first:
            trial = point.moved(q := alpha * p)
            if passes(trial, alpha):
                return trial, alpha
            for _ in range(_CORRECTIONS if alpha == first or E('ALLSOC',0) else 0):
                if not (point.c_noise < largest(trial.c) <= self._cap):
                    break
                q, violation = q + point.correction((1 - alpha) * point.c - trial.c), trial.violation
                share = min(1.0, point.longest(q))
                trial = point.moved(share * q)
                if passes(trial, share * alpha):
                    return trial, share * alpha
                if share < 1 or not trial.violation < _CORRECTION_GAIN * violation:
                    break
            alpha *= self.parameters.theta
        return None
