"""Classes of characters, and Unicode normalisation that remembers where each character came from."""

import unicodedata
from typing import NamedTuple

import regex

from tts_torch.formats.scripts import UNSPACED

# These go inside the square brackets of a pattern.
SPACES = r"\s\x1c-\x1f\u200b\ufeff"
RESERVED = "⟦⟧⁅⁆␣"  # The model's words use these for masks and for spacing, so in a text they are protected.

is_unspaced = regex.compile(f"[{UNSPACED}]").match
is_layout = regex.compile(r"[\x00-\x1f\x85\u2028\u2029]").search  # of a gap: a tab or a line end
is_wordlike = regex.compile(r"[\p{L}\p{M}\p{N}]").search


class Normalized(NamedTuple):
    """A text in NFC."""

    text: str
    original: str
    origins: list[int] | None  # the original's offset for each offset of `text`; None if they are the same

    def original_span(self, start: int, end: int) -> tuple[int, int]:
        return (start, end) if self.origins is None else (self.origins[start], self.origins[end])

    def as_typed(self, start: int, end: int) -> str:
        return self.original[slice(*self.original_span(start, end))]


def normalized(text: str) -> Normalized:
    if unicodedata.is_normalized("NFC", text):
        return Normalized(text, text, None)
    parts, origins = [], []
    for cluster in regex.finditer(r"\X", text):
        parts.append(unicodedata.normalize("NFC", cluster[0]))
        origins += [min(cluster.start() + offset, cluster.end()) for offset in range(len(parts[-1]))]
    return Normalized("".join(parts), text, [*origins, len(text)])
