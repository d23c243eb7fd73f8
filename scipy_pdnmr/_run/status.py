"""Why a run ended."""

from enum import IntEnum


class Status(IntEnum):
    """Why a run ended. Where SLSQP has the same outcome, the number is the same."""

    #: The point meets the tolerances. This is the only status with ``success=True``.
    CONVERGED = 0
    #: The violation is at a local minimum above the tolerance. ``conflict`` names the limits.
    INFEASIBLE = 4
    #: No step makes progress, and the point misses the tolerances.
    STALLED = 8
    #: ``maxiter`` iterations were taken.
    ITERATION_LIMIT = 9
    #: ``maxtime`` seconds have passed.
    TIME_LIMIT = 10
    #: The objective falls without limit at points that are feasible.
    UNBOUNDED = 11
    #: An exception ended the run, and carries this result.
    INTERRUPTED = 98
    #: The callback asked to stop.
    CALLBACK = 99
