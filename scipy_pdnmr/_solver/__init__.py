"""The iteration, for a problem with equality constraints only."""
