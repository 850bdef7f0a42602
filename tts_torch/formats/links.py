"""Word alignments: lines of `source-target` links, or GIZA++'s A3 files."""

import os
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from tts_torch.formats.text import SPACE, Lines, Source, split_words

Links = list[tuple[int, int]]

_LINKS = re.compile(r"(?:\s*+\d{1,9}-\d{1,9}(?!\S))*+\s*+", re.ASCII)
_NUMBER = re.compile(r"\d+")
_A3_WORD = re.compile(r"\S+\s+\(\{((?:\s+\d{1,9})*)\s*\}\)", re.ASCII)


def _read_pairs(lines: Lines, numbered: Iterable[tuple[int, str]]) -> Iterator[tuple[int, Links]]:
    for number, line in numbered:
        if not _LINKS.fullmatch(line):
            bad = next(word for word in split_words(line) if not _LINKS.fullmatch(word))
            raise lines.error(number, f"{bad[:30]!r} is not a link such as 0-2")
        ends = list(map(int, _NUMBER.findall(line)))
        yield number, list(zip(ends[0::2], ends[1::2]))


def _read_a3(lines: Lines, numbered: Iterable[tuple[int, str]]) -> Iterator[tuple[int, Links]]:
    """Each record's third line gives, for NULL and then each source word, one-based target positions."""
    row, number = 0, 0
    for number, line in numbered:
        if row == 0 and not line.strip(SPACE):
            continue
        if row == 0 and not line.lstrip(SPACE).startswith("# Sentence pair"):
            raise lines.error(number, "expected '# Sentence pair', which starts each record of an A3 file")
        if row == 2:
            groups = _A3_WORD.findall(line)
            if not line.lstrip(SPACE).startswith("NULL") or _A3_WORD.sub("", line).strip(SPACE):
                raise lines.error(number, "expected an A3 line such as 'NULL ({ }) word ({ 1 2 })'")
            yield number, [(i, int(j) - 1) for i, group in enumerate(groups[1:]) for j in group.split()]
        row = (row + 1) % 3
    if row:
        raise lines.error(number, "the A3 file ends inside a record")


def link_lines(source: Source, encoding: str | None = None) -> Lines:
    """Links in a file, or as one string or one list of (source, target) pairs for each sentence."""
    if not isinstance(source, str | os.PathLike):
        source = (row if isinstance(row, str) else format_links(row) for row in source)
    return Lines(source, encoding, "links")


def read_links(lines: Lines, reverse: bool = False) -> Iterator[tuple[int, Links]]:
    """Each sentence's line number and its distinct links, sorted."""
    numbered = iter(lines)
    first = next(numbered, None)
    if first is not None:
        read = _read_a3 if first[1].lstrip(SPACE).startswith("# Sentence pair") else _read_pairs
        for number, links in read(lines, chain([first], numbered)):
            yield number, sorted({(j, i) for i, j in links} if reverse else set(links))


def format_links(links: Iterable[tuple[int, int]]) -> str:
    return " ".join(f"{i}-{j}" for i, j in links)
