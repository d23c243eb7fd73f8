"""What a solution must meet."""

from enum import Enum, auto
from typing import NamedTuple


class Tolerances(NamedTuple):
    gtol: float
    ctol: float
    ftol: float | None  # SLSQP's, in the user's units
    loosest_ctol: float  # the run aims at ctol, and accepts this if it must
    gtol_given: bool  # a tolerance that the user gave also binds in the user's own units
    ctol_given: bool


class Test(Enum):
    """The test that a solution has passed."""

    TOLERANCES = auto()
    NOISE = auto()  # the same, but only thanks to the allowance for noise
    FTOL = auto()
