"""Whether a point is solved, and which of two points is better."""
