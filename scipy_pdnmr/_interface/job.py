"""One call's run: begun or resumed, and turned into a result however it ends."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from .._derivatives.functions import Function
from .._derivatives.model import UserEvaluation
from .._derivatives.samples import UNDEFINED
from .._errors import OutOfTime
from .._linalg.arrays import Array
from .._run.monitor import Monitor
from .._run.run import Run
from .._run.status import Status
from .observer import Observer
from .options import Options
from .problem import check_derivatives_at
from .result import ResultBuilder, moved_to_host
from .settings import (
    first_push,
    make_projectors,
    make_scaled,
    make_settings,
    read_warm_start,
    with_noise,
)
from .state.fit import VALUES, Misfit, setting_of
from .state.layout import FORMAT
from .state.packing import Unreadable
from .state.resuming import Stored, unbegun
from .state.saving import Saver

_CALLER_LEVEL = 5  # frames from `Job.solve` up to the user's call
_UNFINISHED = Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED, Status.CALLBACK
_STARTED_WARM = " This run started warm, and not where the last one stood, after a change in {}."
_IDLE = (
    " No iteration fitted into maxtime. Given the same again, a run that goes on from here may "
    "take {:.3g} s."
)


class Job:
    """`build` makes a new model at a point, with a push as for `build_model`.

    It may be called twice: to compare a state with the functions, a model must take that state on.
    """

    def __init__(
        self,
        build: Callable[[Array, float | None], UserEvaluation],
        x0: Array,
        bounds: Bounds | None,
        options: Options,
        observer: Observer,
        started: float,
    ) -> None:
        self._build, self._x0, self._given, self._observer = build, x0, options, observer
        self._has_bounds, self._started = bounds is not None, started
        self._setting = partial(setting_of, x0, bounds, options)
        self._abandoned: list[Function] = []  # of a model that its state did not fit
        self._note = ""  # on how it did not

    def solve(self) -> OptimizeResult:
        options, previous = self._given, self._given.warm_start
        if previous is not None and "state" in previous:
            try:
                stored = Stored(previous, self._x0, self._setting())
                timed = replace(options, maxtime=stored.time_for(options.maxtime))
                if stored.has_begun:
                    return self._run(self._build_as_stored(stored), timed, stored)
                options = replace(timed, warm_start=stored.warm_start)
            except Unreadable as fault:
                text = f"The state in warm_start is left out, since {fault}. The run starts warm."
                warnings.warn(text, OptimizeWarning, stacklevel=_CALLER_LEVEL)
            except Misfit as what:
                self._note = _STARTED_WARM.format(what)
        start = self._build(self._x0, first_push(options, self._x0))
        read_warm_start(self._given, start.model)  # it refuses other sizes
        return self._run(start, options, None)

    def _build_as_stored(self, stored: Stored) -> UserEvaluation:
        try:
            return self._build(stored.x, None)
        except UNDEFINED as error:  # one that is not about new data comes again at x0
            raise Misfit(VALUES) from error

    def _run(
        self, start: UserEvaluation, options: Options, stored: Stored | None
    ) -> OptimizeResult:
        model, x0, started, run = start.model, self._x0, self._started, None
        projectors = make_projectors(options, model, started)
        first = stored.draft if stored else partial(unbegun, options.warm_start)
        saver = Saver(model, self._setting, first)
        results = ResultBuilder(model, projectors, saver, self._has_bounds, started)

        def finish(status: Status) -> OptimizeResult:
            model.calls.deadline = np.inf  # the result itself may need a product with J
            for function, earlier in zip(model.functions, self._abandoned, strict=False):
                function.nfev += earlier.nfev
                function.njev += earlier.njev
            result = results.final(run.monitor, status) if run else results.unbegun(start, status)
            return self._completed(result, saver, options.maxtime)

        with np.errstate(all="ignore"):  # the run tests its numbers; the user's code is exempt
            try:
                model.calls.deadline = started + options.maxtime
                observe, mark = self._observer.watching(results), saver.mark
                if stored is None:
                    start = with_noise(options, check_derivatives_at(start))
                    settings = make_settings(options, start, x0, started)
                    scaled = make_scaled(options, start, settings.plan.surveys)
                    run, place = Run(Monitor(scaled, settings, observe, mark), projectors), None
                else:
                    settings_for = partial(make_settings, options, start, x0, started)
                    run, place = stored.restore(start, projectors, settings_for, observe, mark)
                saver.follow(run, place)
                status = run(place)
                # As SLSQP does, leave the user's model in the state that belongs to the answer.
                model.objective.visit(run.monitor.best.evaluation.x)
            except Misfit:
                self._abandoned = model.functions
                raise
            except OutOfTime:
                status = Status.TIME_LIMIT
            except BaseException as error:
                if isinstance(getattr(error, "result", None), OptimizeResult | None):
                    with suppress(AttributeError):
                        error.result = finish(Status.INTERRUPTED)  # type: ignore[attr-defined]
                raise
            return finish(status)

    def _completed(self, result: OptimizeResult, saver: Saver, maxtime: float) -> OptimizeResult:
        if result.status in _UNFINISHED:
            is_idle = result.status is Status.TIME_LIMIT and not result.nit and maxtime > 0
            idle = (float(self._given.maxtime), float(maxtime)) if is_idle else None
            result.update(state=saver.state(result.x, idle), state_format=FORMAT)
            result.message += self._note + _IDLE.format(2 * float(maxtime)) * bool(is_idle)
        if self._observer.history is not None:
            result.history = self._observer.history
        return moved_to_host(result) if self._given.backend == "cupy" else result
