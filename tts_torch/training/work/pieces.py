"""The folder where training keeps its work, as pieces that are each made once.

A piece is a file that appears only when it is whole. So making the missing pieces is all that it takes to resume, and
to share the work among threads, worker processes and torchrun's processes.
"""

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save_file

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged
from tts_torch.runtime.errors import TtsError, spelt

Piece = Mapping[str, Any]  # of arrays, Raggeds, and whatever JSON can hold
_JSON, _SPLITS = ".json", ".splits"


def _flattened(piece: Piece) -> Iterator[tuple[str, Array]]:
    for key, value in piece.items():
        if isinstance(value, Ragged):
            yield from ((key, value.values), (key + _SPLITS, value.splits))
        elif isinstance(value, np.ndarray):
            yield key, value
        else:
            yield key + _JSON, np.frombuffer(json.dumps(value).encode(), np.uint8)


@dataclass(frozen=True)
class Pieces:
    """A folder of pieces, which is all that a worker process needs of its job."""

    folder: Path

    def has(self, name: str) -> bool:
        try:
            with safe_open(self.folder / name, "numpy"):  # This also finds a file that a power cut has left short.
                return True
        except (OSError, SafetensorError):
            return False

    def write(self, name: str, piece: Piece) -> None:
        draft = self.folder / f"{name}.{os.getpid()}.partial"
        try:
            save_file({key: np.ascontiguousarray(array) for key, array in _flattened(piece)}, draft)
            draft.replace(self.folder / name)
        except (OSError, SafetensorError) as error:
            draft.unlink(missing_ok=True)
            cause = getattr(error, "strerror", None) or error
            raise TtsError(
                f"{self.folder}: cannot write there ({cause}): make room, and go on with {spelt('resume', True)}"
            ) from None

    def read(self, name: str, *keys: str) -> dict[str, Any]:
        """Read some of a piece's entries, or all of them."""
        with safe_open(self.folder / name, "numpy") as file:
            stored, piece = set(file.keys()), {}
            for key in keys or sorted({key.removesuffix(_JSON).removesuffix(_SPLITS) for key in stored}):
                if key + _JSON in stored:
                    piece[key] = json.loads(file.get_tensor(key + _JSON).tobytes())
                elif key + _SPLITS in stored:
                    piece[key] = Ragged(file.get_tensor(key), file.get_tensor(key + _SPLITS))
                else:
                    piece[key] = file.get_tensor(key)
        return piece

    def entry(self, name: str, key: str) -> Any:
        return self.read(name, key)[key]

    def rows(self, name: str, key: str, start: int, end: int) -> Array:
        """Read a part of an array, without the rest. The part may not be empty."""
        with safe_open(self.folder / name, "numpy") as file:
            return file.get_slice(key)[start:end]
