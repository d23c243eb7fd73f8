"""The two libraries for sparse factors. Either may be missing, or broken by a new SciPy."""

import importlib
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from scipy import sparse

_OLD_MATRICES = (
    "ignore",
    re.compile(".*(csc_|sp)matrix"),
    DeprecationWarning,
    re.compile("scipy"),
    0,
)


@contextmanager
def old_matrices_allowed() -> Iterator[None]:
    """Hides SciPy's warnings about qdldl's matrices, which are none of the user's doing."""
    if getattr(sys.flags, "context_aware_warnings", False):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", _OLD_MATRICES[1].pattern, DeprecationWarning)
            yield
        return
    # Elsewhere `catch_warnings` would undo what another thread does to the filters meanwhile.
    filters: Any = warnings.filters
    filters.insert(0, _OLD_MATRICES)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(_OLD_MATRICES)


def load(name: str) -> Any:
    """The module, or None. qdldl makes SciPy's old matrices, so it must show that it still can."""
    # A build for another NumPy raises more than ImportError.
    with suppress(Exception), old_matrices_allowed():
        module = importlib.import_module(name)
        if name == "qdldl":
            module.Solver(sparse.eye_array(1, format="csc"), upper=True).factors()
        return module
    return None


qdldl, feral = load("qdldl"), load("feral")
