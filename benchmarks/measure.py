"""Small tools that several experiments share."""

import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from scipy.optimize import OptimizeResult, minimize

from scipy_pdnmr import pdnmr

from .problems.base import Problem


def solve(problem: Problem, **options: Any) -> OptimizeResult:
    return minimize(**problem.keywords, method=pdnmr, options=options)


def timed(job: Callable[..., Any], *args: Any, **keywords: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return job(*args, **keywords), time.perf_counter() - start


def peak_megabytes() -> float:
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def in_new_process(job: Callable[..., Any], *args: Any) -> Any:
    """So that the peak memory is this job's alone."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(job, *args).result()
