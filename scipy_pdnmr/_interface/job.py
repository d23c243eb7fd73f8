"""One call's run: begun or resumed, and turned into a result however it ends."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from .._derivatives.functions import Function
from .._derivatives.model import UserEvaluation
from .._errors import OutOfTime
from .._linalg.arrays import Array
from .._run.monitor import Monitor
from .._run.run import Run
from .._run.status import Status
from .observer import Observer
from .options import Options
from .problem import check_derivatives_at
from .result import UNFINISHED, ResultBuilder, moved_to_host
from .settings import first_push, make_projectors, make_scaled, make_settings, with_noise
from .state.fit import Misfit
from .state.packing import Unreadable
from .state.resuming import Stored
from .state.saving import Saver

_CALLER_LEVEL = 5  # frames from `Job.solve` up to the user's call


class Job:
    """`build` makes a new model at a point, with a push as for `build_model`."""

    def __init__(
        self,
        build: Callable[[Array, float | None], UserEvaluation],
        x0: Array,
        options: Options,
        observer: Observer,
        has_bounds: bool,
        started: float,
    ) -> None:
        self._build, self._x0, self._options, self._observer = build, x0, options, observer
        self._has_bounds, self._started = has_bounds, started
        self._abandoned: list[Function] = []  # of a model that its state did not fit
        self._differs = ""  # how it did not

    def solve(self) -> OptimizeResult:
        previous = self._options.warm_start
        if previous is not None and previous.get("state") is not None:
            try:
                stored = Stored(previous["state"], self._x0)
                if stored.has_begun:
                    return self._attempt(stored)
                self._options = replace(self._options, warm_start=None)
            except Unreadable as fault:
                text = f"The state in warm_start is left out, since {fault}. The run starts warm."
                warnings.warn(text, OptimizeWarning, stacklevel=_CALLER_LEVEL)
            except Misfit as what:
                self._differs = str(what)
        return self._attempt(None)

    def _attempt(self, stored: Stored | None) -> OptimizeResult:
        x, push = (stored.x, None) if stored else (self._x0, first_push(self._options, self._x0))
        start = self._build(x, push)
        with np.errstate(all="ignore"):  # the run tests its numbers; the user's code is exempt
            return self._run(start, stored)

    def _run(self, start: UserEvaluation, stored: Stored | None) -> OptimizeResult:
        model, options, x0, started = start.model, self._options, self._x0, self._started
        projectors = make_projectors(options, model, started)
        saver, run = Saver(model, options, stored.state if stored else None), None
        results = ResultBuilder(model, projectors, saver, self._has_bounds, started)

        def finish(status: Status) -> OptimizeResult:
            model.calls.deadline = np.inf  # the result itself may need a product with J
            for function, earlier in zip(model.functions, self._abandoned, strict=False):
                function.nfev += earlier.nfev
                function.njev += earlier.njev
            result = results.final(run.monitor, status) if run else results.unbegun(start, status)
            return self._completed(result)

        try:
            model.calls.deadline = started + options.maxtime
            observe = self._observer.watching(results)
            if stored is None:
                start = with_noise(options, check_derivatives_at(start))
                settings = make_settings(options, start, x0, started)
                scaled = make_scaled(options, start, settings.plan.surveys)
                run, place = Run(Monitor(scaled, settings, observe, saver.mark), projectors), None
            else:
                settings_for = partial(make_settings, options, start, x0, started)
                run, place = stored.restore(start, projectors, saver, settings_for, observe)
            saver.follow(run)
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

    def _completed(self, result: OptimizeResult) -> OptimizeResult:
        if self._differs and result.status in UNFINISHED:
            result.message += (
                " This run started warm, and not from where the last one stood, because of a "
                f"change in {self._differs}."
            )
        if self._observer.history is not None:
            result.history = self._observer.history
        return moved_to_host(result) if self._options.backend == "cupy" else result
