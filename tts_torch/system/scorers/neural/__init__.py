"""Internal. Small sequence models that rescore the lists of the recipe `neural`."""
