"""Internal. How a part of a model saves and opens itself."""

import json
from dataclasses import field
from typing import Any, Protocol

from tts_kernels.jit import Array
from tts_torch.formats.folders.folder import pack_strings, unpack_strings


class Saver(Protocol):
    """A part's own class, or one of those below for plain data."""

    def saved(self, part: Any, /) -> Any:
        """Turn a part into an array, or into nested mappings and named tuples of arrays."""

    def opened(self, saved: Any, /) -> Any:
        """Make the part again from its one array, or from its arrays by their dotted names."""


def optional_part(saver: Saver) -> Any:
    """Declare a field of `System` that is saved under its own name, unless it is None."""
    return field(default=None, metadata={"saver": saver})


class AsArray:
    @staticmethod
    def saved(array: Array) -> Array:
        return array

    opened = saved


class AsJson:
    @staticmethod
    def saved(value: Any) -> Array:
        return pack_strings([json.dumps(value)])

    @staticmethod
    def opened(packed: Array) -> Any:
        return json.loads(unpack_strings(packed)[0])
