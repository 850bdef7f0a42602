"""A word, a mark or a protected piece of a line."""

import unicodedata
from functools import lru_cache
from typing import NamedTuple

from tts_torch.text.protected import mask_of

_FOLDED = str.maketrans({"’": "'", "\xad": None, "\u200e": None, "\u200f": None, "\u2060": None, " ": None})


@lru_cache(maxsize=1 << 16)
def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(_FOLDED) or text


class Token(NamedTuple):
    text: str  # a piece's is as it was typed, and a word's is in NFC
    start: int  # in the normalised line
    end: int
    kind: str = ""  # of protected piece; empty for a word

    @property
    def word(self) -> str:
        """What the model puts out for it."""
        return mask_of(self.kind, self.text) if self.kind else self.text

    @property
    def source_word(self) -> str:
        """What the model takes in, where ways of typing the same word need not be kept apart."""
        return self.word if self.kind else _folded(self.text)
