"""Primal-dual inexact Newton-MR: a constrained optimiser for `scipy.optimize.minimize`.

The method is from Oscar Smee and Fred Roosta, "Primal-Dual Inexact Newton-MR for Nonconvex
Optimization with Equality Constraints".
"""

from . import autodiff, distributed
from ._interface.check import check_derivatives
from ._interface.method import minimize, pdnmr
from ._interface.plot import plot_history
from ._run.status import Status
from ._sensitivity.api import inverse_hessian, sensitivity

__all__ = [
    "Status",
    "autodiff",
    "check_derivatives",
    "distributed",
    "inverse_hessian",
    "method",
    "minimize",
    "pdnmr",
    "plot_history",
    "sensitivity",
]
__version__ = "0.2.0"

method = pdnmr
Status.__module__ = __name__  # stored results must not depend on the private layout
