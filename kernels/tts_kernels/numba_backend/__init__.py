"""Fused CPU kernels. They release the GIL, so callers run batches on several threads."""
