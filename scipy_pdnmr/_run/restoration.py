"""The restoration phase: the same iteration, run on the violation alone."""

from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from .._formulation.barrier import standard_form
from .._formulation.equalities import Iterate
from .._formulation.feasibility import Feasibility, Relaxed
from .._linalg.arrays import dot, largest, norm
from .._linalg.projectors import ProjectorFactory
from .._model.model import Evaluation, Model, shaken
from .._solver.loop import solve
from .._solver.point import Point
from .._solver.rules import Parameters, Step
from .._solver.safeguarded import SafeguardedRules
from .._formulation.primal_dual import PrimalDual
from .._solver.factored import FactoredRules
from .watch import Watch


class Outcome(Enum):
    RESTORED = auto()
    STATIONARY = auto()  # the violation is at a local minimum
    STALLED = auto()
    STOPPED = auto()  # by the caller


class Restoration:
    """`interrupt` hears of each iteration, and returns True to end the phase."""

    def __init__(
        self,
        model: Model,
        start: Evaluation,
        deadline: float,
        interrupt: Callable[[Evaluation, Step | None], bool],
    ) -> None:
        self.model, self.interrupt = model, interrupt
        self.parameters = Parameters(deadline=deadline)
        self._unused_start: Evaluation | None = start
        self._goal = np.inf

    def __call__(self, here: Evaluation) -> tuple[Evaluation, Outcome]:
        """Cut the violation tenfold. The goal falls with each call, to keep a run from cycling."""
        self._goal = min(0.1 * self._violation(here), 0.5 * self._goal)
        best, outcome = self._minimise(here)
        if outcome is Outcome.STOPPED:
            return best, outcome
        if self._violation(best) <= 0.1 * self._violation(here):
            return best, Outcome.RESTORED
        # This may be a saddle, such as a sphere's centre, or a pit that the objective led to.
        start, self._unused_start = self._unused_start, None
        others = [shaken(self.model, best)] + ([] if start is None or start is here else [start])
        for there in others if outcome is Outcome.STATIONARY else reversed(others):
            if not there.J.is_finite():
                continue
            there, other = self._minimise(there)
            if other is Outcome.RESTORED or self._violation(there) < 0.999 * self._violation(best):
                best, outcome = there, other
            if other in (Outcome.RESTORED, Outcome.STOPPED):
                return best, other
        return best, outcome

    def _violation(self, here: Evaluation) -> float:
        return norm(self.model.rows.excess(here.c))

    def _slope(self, here: Evaluation) -> float:
        """The relative fall in violation that a step down its gradient promises."""
        excess, size = self.model.rows.excess(here.c), max(1.0, largest(here.x))
        step = size * size / max(dot(excess, excess), 1e-30) * here.J.tdot(excess)
        return largest(here.x - self.model.bounds.nearest(here.x - step)) / size

    def _minimise(self, start: Evaluation) -> tuple[Evaluation, Outcome]:
        problem = Feasibility(self.model, start)
        form = PrimalDual(problem, ProjectorFactory(), 0.0)
        tolerance = max(problem.eps**0.5, self.model.jacobian_noise)
        form.tolerance = 1e-3 * tolerance * problem.f_unit
        point = form.centred_start(problem.start, 0.01 * problem.size)
        best, slope, outcome = start, self._slope(start), None  # the slope is that at `best`

        def should_stop(point: Point, step: Step | None) -> bool:
            nonlocal best, slope, outcome
            assert isinstance(point, Iterate) and isinstance(point.evaluation, Relaxed)
            here = point.evaluation.inner
            slope_here = self._slope(here)
            if self._violation(here) <= (1 + 1e-9) * self._violation(best):
                best, slope = here, slope_here
            if self.interrupt(here, step):
                outcome = Outcome.STOPPED
            elif self._violation(here) <= self._goal:
                outcome = Outcome.RESTORED
            elif slope <= tolerance:
                outcome = Outcome.STATIONARY
            elif self._unused_start is not None and watch.is_slow(self._violation(best)):
                outcome = Outcome.STALLED
            return outcome is not None or watch.is_idle(point, step, slope_here)

        while outcome is None:
            watch = Watch()
            last = solve(point, FactoredRules(self.parameters), should_stop)
            assert isinstance(last, Iterate)
            if outcome is None and (following := last.with_lower_mu()):
                point = following
            elif outcome is None:
                outcome = Outcome.STATIONARY if slope <= 1e-3 else Outcome.STALLED
        return best, outcome
