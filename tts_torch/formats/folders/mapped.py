"""A safetensors file as arrays that stay on disk. The library's own reader copies them."""

import json
import math
import mmap
from typing import BinaryIO

import numpy as np

from tts_kernels.jit import Array

_KINDS = {"F": "f", "I": "i", "U": "u"}


def map_arrays(stream: BinaryIO) -> dict[str, Array]:
    """The arrays of an open file, which they outlive. Processes share its pages.

    The mapping is copy-on-write because Numba would compile every kernel a second time for read-only arrays.
    """
    mapping = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_COPY)
    start = 8 + int.from_bytes(mapping[:8], "little")
    arrays = {}
    for name, entry in json.loads(mapping[8:start]).items():
        kind, shape = entry["dtype"], entry["shape"]
        dtype = "?" if kind == "BOOL" else f"<{_KINDS[kind[0]]}{int(kind[1:]) // 8}"
        arrays[name] = np.frombuffer(mapping, dtype, math.prod(shape), start + entry["data_offsets"][0]).reshape(shape)
    return arrays
