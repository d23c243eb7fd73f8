"""Factorisations of the KKT matrix K = [[G, J'], [J, 0]], on the host."""

from .fill import NoFactor
from .system import KktSystem

__all__ = ["KktSystem", "NoFactor"]
