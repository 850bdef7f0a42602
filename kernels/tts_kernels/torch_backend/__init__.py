"""Kernels as batched tensor operations, for any device. These define the results of the others."""
