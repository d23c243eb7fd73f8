"""What a run is asked to do."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from .._linalg.arrays import Array
from .._optimality.tolerances import Tolerances
from .._solver.rules import Parameters


class WarmStart(NamedTuple):
    rows: Array
    mu: float


@dataclass(frozen=True)
class Settings:
    as_printed: bool
    parameters: Parameters
    tolerances: Tolerances
    maxiter: float
    mu: float
    x0: Callable[[], Array]  # as near to the user's as a barrier may start
    may_factorise: bool  # no option asks for projections, and the arrays are NumPy's doubles
    may_touch_bounds: bool
    surveys: bool  # the sizes come from probes of each unknown
    second_order: bool
    warm_start: WarmStart | None
