"""What a run is asked to do."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .._solver.rules import Parameters


class Tolerances(NamedTuple):
    gtol: float
    ctol: float
    loosest_gtol: float  # the run aims at the first pair, and accepts this one if it must
    loosest_ctol: float
    gtol_given: bool  # a tolerance that the user gave is not widened for rounding
    ctol_given: bool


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
