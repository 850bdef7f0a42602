"""Checking the indices and the vectors that a script gives to EM."""

import operator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tts_torch.runtime.errors import TtsError


def checked_index(index: Any, size: int, what: str) -> int | slice:
    """One that is out of range raises IndexError, which is how a `for` loop finds the end."""
    try:
        chosen = range(size)[index]
    except (TypeError, ValueError):
        raise TtsError(f"{what} takes a whole number or a slice as an index, not {index!r:.60}") from None
    except IndexError:
        raise IndexError(f"there are {size:,} {what}, so {operator.index(index)} is out of range") from None
    return index if isinstance(index, slice) else chosen


def checked_vector(values: Any, size: int, name: str) -> Tensor:
    """A tensor, an array or a list, with a number for each template, as a floating-point tensor."""
    if not isinstance(values, Tensor):
        try:
            values = torch.from_numpy(np.array(values).astype(np.float64, casting="same_kind"))
        except (TypeError, ValueError, RuntimeError):
            raise TtsError(f"{name} takes a tensor or an array of numbers, not {values!r:.60}") from None
    if values.shape != (size,):
        raise TtsError(f"{name} needs the shape ({size},), not {tuple(values.shape)}")
    return values if values.is_floating_point() else values.double()
