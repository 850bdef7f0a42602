"""A KenLM binary model, which can rescore whole sentences but cannot guide the search."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from tts_kernels.jit import Array
from tts_torch.runtime.errors import TtsError

_MAGIC = b"mmap lm "


def is_kenlm_binary(source: object) -> bool:
    if not isinstance(source, str | os.PathLike) or not Path(source).is_file():
        return False
    with Path(source).open("rb") as stream:
        return stream.read(len(_MAGIC)) == _MAGIC


class KenlmModel:
    def __init__(self, path: Path) -> None:
        try:
            import kenlm
        except ImportError:
            extra = "tts-torch's [kenlm] extra, which is for Python 3.12 or earlier"
            raise TtsError(f"{path}: a KenLM binary model needs {extra}: or give ARPA text") from None
        config = kenlm.Config()
        config.show_progress = False
        try:
            self._model = kenlm.Model(str(path), config)
        except OSError as error:
            raise TtsError(f"{path}: KenLM cannot load it: {' '.join(str(error).split())[-200:]}") from None
        self.path = path.resolve()

    def features(self, sentences: Iterable[list[str]]) -> Array:
        """Each sentence's log10 probability and number of unknown words: float64 [N, 2]."""
        model = self._model
        rows = [(model.score(" ".join(words)), sum(word not in model for word in words)) for words in sentences]
        return np.array(rows, np.float64).reshape(-1, 2)
