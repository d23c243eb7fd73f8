"""Everything that follows a run from outside: callback, history, table and progress bar."""

import inspect
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from .._errors import import_extra
from .._linalg.arrays import copy
from .._optimality.candidate import Candidate
from .._run.monitor import Monitor, Progress
from .options import Options
from .result import ResultBuilder

_HEADER = " iter      objective  violation optimality       step    penalty    barrier  inner exit"
_ROW = (
    "{nit:5d} {fun:14.7e} {constr_violation:10.2e} {optimality:10.2e} {step_size:10.2e} "
    "{constr_penalty:10.2e} {barrier_parameter:10.2e} {inner_iterations:6d} {inner_exit}"
)
_HEADER_EVERY = 25  # iterations, so that a header is always on the screen


class Follower(NamedTuple):
    """A callback of the package's own front ends. It sees the start too, and each record."""

    stops: Callable[[OptimizeResult, dict[str, Any]], bool]


class Observer:
    """Shows each iteration once to whatever the user asked to have follow the run."""

    def __init__(self, callback: Any, options: Options) -> None:
        self.verbosity = options.verbosity
        self.history: list[dict[str, Any]] | None = [] if options.history else None
        self._callback, self._style = callback, _style(callback)
        self._last, self._step = -1, ""
        self._bar = None
        if options.progress:
            tqdm = import_extra("tqdm.auto", "progress", "progress=True").tqdm
            self._bar = tqdm(desc="pdnmr", delay=1.0)

    def watching(self, results: ResultBuilder) -> Callable[[Monitor, Progress], bool]:
        """The function that the monitor calls at each iterate; True from it stops the run."""
        follows, shows = self._style == "record", self.verbosity > 1 or self._bar is not None
        recording = follows or shows or self.history is not None

        def observe(run: Monitor, progress: Progress) -> bool:
            if run.taken == self._last or not (recording or self._callback is not None):
                return False
            self._last, candidate = run.taken, progress.candidate()
            record = self._record(run, progress, candidate, results.started) if recording else {}
            stops = (run.taken > 0 or follows) and results.model.calls(
                self._call, lambda: results.intermediate(run, candidate), candidate, record
            )
            results.saver.after_callback()
            return stops

        return observe

    def _record(
        self, run: Monitor, progress: Progress, candidate: Candidate, started: float
    ) -> dict[str, Any]:
        """Add the iterate to the history, the table and the bar, where they are on."""
        step = progress.step if run.taken else None  # or else that of an earlier call
        record = {
            "nit": run.taken,
            "time": time.perf_counter() - started,
            "fun": candidate.evaluation.f,
            "constr_violation": candidate.violation,
            "optimality": candidate.optimality,
            "step_size": step.alpha if step else 0.0,
            "constr_penalty": run.pi,
            "barrier_parameter": run.mu,
            "inner_iterations": step.tangent.products if step else 0,
            "inner_exit": step.tangent.exit.value if step else "",
            "restoration": progress.restoring,
        }
        if self.history is not None and step:
            self.history.append(record)
        if self.verbosity > 1:
            if run.taken % _HEADER_EVERY == 0 or run.step != self._step:
                print(f"{_HEADER} ({run.step})")
            self._step = run.step
            print(_ROW.format(**record) + " (restoration)" * progress.restoring, flush=True)
        if self._bar is not None and step:
            shown = {
                "f": record["fun"],
                "violation": candidate.violation,
                "kkt": candidate.optimality,
            }
            self._bar.set_postfix(shown, refresh=False)
            self._bar.update()
        return record

    def _call(
        self, state: Callable[[], OptimizeResult], candidate: Candidate, record: dict[str, Any]
    ) -> bool:
        """Whether the callback asks to stop."""
        if self._style == "record":
            return self._callback.stops(state(), record)
        try:
            if self._style == "result":
                answer = self._callback(intermediate_result=state())
                return isinstance(answer, bool | np.bool_) and bool(answer)
            if self._style == "state":
                return bool(self._callback(copy(candidate.evaluation.x), state()))
            if self._style == "x":  # SLSQP ignores what this kind returns
                self._callback(copy(candidate.evaluation.x))
        except StopIteration:
            return True
        return False

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def summarise(self, result: OptimizeResult) -> None:
        if self.verbosity > 0:
            print(
                f"{result.message}\n"
                f"    objective {result.fun:.10g}, violation {result.constr_violation:.2e}, "
                f"optimality {result.optimality:.2e}\n"
                f"    {result.nit} iterations, {result.nfev} values, {result.njev} gradients, "
                f"{result.cg_niter} Hessian products, {result.execution_time:.3g} s"
            )


def _style(callback: Any) -> str | None:
    """SLSQP calls callback(x) and trust-constr callback(x, state); only the signature tells."""
    if callback is None:
        return None
    if isinstance(callback, Follower):
        return "record"
    if not callable(callback):
        raise ValueError(f"callback must be callable or None; got {callback!r:.60}")
    try:
        signature = inspect.signature(callback)
    except (TypeError, ValueError):  # some built-ins have none
        return "x"
    if set(signature.parameters) == {"intermediate_result"}:
        return "result"
    try:
        signature.bind(None)
    except TypeError:
        return "state"
    names = list(signature.parameters)
    return "state" if names[1:2] in (["state"], ["res"], ["result"]) else "x"
