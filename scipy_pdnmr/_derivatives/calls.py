"""The boundary between a run and the user's code."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import OutOfTime
from .._linalg.arrays import Array

_SILENT = {"all": "ignore"}


class Calls:
    """One for each run. The user's code runs under NumPy's error settings of the caller."""

    def __init__(self) -> None:
        self._errors = np.geterr()
        self.deadline = math.inf
        self.failure: BaseException | None = None  # the last exception from the user's code
        self.x: Array = None  # where a function was last evaluated
        self.silent = False  # the point is one at which a function may well be undefined
        self.notes: list[str] = []  # on faults in the user's functions that the run works around

    def __call__(self, function: Callable[..., Any], *args: Any) -> Any:
        try:
            with np.errstate(**(_SILENT if self.silent else self._errors)):
                return function(*args)
        except BaseException as error:
            self.failure = error
            raise

    def timed(self, function: Callable[..., Any], *args: Any) -> Any:
        """For a product, of which one iteration may take very many."""
        self.check_time()
        return self(function, *args)

    def check_time(self) -> None:
        if time.perf_counter() > self.deadline:
            raise OutOfTime
