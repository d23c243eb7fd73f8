"""The time of a whole solve of Hock and Schittkowski's problem 71, with gradients."""

from argparse import Namespace
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from scipy_pdnmr import pdnmr

from ..measure import timed
from ..report import Table


def hs71(method: Any) -> Any:
    def gradient(x: np.ndarray) -> np.ndarray:
        a, b, c, d = x
        return np.array([d * (2 * a + b + c), a * d, a * d + 1, a * (a + b + c)])

    return minimize(
        lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        [1.0, 5.0, 5.0, 1.0],
        jac=gradient,
        method=method,
        bounds=[(1, 5)] * 4,
        constraints=[
            NonlinearConstraint(np.prod, 25, np.inf, jac=lambda x: np.prod(x) / x),
            NonlinearConstraint(lambda x: x @ x, 40, 40, jac=lambda x: 2 * x),
        ],
    )


def run(settings: Namespace) -> list[Table]:
    methods, repeats = (pdnmr, "trust-constr", "SLSQP"), 3 if settings.quick else 50
    times = np.median([[timed(hs71, m)[1] for m in methods] for _ in range(repeats)], axis=0)
    table = [["solver", "objective", "milliseconds", "pdnmr's over its"]]
    for method, seconds in zip(methods, times, strict=True):
        table.append([method, f"{hs71(method).fun:.8f}", 1e3 * seconds, times[0] / seconds])
    return [table]
