"""Brings a run back from its state, and compares the problem with it on the way."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._derivatives.model import UserEvaluation
from ..._linalg.arrays import Array, Space, to_host
from ..._linalg.projectors import ProjectorFactory
from ..._run.plan import Plan
from ..._run.run import Run
from ..._run.settings import Settings
from ..._solver.loop import Place
from .fit import VALUES, Comparison, Misfit, compare, form_of
from .layout import parts_of
from .outline import Reader
from .packing import checksum, unpack
from .saving import Draft

_EVIDENCE = {"verdict", "conflict"}  # tags on which a status may come to rest with no further test


def unbegun(warm_start: Mapping[str, Any] | None) -> Draft:
    """The draft of a run that has taken no step. It has only to begin again as it did."""
    if warm_start is None:
        return {}, []
    mu = float(warm_start.get("barrier_parameter", 0.0))
    return {"mu": mu}, [to_host(part).astype(float) for part in warm_start["v"]]


class Stored:
    """The state of a result, if it is from a call like this. Or else `Unreadable` or `Misfit`."""

    def __init__(self, result: Mapping[str, Any], x0: Array, setting: dict[str, Any]) -> None:
        (self._outline, arrays), self._result, self._x0 = unpack(result), result, x0
        compare(setting, self._outline["setting"])
        if checksum(x0) != self._outline["x0"]:
            raise Misfit("x0")
        self._arrays, self.has_begun = self._placed(arrays), "roots" in self._outline

    def draft(self) -> Draft:
        """The same state once more, with arrays that no run has written into."""
        return self._outline, self._placed(unpack(self._result)[1])

    def _placed(self, arrays: list[tuple[np.ndarray, bool]]) -> list[Array]:
        space = Space(self._x0)
        return [space.exact(array) if on_device else array for array, on_device in arrays]

    def time_for(self, maxtime: float) -> float:
        """More each time that this limit lets no iteration end, or pieces would never finish."""
        given, used = self._outline["idle"] or (math.nan, math.nan)
        return 2 * used if given == maxtime else maxtime

    @property
    def warm_start(self) -> dict[str, Any] | None:
        """That of a run which has not begun."""
        if "mu" not in self._outline:
            return None
        return {"x": self._x0, "v": self._arrays, "barrier_parameter": self._outline["mu"]}

    @property
    def x(self) -> Array:
        """The best point, where the functions were defined."""
        return Reader([], self._arrays, [], {})(self._outline["roots"]["x"])

    def restore(
        self,
        start: UserEvaluation,
        projectors: ProjectorFactory,
        settings_for: Callable[[Plan], Settings],
        observe: Callable[..., bool],
        mark: Callable[[Place], None],
    ) -> tuple[Run, Place]:
        """`start` is at `x`. After a `Misfit` its model is of no more use."""
        roots, objects, model = self._outline["roots"], self._outline["objects"], start.model
        compare(form_of(model), self._outline["form"])
        comparison, parts = Comparison(start, self.x), parts_of(model, projectors)
        read = Reader(objects, self._arrays, parts, {"sample": comparison.sample})
        read.renewed |= {"space": model.space, "_space": model.space}
        read.renewed |= {"_sizes": model.curvature.sizes, "_rng": np.random.default_rng(0)}
        read.renewed |= {"deadline": projectors.deadline, "observe": observe, "mark": mark}
        if box := read(roots["box"]):
            model.bounds.narrow(*box)
        for index, part in enumerate(parts):
            if part is model.curvature:  # it holds older points, and other data show at this one
                read(roots["best"])
            read.fill(index)
        comparison.slopes(read(roots["here"]), *read(roots["slopes"]))

        given = settings_for(read(roots["plan"]))
        settings = replace(given, maxiter=math.inf, warm_start=read(roots["warm start"]))
        t = settings.tolerances
        read.renewed |= {"settings": settings, "tolerances": t, "eps_c": t.ctol, "eps_p": t.gtol}
        run, place = read(roots["run"]), read(roots["place"])
        if any(tag in _EVIDENCE for tag, *_ in objects):
            if t != read(roots["tolerances"]):
                raise Misfit("the tolerances")
            if not comparison.exact:
                raise Misfit(VALUES)
        run.course.form.row_tolerance = run.monitor.gauge.row_tolerance
        run.monitor.inherit(roots["counted"], place.step, given.maxiter)
        return run, place
