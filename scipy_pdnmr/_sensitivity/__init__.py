"""Derivatives of a solution, from the Newton system in which the active limits are equalities."""
