"""Values and derivatives from the user functions, from differences or from a model."""
