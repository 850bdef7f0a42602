"""What the arguments of the API may be. Nothing here imports NumPy, so the command line's help can use it."""

import os
from collections.abc import Iterable
from typing import Any

PathLike = str | os.PathLike[str]
Source = PathLike | Iterable[Any]  # a file, or its lines
BACKENDS = ("auto", "numba", "torch", "warp", "triton")  # The last is another name for warp.
