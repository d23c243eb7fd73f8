"""Brings a run back from its state, and compares the problem with it on the way."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._derivatives.model import UserEvaluation
from ..._linalg.arrays import Array, Space
from ..._linalg.projectors import ProjectorFactory
from ..._run.plan import Plan
from ..._run.run import Run
from ..._run.settings import Settings
from ..._solver.loop import Place
from .fit import VALUES, Comparison, Misfit
from .layout import parts_of
from .outline import Reader
from .packing import checksum, unpack
from .saving import Saver

_EVIDENCE = {"verdict", "conflict"}  # tags on which a status may come to rest with no further test


class Stored:
    """A state that belongs to x0. It may raise `Unreadable` or `Misfit`."""

    def __init__(self, state: Mapping[str, Any], x0: Array) -> None:
        self.state, (self._outline, arrays), space = state, unpack(state), Space(x0)
        if state["x"] != checksum(x0):
            raise Misfit("x0")
        self._arrays = [space.exact(array) if moved else array for array, moved in arrays]

    @property
    def has_begun(self) -> bool:
        return self._outline is not None

    @property
    def x(self) -> Array:
        """The best point, where the functions are sure to be defined."""
        return Reader([], self._arrays, [], {})(self._outline["roots"]["x"])

    def restore(
        self,
        start: UserEvaluation,
        projectors: ProjectorFactory,
        saver: Saver,
        settings_for: Callable[[Plan], Settings],
        observe: Callable[..., bool],
    ) -> tuple[Run, Place]:
        """`start` is at `x`. After a `Misfit` its model is of no more use."""
        roots, objects, model = self._outline["roots"], self._outline["objects"], start.model
        for what, found in saver.form().items():
            if found != self._outline["form"][what]:
                raise Misfit(what)
        comparison, parts = Comparison(start, self.x), [projectors, *parts_of(model)]
        read = Reader(objects, self._arrays, parts, {"sample": comparison.sample})
        read.renewed |= {"space": model.space, "_space": model.space}
        read.renewed |= {"_sizes": model.curvature.sizes, "_rng": np.random.default_rng(0)}
        read.renewed |= {"deadline": projectors.deadline, "observe": observe, "mark": saver.mark}
        if box := read(roots["box"]):
            model.bounds.narrow(*box)
        for index in range(len(parts) - 1):
            read.fill(index)
        read(roots["best"])  # other data show here, before any call at an older point
        read.fill(len(parts) - 1)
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
        run.monitor.inherit(place.step, given.maxiter)
        return run, place
