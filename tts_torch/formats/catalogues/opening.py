"""Finding catalogues in a folder, knowing one by its first bytes, and opening it."""

import os
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import NoReturn

from tts_torch.formats.catalogues.document import Document
from tts_torch.formats.catalogues.entries import Catalogue
from tts_torch.formats.catalogues.po import read_po
from tts_torch.formats.catalogues.po_syntax import declared_charset
from tts_torch.formats.catalogues.xliff import read_xliff
from tts_torch.formats.lines import Lines, detect_encoding
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.errors import TtsError

PO, XLIFF = "PO", "XLIFF"
LARGEST = 100_000_000  # bytes
_HEAD = 1 << 14  # bytes, from which the format is told
_NAMES = {PO: r"\.pot?", XLIFF: r"\.(xlf|xliff)"}
_COMPRESSED = r"(\.(gz|bz2|xz))?$"
_STARTS = {
    PO: r'(?:[\s\ufeff]++|#[^\r\n]*+)*+(?:msgid|msgctxt) *+"',
    XLIFF: r"(?s)(?:[\s\ufeff]++|<\?.*?\?>|<!--.*?-->)*+<(?:!DOCTYPE\s++)?(?:[\w.-]++:)?xliff[\s/>\[]",
}
_COMPILED = (b"\xde\x12\x04\x95", b"\x95\x04\x12\xde")


def _kind_by_name(name: str) -> str | None:
    return next((kind for kind, ending in _NAMES.items() if re.search(ending + _COMPRESSED, name.lower())), None)


def is_folder(path: PathLike) -> bool:
    return os.fspath(path) != "-" and os.path.exists(path) and Path(path).is_dir()


def catalogues_in(folder: PathLike) -> list[Path]:
    """List the catalogues at any depth, in a fixed order, without templates and hidden files."""

    def refuse(error: OSError) -> NoReturn:
        raise TtsError(f"{error.filename}: cannot read it: {error.strerror}")

    found = []
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith(".")]
        shown = (name for name in names if not name.startswith(".") and ".pot" not in Path(name).suffixes)
        found += [Path(parent, name) for name in shown if _kind_by_name(name)]
    if not found:
        raise TtsError(
            f"{os.fspath(folder)}: this folder has no catalogue, whose name would end in .po, .xlf or .xliff"
        )
    return sorted(found)


def looked_into(lines: Lines, encoding: str | None) -> tuple[str | None, Iterator[bytes]]:
    """Tell which kind of catalogue a file is, if any. Also returns all of its bytes, as a pipe is read only once."""
    chunks, head = lines.chunks(), b""
    while len(head) < _HEAD and (chunk := next(chunks, b"")):
        head += chunk
    if head.startswith(_COMPILED):
        raise lines.error(1, "this is a compiled catalogue: give its PO file, which msgunfmt can write")
    text = head.decode(detect_encoding(head, encoding), "replace")
    kind = next((kind for kind, start in _STARTS.items() if re.match(start, text)), None)
    return kind or _kind_by_name(lines.name), chain([head] * bool(head), chunks)


def read_catalogue(lines: Lines, kind: str, chunks: Iterable[bytes], encoding: str | None) -> Catalogue:
    whole = bytearray()
    for chunk in chunks:
        whole += chunk
        if len(whole) > LARGEST:
            raise TtsError(f"{lines.name}: it is over the limit of {LARGEST:,} bytes for a catalogue: split it")
    data = bytes(whole)
    document = Document(lines, data, encoding, declared_charset(data) if kind == PO else None)
    return Catalogue(document, read_po(document) if kind == PO else read_xliff(document))


def open_catalogue(path: PathLike, encoding: str | None) -> Catalogue:
    lines = Lines(path, encoding)
    kind, chunks = looked_into(lines, encoding)
    if kind is None:
        raise lines.error(1, "this is neither PO nor XLIFF: for plain text, use `translate`")
    return read_catalogue(lines, kind, chunks, encoding)
