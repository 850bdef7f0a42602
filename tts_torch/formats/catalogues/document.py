"""A file's bytes beside its text, so that a part can be replaced while every other byte stays."""

import codecs
import re
import sys
from collections.abc import Iterable
from typing import NamedTuple

from tts_torch.formats.lines import Lines, detect_encoding
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log

_LINE_END = re.compile(r"\r\n?|\n")


class Edit(NamedTuple):
    """Text to put in the place of a span of the document's characters."""

    start: int
    end: int
    text: str
    rank: int = 0  # orders the insertions at one place


def _is_utf8(data: bytes) -> bool:
    try:
        return len(data.decode()) < len(data)
    except UnicodeDecodeError:
        return False


def _with_byte_order(encoding: str, data: bytes) -> str:
    """Name the codec that reads a byte-order mark as a character, and writes none."""
    if encoding in ("utf-16", "utf-32"):
        order = next((order for order in ("le", "be") if data.startswith("\ufeff".encode(f"{encoding}-{order}"))), "")
        return f"{encoding}-{order or sys.byteorder[0] + 'e'}"
    return encoding.removesuffix("-sig")


class Document:
    """`given` is the user's encoding, which counts for more than the one that the file has `declared`."""

    def __init__(self, lines: Lines, data: bytes, given: str | None, declared: str | None = None) -> None:
        encoding = codecs.lookup(detect_encoding(data, given)).name
        if not given and not encoding.startswith(("utf-8-sig", "utf-16", "utf-32")):
            encoding = declared or encoding
            if encoding != "utf-8" and _is_utf8(data):  # An editor saved it again, and left its header.
                log.warning("%s: it is read as UTF-8, which it is, though it declares %s", lines.name, encoding)
                encoding = "utf-8"
        self.lines, self.encoding, self._data = lines, _with_byte_order(encoding, data), data
        for _ in lines.blocks([data] * bool(data), self.encoding):  # This refuses what is not text, by its line.
            pass
        self.text = data.decode(self.encoding)
        first_end = _LINE_END.search(self.text)
        self.newline = first_end[0] if first_end else "\n"

    def holds(self, text: str) -> bool:
        """Whether the encoding gives a text back unchanged. Shift JIS, for one, turns a yen sign into a backslash."""
        return text.encode(self.encoding, "replace").decode(self.encoding) == text

    def indent_at(self, at: int) -> str | None:
        """Give the spaces before a place, or None if it is not the first thing on its line."""
        start = at
        while start and self.text[start - 1] in " \t":
            start -= 1
        return self.text[start:at] if self.text[start - 1 : start] in ("", "\r", "\n", "\ufeff") else None

    def edited(self, edits: Iterable[Edit]) -> bytes:
        """Make edits that do not overlap. One that several entries ask for is made once."""
        parts, texts, done, bytes_done = [], [], 0, 0
        for start, end, text, _ in sorted(dict.fromkeys(edits), key=lambda edit: (edit.start, edit.end, edit.rank)):
            kept, dropped = self.text[done:start], self.text[start:end]
            size = len(kept.encode(self.encoding))
            parts += [self._data[bytes_done : bytes_done + size], text.encode(self.encoding)]
            texts += [kept, text]
            done, bytes_done = end, bytes_done + size + len(dropped.encode(self.encoding))
        data = b"".join([*parts, self._data[bytes_done:]])
        if data.decode(self.encoding, "replace") != "".join([*texts, self.text[done:]]):
            raise TtsError(f"{self.lines.name}: text cannot be put into it as {self.encoding}: save it as UTF-8")
        return data
