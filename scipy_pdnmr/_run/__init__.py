"""The phases of a run, and what follows when one ends."""
