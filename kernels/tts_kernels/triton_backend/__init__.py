"""The torch back end with its two busiest steps fused into Triton kernels."""
