"""Primal-dual inexact Newton-MR: a constrained optimiser for `scipy.optimize.minimize`.

The method is from Oscar Smee and Fred Roosta, "Primal-Dual Inexact Newton-MR for Nonconvex
Optimization with Equality Constraints".
"""

from . import autodiff, distributed
from . import bridges as bridges
from ._interface.check import check_derivatives
from ._interface.method import minimize, pdnmr
from ._interface.plot import plot_history
from ._run.status import Status
from ._sensitivity.api import inverse_hessian, sensitivity
from ._version import __version__ as __version__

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

method = pdnmr
Status.__module__ = __name__  # stored results must not depend on the private layout
