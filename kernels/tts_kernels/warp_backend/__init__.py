"""Internal. Fused kernels in NVIDIA Warp, which compiles the same source for CUDA and for the CPU.

Warp's Python differs from the usual one:

- `int(0)` declares a variable that a loop may change, and int32 and int64 never mix without a cast.
- A struct is passed by value. A field whose name is a keyword of C++ ends in an underscore.
- `array[i] += x` would be atomic, so a plain update is written out.
- `a, b = array[i], x` would make `a` a reference and not a copy, so such reads get a line each.
"""
