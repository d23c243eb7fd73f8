"""What a solution must meet."""

from typing import NamedTuple


class Tolerances(NamedTuple):
    gtol: float
    ctol: float
    loosest_gtol: float  # the run aims at the first pair, and accepts this one if it must
    loosest_ctol: float
    gtol_given: bool  # a tolerance that the user gave is not widened for rounding
    ctol_given: bool
