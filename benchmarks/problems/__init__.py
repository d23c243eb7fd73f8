"""Test problems, as arguments for `minimize`."""
