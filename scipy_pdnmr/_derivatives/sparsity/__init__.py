"""Sparse matrices recovered from their products, with no pattern given."""

from .hessian import HessianRecovery
from .jacobian import JacobianRecovery

__all__ = ["HessianRecovery", "JacobianRecovery"]
