"""The same dense problem in NumPy and in CuPy."""

from argparse import Namespace
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint

from scipy_pdnmr import minimize

from ..measure import timed
from ..report import Table


def lowest_eigenvalue(xp: Any, n: int) -> float:
    entries = np.random.default_rng(0).standard_normal((n, n))
    A, identity = xp.asarray((entries + entries.T) / np.sqrt(n)), xp.eye(n)
    sphere = NonlinearConstraint(
        lambda x: x @ x, 1, 1, jac=lambda x: 2 * x, hess=lambda x, v: 2 * v[0] * identity
    )
    keywords = {"jac": lambda x: 2 * (A @ x), "hessp": lambda x, p: 2 * (A @ p)}
    return minimize(lambda x: x @ (A @ x), xp.ones(n) / n**0.5, constraints=sphere, **keywords).fun


def run(settings: Namespace) -> list[Table]:
    n = 100 if settings.quick else 6000
    try:
        import cupy

        cupy.cuda.runtime.getDeviceCount()
    except (ImportError, RuntimeError) as error:
        print(f"  skipped, for want of CuPy or a GPU: {error}")
        return []
    lowest_eigenvalue(cupy, 100)  # compiles the kernels
    runs = {xp.__name__: timed(lowest_eigenvalue, xp, n) for xp in (np, cupy)}
    rows = ([name, f"{f:.9f}", seconds] for name, (f, seconds) in runs.items())
    return [[["arrays", "objective", "seconds"], *rows]]
