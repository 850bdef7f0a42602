"""Lines of text from any ordinary file: compressed or not, in any Unicode form, with any line ending."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import reprlib
import shutil
import sys
import zlib
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, TextIO

from tts_torch.runtime.argument_types import PathLike, Source
from tts_torch.runtime.errors import TtsError, spelt

MAX_LINE = 1_000_000  # characters
SPACE = " \t\r\n\f\v"  # Other spaces, such as the no-break one, are parts of words.
SAVE_AS_UNICODE = "save the original again as UTF-8, which a spreadsheet calls 'CSV UTF-8'"
_CHUNK = 1 << 16
_USUAL_ENCODINGS, _RARER_ENCODINGS = ("cp1252", "gbk", "shift_jis", "euc_jp"), ("big5", "euc_kr", "cp1251")
_TELLING_BYTES = 200  # outside ASCII
_COMPRESSORS: tuple[tuple[bytes, str, Any], ...] = (
    (rb"\x1f\x8b", ".gz", gzip),
    (rb"BZh[1-9](1AY&SY|\x17rE8P)", ".bz2", bz2),
    (rb"\xfd7zXZ", ".xz", lzma),
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARPA_INSTEAD = "give the ARPA text that it was built from, or estimate another with `tts-torch lm`"
_BINARY_KINDS = (
    (rb"mmap lm http://", f"a KenLM binary model, which cannot guide the search: {_ARPA_INSTEAD}"),
    (rb"Q?blmtI? \d+ +\d", "a binary model of IRSTLM's: convert it with compile-lm --text=yes"),
    (rb"SRILM_BINARY_NGRAM", "a binary model of SRILM's: convert it with ngram -write-lm"),
    (rb"Trie Language Model[\x01-\x09]", "a binary model of Sphinx's: convert it with sphinx_lm_convert"),
    (rb"\xd6\xfd\xb2\x7e", f"an OpenFst automaton: {_ARPA_INSTEAD}"),
    (rb"PK\x03\x04", "a zip archive, or a spreadsheet or a document: unpack it, or save it as text"),
    (rb"\xd0\xcf\x11\xe0", "an old spreadsheet or document: save it as text"),
    (rb"(?s).{257}ustar[ \x00]", "a tar archive: unpack it"),
    (rb"7z\xbc\xaf|Rar!\x1a", "an archive: unpack it"),
    (rb"\x28\xb5\x2f\xfd|\x04\x22\x4d\x18", "compressed with zstd or lz4: unpack it, or use gzip, bzip2 or xz"),
    (rb"%PDF-\d\.\d\s", "a PDF document: save it as text"),
    (rb"PAR1\x15|ARROW1\x00", "a Parquet or Arrow table: save it as TSV or JSONL"),
    (rb"\x93NUMPY|\x80[\x04\x05]\x95|(?s:.{4})\x00{4}\{\x22", "a file of arrays or objects, and no text"),
    (rb"version https://git-lfs\.github\.com/spec/v1\s+oid ", "only a pointer to a file: fetch that with git lfs pull"),
)
_WORD = re.compile(f"[^{SPACE}]+")


def split_words(line: str) -> list[str]:
    return _WORD.findall(line)


def name_of(source: Source, what: str) -> str:
    """Give the name that messages use for a source."""
    if not isinstance(source, str | os.PathLike) or "\n" in os.fspath(source):
        return f"<{what}>"
    return "<stdin>" if source == "-" else os.fspath(source)


class _Replayed(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self._head, self._rest = head, rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head[: len(buffer)] or self._rest.read1(len(buffer))
        self._head = self._head[len(data) :]
        buffer[: len(data)] = data
        return len(data)


def _first_chunk(stream: Any) -> bytes:
    """Read enough bytes to tell a format by, unless a whole line is all that there is so far."""
    head = b""
    while len(head) < 10 and not head.endswith(b"\n") and (more := stream.read1(_CHUNK)):
        head += more
    return head


def _chunks(path: str) -> Iterator[bytes]:
    with ExitStack() as stack:
        stream: Any = sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
        chunk = _first_chunk(stream)
        for magic, _, module in _COMPRESSORS:
            if re.match(magic, chunk):
                stream = stack.enter_context(module.open(io.BufferedReader(_Replayed(chunk, stream))))
                chunk = _first_chunk(stream)
                break
        while chunk:
            yield chunk
            chunk = stream.read1(_CHUNK)


def _declared_encoding(head: bytes) -> str | None:
    """Find the encoding in an XML declaration. One that can be read as ASCII is not UTF-16, whatever it claims."""
    declared = re.match(rb"""\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.-]+)""", head)
    with suppress(LookupError, UnicodeError):
        if declared and b"<?xml".decode(name := declared[1].decode()) == "<?xml":
            return codecs.lookup(name).name
    return None


def detect_encoding(head: bytes, given: str | None) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if given is None and abs(even - odd) > len(head) / 16:  # Spaces and line ends give UTF-16 away.
        return "utf-16-be" if even > odd else "utf-16-le"
    return given or _declared_encoding(head) or "utf-8"


def _likely_encoding(data: bytes) -> str:
    """Guess an encoding, for a message alone. A line or two cannot tell the rarer encodings from the usual ones."""
    from charset_normalizer import from_bytes

    lines = data[: data.rfind(b"\n") + 1] or data  # The last character may be cut.
    is_long = sum(byte >= 0x80 for byte in lines) >= _TELLING_BYTES
    for found in from_bytes(lines, cp_isolation=[*_USUAL_ENCODINGS, *_RARER_ENCODINGS * is_long]):
        if found.encoding != "euc_jp" or re.search("[ぁ-ヿ]", str(found)):  # Most of GBK is valid EUC-JP too.
            return found.encoding
    return _USUAL_ENCODINGS[0]


def _not_text() -> str:
    return f"this is not text: it has a NUL byte (for UTF-16, use {spelt('encoding')})"


class Lines:
    """The numbered lines of a file, of standard input (`-`), or of strings given in their place."""

    def __init__(self, source: Source, encoding: str | None = None, what: str = "input") -> None:
        self._source, self._encoding = source, encoding
        self.is_file = isinstance(source, str | os.PathLike)
        self.name = name_of(source, what)
        if isinstance(source, bytes) or not (self.is_file or isinstance(source, Iterable)):
            raise TtsError(f"{self.name}: expected a path or a list of lines, but found {reprlib.repr(source)}")
        if encoding is not None:
            try:
                "".encode(encoding).decode(encoding)
                codecs.getincrementaldecoder(encoding)
            except LookupError:
                raise TtsError(f"unknown encoding {encoding!r}: try utf-8, gbk or shift_jis") from None

    def error(self, number: int, cause: str) -> TtsError:
        return TtsError(f"{self.name}:{number}: {cause}")

    def __iter__(self) -> Iterator[tuple[int, str]]:
        if isinstance(self._source, str | os.PathLike):
            return enumerate(self.split(self.blocks()), 1)
        lines = (self.text_of(number, item) for number, item in enumerate(self._source, 1))
        return enumerate((line.removesuffix("\n").lstrip("\ufeff") for line in lines), 1)

    def text_of(self, number: int, item: object) -> str:
        """Give the text of a list's item, which is a text or its words."""
        if isinstance(item, str):
            return item
        if isinstance(item, os.PathLike):
            advice = f"give one file at a time, and no list of paths, such as {os.fspath(item)!r}"
            raise self.error(number, f"a list holds the lines themselves: {advice}")
        if isinstance(item, Iterable) and not isinstance(item, bytes | Mapping | Set):
            words = list(item)
            if all(isinstance(word, str) for word in words):
                return " ".join(words)
        raise self.error(number, f"expected a text or a list of its words, but found {reprlib.repr(item)}")

    def split(self, blocks: Iterable[str]) -> Iterator[str]:
        """Cut a file's `blocks` into lines."""
        count, rest, ending = 0, "", ""
        for block in chain(blocks, [None]):
            text = rest + (block or "")
            ending = ending or ("\n" if "\n" in text else "\r" if "\r" in text[:-1] or block is None else "")
            *lines, rest = text.replace("\r\n", "\n").split(ending or "\n")
            count += len(lines)
            yield from lines
            if len(rest) > MAX_LINE:
                cause = f"the line is longer than the limit of {MAX_LINE:,} characters"
                raise self.error(count + 1, f"{cause}: break it into several")
        if rest := rest.rstrip("\x1a"):  # DOS marks the end of a file this way.
            yield rest

    def _refuse_binary(self, head: bytes) -> None:
        for magic, kind in _BINARY_KINDS:
            if re.match(magic, head):
                raise self.error(1, f"this is {kind}")

    def chunks(self) -> Iterator[bytes]:
        """Read a file's bytes, unpacked, in pieces of any size."""
        assert isinstance(self._source, str | os.PathLike)
        count = 0
        try:
            for chunk in _chunks(os.fspath(self._source)):
                count += chunk.count(b"\n")
                yield chunk
        except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
            if isinstance(error, OSError) and error.strerror:
                raise TtsError(f"{self.name}: cannot read it: {error.strerror}") from None
            raise self.error(
                count + 1, f"the compressed file is cut short or corrupt ({error}): copy it again"
            ) from None

    def blocks(self, chunks: Iterable[bytes] | None = None, encoding: str | None = None) -> Iterator[str]:
        """Read a file's text in pieces of any size, for a format that need not have lines.

        A caller that has looked into the file gives its `chunks`, and any `encoding` that it found there.
        """
        count, decoder, name = 0, None, ""
        try:
            for chunk in chain(self.chunks() if chunks is None else chunks, [b""]):
                if decoder is None:
                    self._refuse_binary(chunk)
                    name = detect_encoding(chunk, encoding or self._encoding)
                    decoder = codecs.getincrementaldecoder(name)()
                text = decoder.decode(chunk, final=not chunk)
                if "\0" in text:
                    number = count + text.count("\n", 0, text.index("\0")) + 1
                    raise self.error(number, _not_text())
                count += text.count("\n")
                yield text.replace("\ufeff", "")
        except UnicodeDecodeError as error:
            start = error.object.rfind(b"\n", 0, error.start) + 1
            guess = _likely_encoding(error.object[start : start + 4096])
            cause = f"the text is not {name.upper()}; it may be {guess}: try {spelt('encoding', guess)}"
            if b"\0" in error.object and not name.startswith(("utf-16", "utf-32")):
                cause = _not_text()
            elif guess == name or name.startswith(("utf-16", "utf-32")):
                cause = f"the text is not valid {name.upper()} here"
            raise self.error(count + error.object.count(b"\n", 0, error.start) + 1, cause) from None


def check_writable(path: PathLike) -> None:
    """Refuse a path that cannot be written, before long work and not after it."""
    target = Path(path)
    folder = target.absolute().parent
    if target.is_dir() or not (target.exists() or (folder.is_dir() and os.access(folder, os.W_OK))):
        cause = "it is a folder" if target.is_dir() else f"{folder} is not a writable folder"
        raise TtsError(f"{path}: cannot write it: {cause}")


@contextmanager
def writing_bytes(path: PathLike) -> Iterator[BinaryIO]:
    """Write bytes that replace a file only once they are whole. The name's ending selects compression."""
    target = Path(path)
    if os.fspath(path) == "-":
        yield sys.stdout.buffer
        return
    in_place = target.exists() and not target.is_file()  # A pipe or a device cannot be replaced.
    target = target if in_place else target.resolve()
    draft = target if in_place else target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(draft.open("wb"))
            for _, suffix, module in _COMPRESSORS:
                if target.suffix == suffix:
                    opened = gzip.GzipFile("", "wb", 4, stream, 0) if module is gzip else module.open(stream, "wb")
                    stream = stack.enter_context(opened)
            yield stream
        if not in_place:
            with suppress(OSError):  # A file that is replaced keeps its permissions.
                shutil.copymode(target, draft)
            draft.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise TtsError(f"{path}: cannot write it: {error.strerror}") from None
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)


@contextmanager
def writing(path: PathLike) -> Iterator[TextIO]:
    """Write UTF-8 text, as `writing_bytes` writes bytes."""
    if os.fspath(path) == "-":
        yield sys.stdout
        return
    with writing_bytes(path) as stream, io.TextIOWrapper(stream, "utf-8", newline="\n") as text:
        yield text
