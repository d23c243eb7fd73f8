"""Says what a point is, from the evidence that it is handed. Nothing here changes once made."""
