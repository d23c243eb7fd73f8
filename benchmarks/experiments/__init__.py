"""One module for each experiment. Each has `run(settings)`, which returns its tables."""
