"""Turns a problem with bounds and inequalities into equality problems, and runs them."""
