"""Internal. The context models and word classes that rerank the lists of the recipe `default`."""
