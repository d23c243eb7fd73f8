"""Problems of CUTEst (Gould, Orban and Toint), in Gratton and Toint's Python translation, S2MPJ.

`optiprofiler` ships the translation. `sets.txt` lists three sets: "equality" has equalities alone,
"general" has bounds or inequalities, and "small" is the quick problems of both.
"""

import importlib
import sys
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint

from ..base import Problem
from .groups import Groups

_LINES = [line.split() for line in Path(__file__).with_name("sets.txt").read_text().splitlines()]
BEST = {name: float(best) for name, best, *_ in _LINES[1:]}
INFINITE = 1e20  # CUTEst's stand-in for no limit


def members(group: str) -> list[str]:
    return [name for name, _, *sets in _LINES[1:] if group in sets]


def translation(name: str) -> Any:
    """S2MPJ's own object. Its modules import each other by their bare names."""
    source = distribution("optiprofiler").locate_file("optiprofiler/problem_libs/s2mpj/src")
    sys.path += {str(source), str(source / "python_problems")} - set(sys.path)
    return getattr(importlib.import_module(name), name)()


def _limits(*sides: Any) -> np.ndarray:
    values = np.array([np.ravel(side) for side in sides], dtype=float)
    return np.where(abs(values) >= INFINITE, np.copysign(np.inf, values), values)


def load(name: str) -> Problem:
    """With dense derivatives. No problem of the sets has a separate quadratic term."""
    p = translation(name)
    p.getglobs()
    terms, rows, box = Groups(p, p.objgrps), Groups(p, p.congrps), _limits(p.xlower, p.xupper)
    return Problem(
        name,
        lambda x: float(terms.values(x).sum()),
        lambda x: terms.jacobian(x).sum(axis=0),
        lambda x: terms.hessian(x, np.ones(len(p.objgrps))),
        NonlinearConstraint(
            rows.values, *_limits(p.clower, p.cupper), jac=rows.jacobian, hess=rows.hessian
        ),
        np.ravel(p.x0).astype(float),
        Bounds(*box) if np.isfinite(box).any() else None,
        best=BEST[name],
    )
