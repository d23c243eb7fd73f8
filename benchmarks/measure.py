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


def timed(
    job: Callable[..., Any],
    *args: Any,
    clock: Callable[[], float] = time.perf_counter,
    **keywords: Any,
) -> tuple[Any, float]:
    start = clock()
    return job(*args, **keywords), clock() - start


def cpu_seconds() -> float:
    """Finer than `time.process_time`, which moves in whole ticks under a CPU limit on Linux."""
    import resource

    usage = resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_utime + usage.ru_stime


def peak_megabytes() -> float:
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def workers(count: int) -> ProcessPoolExecutor:
    """Processes that inherit neither the memory nor the threads of this one."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    return ProcessPoolExecutor(count, context)


def in_new_process(job: Callable[..., Any], *args: Any) -> Any:
    """So that the peak memory is this job's alone."""
    with workers(1) as pool:
        return pool.submit(job, *args).result()
