"""The model, its evaluations and its limits, which the layers above share."""
