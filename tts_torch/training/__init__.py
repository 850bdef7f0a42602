"""Internal. The steps from a parallel corpus to a model."""
