"""The settings of the loop: a form of the problem, the rules for a step, and what watches them."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._formulation.active_set import ActiveSet
from .._formulation.equalities import Equalities
from .._formulation.primal_dual import PrimalDual
from .._formulation.scaled_barrier import standard_form
from .._linalg.projectors import ProjectorFactory
from .._model.model import Model
from .._solver.filter import FilterRules
from .._solver.newton import MeritRules
from .._solver.paper import PaperRules
from .._solver.rules import Parameters, Rules
from .._solver.safeguarded import SafeguardedRules
from .watch import Detector, Idle, Jammed, Rigid, Slow, Stale, Stiff


class Strategy(NamedTuple):
    step: str  # its name for the user
    form: Callable[[Model, ProjectorFactory, float], Equalities]
    rules: Callable[[Parameters], Rules[Any]]
    detectors: tuple[type[Detector], ...]
    restores: bool = True  # restoration runs in this setting; or else the next strategy takes over
    is_dense: bool = False  # its Hessian may be dense, and each row learns a model of its own


AS_PRINTED = Strategy("projected", standard_form, PaperRules, (Idle,), restores=False)
PROJECTED = Strategy("projected", standard_form, SafeguardedRules, (Idle, Jammed, Stale, Rigid))
SPARSE = Strategy("factorised", PrimalDual, FilterRules, (Idle, Jammed, Stale))
DENSE = SPARSE._replace(is_dense=True)
ACTIVE_SET = Strategy(
    "active set",
    ActiveSet,
    MeritRules,
    (Idle, Jammed, Slow, Stiff),
    restores=False,
    is_dense=True,
)
