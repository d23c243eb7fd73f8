"""Krylov solvers and projectors. Nothing here knows about optimisation."""
