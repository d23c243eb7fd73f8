"""Reads what `minimize` passes, and builds what it returns."""
