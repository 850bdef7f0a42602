"""The file of learned pairs in a model's folder, with a line for each. docs/formats.md describes it.

Learning appends and flushes, and forgetting replaces the file. Both hold the folder's lock. A reader takes none, and
passes over a last line that has no end yet.
"""

import json
import os
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from tts_torch.formats.folders.folder import journal_of, raise_format, read_manifest, replace_file, sync_folder
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.locks import saving_into
from tts_torch.system.memory.pairs import AlignedSentence, LearnedPair, Pairs, with_pairs

_CHECKED = len('["01234567",')  # A line's checksum is of what follows it.


def lines_of(pairs: Iterable[LearnedPair]) -> bytes:
    lines = []
    for source, target, key, shape, sentences in pairs:
        fields = [source, target, None if key == source else key, shape, sentences]
        rest = json.dumps(fields, ensure_ascii=False, separators=(",", ":"))[1:].encode("utf-8", "surrogatepass")
        lines.append(b'["%08x",%s\n' % (zlib.crc32(rest), rest))
    return b"".join(lines)


def pairs_in(text: bytes, name: object) -> Iterator[LearnedPair]:
    for number, line in enumerate(text.split(b"\n")[:-1], 1):
        line = line.removesuffix(b"\r")
        try:
            code, source, target, key, shape, sentences = json.loads(line)
            if int(code, 16) != zlib.crc32(line[_CHECKED:]):
                raise ValueError
            pair = LearnedPair(source, target, key or source, shape, [AlignedSentence(*one) for one in sentences])
        except (ValueError, TypeError, RecursionError):
            raise TtsError(
                f"{name}:{number}: this learned pair is corrupt: delete the line, and learn it again"
            ) from None
        yield pair


def _stamp(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_size, status.st_mtime_ns


class Journal(NamedTuple):
    """A folder's learned pairs, as they were when it was last read or written."""

    file: Path  # It is named after the model's arrays, and need not exist.
    pairs: Pairs
    stamp: tuple[int, ...] = ()
    lines: int = 0
    size: int = 0  # in bytes, up to the end of the last whole line

    @staticmethod
    def read(file: Path) -> "Journal":
        try:
            with file.open("rb") as stream:
                stamp, text = _stamp(os.fstat(stream.fileno())), stream.read()
        except FileNotFoundError:
            return Journal(file, {})
        except OSError as error:
            raise TtsError(f"{file}: cannot read the learned pairs: {error.strerror}") from None
        return Journal(file, with_pairs({}, pairs_in(text, file)), stamp, text.count(b"\n"), text.rfind(b"\n") + 1)

    def is_in_use(self) -> bool:
        """Whether the folder still holds the model that this is the journal of."""
        with suppress(TtsError):
            return self.file == journal_of(self.file.parent, read_manifest(self.file.parent, "model")["files"])
        return False

    def reread(self) -> "Journal":
        stamp = _stamp(self.file.stat()) if self.file.exists() else ()
        return self if stamp == self.stamp else Journal.read(self.file)

    @contextmanager
    def locked(self) -> Iterator["Journal"]:
        """Be the folder's only writer, and give the journal as it is now."""
        folder = self.file.parent
        if not os.access(folder, os.W_OK):
            raise TtsError(f"{folder}: cannot write there, so its learned pairs cannot be changed")
        try:
            with saving_into(folder):
                if not self.is_in_use():
                    raise TtsError(f"{folder}: the model was replaced after it was opened: open it again")
                yield self.reread()
        except OSError as error:
            raise TtsError(f"{folder}: cannot write the learned pairs ({error.strerror}), so none changed") from None

    def replaced(self, pairs: Pairs) -> "Journal":
        """Write these pairs in the place of all others, whole or not at all. No pairs need no file."""
        if not pairs:
            if self.file.exists():
                self.file.unlink()
                sync_folder(self.file.parent)
            return Journal(self.file, pairs)
        text = lines_of(pairs.values())
        replace_file(self.file, text)
        return Journal(self.file, pairs, _stamp(self.file.stat()), len(pairs), len(text))

    def appended(self, added: Sequence[LearnedPair]) -> "Journal":
        pairs = with_pairs(self.pairs, added)
        raise_format(self.file.parent)
        if not self.lines or self.lines > 2 * len(pairs):  # Pairs that were learned again leave lines behind.
            return self.replaced(pairs)
        text = lines_of(added)
        with self.file.open("rb+", buffering=0) as stream:
            try:
                stream.truncate(stream.seek(self.size))
                written = 0
                while written < len(text):
                    written += stream.write(text[written:])
                os.fsync(stream.fileno())
            except BaseException:
                stream.truncate(self.size)
                raise
        return Journal(self.file, pairs, _stamp(self.file.stat()), self.lines + len(added), self.size + len(text))


def count_learned(folder: Path) -> int:
    """Count the learned pairs of any sound model in a folder."""
    with suppress(TtsError):
        return len(Journal.read(journal_of(folder, read_manifest(folder, "model")["files"])).pairs)
    return 0
