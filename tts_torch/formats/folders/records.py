"""Nested records of arrays as one flat set, in which an array's name is its path, such as `lm0.ngrams.splits`."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from tts_kernels.jit import Array
from tts_torch.formats.folders.folder import unpack_strings
from tts_torch.runtime.vocabulary import Vocabulary

_Record = TypeVar("_Record")


def flattened(parts: Mapping[str, Any]) -> dict[str, Array]:
    """Flatten parts, each an array, a whole number, a mapping or named tuple of parts, or None to be left out."""
    arrays = {}
    for name, part in parts.items():
        if isinstance(part, np.ndarray | int):
            arrays[name] = np.full(1, part, np.int64) if isinstance(part, int) else part
        elif part is not None:
            inner = flattened(part if isinstance(part, Mapping) else part._asdict())
            arrays |= {f"{name}.{field}": array for field, array in inner.items()}
    return arrays


def part_of(arrays: Mapping[str, Array], prefix: str, separator: str = ".") -> dict[str, Array]:
    return {name[len(prefix) + 1 :]: array for name, array in arrays.items() if name.startswith(prefix + separator)}


def record_of(kind: type[_Record], arrays: Mapping[str, Array]) -> _Record:
    """Rebuild the named tuple that was flattened into these arrays."""
    fields: dict[str, Any] = {}
    for name, inner in kind.__annotations__.items():
        if name in arrays:
            fields[name] = arrays[name].item() if inner is int else arrays[name]
        elif part := part_of(arrays, name):
            fields[name] = record_of(inner, part)
        else:
            raise KeyError(name)
    return kind(**fields)


def vocabulary_of(packed: Array) -> Vocabulary:
    return Vocabulary(unpack_strings(packed))
