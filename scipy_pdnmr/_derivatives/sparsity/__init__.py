"""Sparse matrices recovered from their products, with no pattern given."""
