"""Internal. The tree type, transforms of trees, and their compilation to arrays."""
