"""What counts as more than an error, as nothing, and as solved. One meaning has one number."""

import numpy as np

# A quantity is held against an estimate of its rounding or noise, which may be too low.
ABOVE_ERROR = 10  # times that estimate: it is most likely real
BEYOND_DOUBT = 100  # the same, where a mistake would be dear

TINY = 1e-150  # the square of a smaller double underflows
NEAR_ZERO = 1e-30  # a floor under a divisor, which a float32 can hold too
SINGLE_EPS, DOUBLE_EPS = float(np.finfo(np.float32).eps), float(np.finfo(float).eps)

# The relative residual of a linear solve.
TIGHT = 1e-12  # where its caller names none
FAIR = 1e-6  # for a projected step, and for multipliers that only guide
ROUGH = 1e-4  # for a factorised step, and for a correction that is small beside its step
POOR = 1e-2  # for a hint; a step with more is spoilt

DELAY = 20  # Krylov iterations for each that exact arithmetic would need
