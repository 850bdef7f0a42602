"""Internal. Semantic roles: the labeller, its features and training, and the smoothing of templates with roles."""
