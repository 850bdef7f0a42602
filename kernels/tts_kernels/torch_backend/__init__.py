"""Kernels as batched tensor operations, for any device. They define all results but Viterbi's."""
