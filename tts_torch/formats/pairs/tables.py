"""The pairs of texts that a table holds."""

from collections.abc import Iterator
from typing import NamedTuple

from tts_torch.formats.languages import UNKNOWN, LanguagePair


class TextPair(NamedTuple):
    source: str
    target: str
    line: int


class Bitext(NamedTuple):
    name: str  # for messages
    languages: LanguagePair
    pairs: Iterator[TextPair]

    @property
    def has_languages(self) -> bool:
        return UNKNOWN not in self.languages
