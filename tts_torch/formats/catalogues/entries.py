"""What PO and XLIFF have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from tts_torch.formats.catalogues.document import Document, Edit

TOOL = "tts-torch"  # signs our marks and comments


class Status(Enum):
    UNTRANSLATED = auto()  # Only these are filled.
    TRANSLATED = auto()  # Only these are learned from.
    DRAFT = auto()
    LOCKED = auto()  # not to be translated


class UnwritableError(Exception):
    """An entry cannot take its translation, for the cause that the message gives."""


class Entry(ABC):
    line: int
    languages: tuple[str, str]  # the source's and the target's code; one that the file does not give is empty
    status: Status

    @abstractmethod
    def pairs(self) -> list[tuple[str, str]]:
        """Give each source text with its translation."""

    @abstractmethod
    def sources(self) -> list[str]:
        """Give the texts to translate: one for each plural form, or for each segment."""

    def doubts(self) -> list[str]:
        """Say what should be checked in any machine's translation of the entry."""
        return []

    @abstractmethod
    def filled(self, translations: Sequence[str], notes: Sequence[str]) -> list[Edit]:
        """Write a translation of each source as a draft, with notes, or raise `UnwritableError`."""

    def language_edits(self, target_language: str) -> list[Edit]:
        """Name the target's language in a file that must do so once it has a translation."""
        return []


class Catalogue(NamedTuple):
    document: Document
    entries: Sequence[Entry]
