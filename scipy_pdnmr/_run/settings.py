"""What a run is asked to do."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from .._linalg.arrays import Array
from .._optimality.tolerances import Tolerances
from .._solver.rules import Parameters
from .plan import Plan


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
    plan: Plan
    second_order: bool
    warm_start: WarmStart | None
