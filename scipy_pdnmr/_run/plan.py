"""Decides once what kind of problem this is, and so which ingredients the run tries, in order."""

from collections.abc import Callable
from typing import NamedTuple

from .._formulation.active_set import ActiveSet
from .._formulation.equalities import Equalities
from .._formulation.primal_dual import PrimalDual
from .._formulation.scaled_barrier import standard_form
from .._formulation.scaling import Scaled
from .._linalg.projectors import ProjectorFactory
from .._model.model import SMALL, Model
from .._solver.filter import FilterRules
from .._solver.newton import NewtonRules
from .._solver.paper import PaperRules
from .._solver.rules import Parameters, Rules
from .._solver.safeguarded import SafeguardedRules
from . import watch
from .settings import Settings

_MOST_ROWS = 1000  # of a quadratic programme that is solved from scratch in each iteration
_MOST_DENSE_ENTRIES = 10  # for each unknown and row, in a dense J that goes into a sparse factor


class Strategy(NamedTuple):
    """A setting of the loop."""

    form: Callable[[Model, ProjectorFactory, float], Equalities]
    rules: Callable[[Parameters], Rules]
    detectors: tuple[type[watch.Detector], ...]
    restores: bool = True  # restoration runs in this setting; or else the next strategy takes over
    is_dense: bool = False  # it works on dense matrices, and puts points on their bounds


_COMMON = watch.Idle, watch.Jammed
AS_PRINTED = Strategy(standard_form, PaperRules, (watch.Idle,), restores=False)
PROJECTED = Strategy(standard_form, SafeguardedRules, (*_COMMON, watch.Stale, watch.Rigid))
FACTORED = Strategy(PrimalDual, FilterRules, (*_COMMON, watch.Stale))
ACTIVE_SET = Strategy(
    ActiveSet, NewtonRules, (*_COMMON, watch.Slow, watch.Stiff), restores=False, is_dense=True
)


def plan(scaled: Scaled, settings: Settings) -> list[Strategy]:
    """Each strategy takes over where the one before can go no further."""
    if settings.as_printed:
        return [AS_PRINTED]
    J, n, m = scaled.start.J, scaled.bounds.size, scaled.rows.size
    if not (settings.may_factorise and J.is_explicit):
        return [PROJECTED]
    if scaled.model.bounds.size > SMALL or m > _MOST_ROWS:
        sparse = J.count_entries() <= _MOST_DENSE_ENTRIES * (n + m) or J.is_sparse
        return [FACTORED, PROJECTED] if sparse else [PROJECTED]
    if (J.is_sparse or not m) and scaled.model.knows_curvature:
        H = scaled.start.hessian(0 * scaled.start.c)
        if H.cheap and H.entries() is not None:
            return [FACTORED, PROJECTED]
    return [ACTIVE_SET, PROJECTED] if settings.may_touch_bounds else [PROJECTED]
