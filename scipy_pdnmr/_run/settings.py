"""What a run is asked to do."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .._optimality.tolerances import Tolerances
from .._solver.rules import Parameters


class WarmStart(NamedTuple):
    rows: Array
    bounds: Array
    mu: float


@dataclass(frozen=True)
class Settings:
    as_printed: bool
    parameters: Parameters
    tolerances: Tolerances
    maxiter: float
    mu: float
    x_scale: np.ndarray | None
    warm_start: WarmStart | None
