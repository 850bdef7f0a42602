"""Glossaries: a source phrase, its translation and perhaps `forced` or `offered`, with tabs between."""

import csv
import os
import re
import reprlib
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, reduce
from numbers import Real
from typing import Any, NamedTuple

from tts_torch.formats.kinds import PAIRS, of_kind
from tts_torch.formats.lines import SPACE, Lines, split_words
from tts_torch.formats.scripts import IDEOGRAPHS, KANA, UNSPACED_ALPHABETS
from tts_torch.options import GLOSSARY_MODES
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError
from tts_torch.trees.spelling import bare
from tts_torch.trees.tree import escape

_HEADER = re.compile(r"(source|src|term|phrase)( \w+)?\t(target|tgt|trg|translation)( \w+)?(\t.*)?", re.IGNORECASE)
_AS_A_SPREADSHEET_SAVES = re.compile(r'[^"].*|"([^"]|"")+"')  # a cell
_LAYOUT = "expected a source phrase, a tab, its translation, and perhaps a tab and a mode"
_Row = tuple[int, Sequence[str]]
_UNSPACED = re.compile(f"[{IDEOGRAPHS}{KANA}{UNSPACED_ALPHABETS}]")
_PLAIN_MARKS = str.maketrans("‘’“”‐‑", "''\"\"--")
_TREEBANK_SPLIT = re.compile(r"(?:\b(?:can not|gon na|wan na|got ta|lem me|gim me)| n't)$", re.IGNORECASE)


class Term(NamedTuple):
    source: tuple[str, ...]
    target: tuple[str, ...]
    forced: bool


def _separator(first: str) -> str:
    """Choose a comma or a semicolon from the first line, or nothing if that has a tab or `|||`."""
    return "" if re.search(r"\t| \|\|\| ", first.strip(SPACE)) else ";" if ";" in first else ","


def _cells(line: str, separator: str) -> list[str]:
    line = line.rstrip(SPACE)
    if not separator and "\t" not in line:
        return line.split(" ||| ")
    cells = line.split(separator or "\t")
    is_quoted = separator or all(map(_AS_A_SPREADSHEET_SAVES.fullmatch, cells))
    try:
        return next(csv.reader([line], delimiter=separator or "\t", skipinitialspace=True)) if is_quoted else cells
    except csv.Error:
        return cells


def _rows_of_text(lines: Lines) -> Iterator[_Row]:
    separator = None
    for number, line in of_kind(lines, "a glossary", [PAIRS]):
        if not line.strip(SPACE) or (line.startswith("#") and "\t" not in line.rstrip(SPACE)):
            continue
        is_first, separator = separator is None, _separator(line) if separator is None else separator
        cells = _cells(line, separator)
        if not (is_first and _HEADER.fullmatch("\t".join(cells))):
            yield number, cells


def _rows_of_items(lines: Lines, items: Iterable[Any]) -> Iterator[_Row]:
    for number, item in enumerate(items, 1):
        for cell in item:
            if not isinstance(cell, str | Real) or cell != cell:
                found = f"{reprlib.repr(item[0])} to {reprlib.repr(item[1:2][0] if item[1:] else None)}"
                raise lines.error(number, f"a term maps one text to one text, and not {found}")
        yield number, list(map(str, item))


def _term(lines: Lines, number: int, cells: Sequence[str], mode: str) -> Term:
    source, target, *rest = map(split_words, [*cells, "", ""])
    given = [" ".join(words) for words in rest if words]
    if not source or not target:
        raise lines.error(number, _LAYOUT)
    if given and given[0].lower() not in GLOSSARY_MODES:
        raise lines.error(number, f"the third column is {given[0][:30]!r}, but it is for a mode: forced or offered")
    if len(given) > 1:
        raise lines.error(number, f"{given[1][:30]!r} is one column too many: {_LAYOUT}")
    return Term(tuple(map(escape, source)), tuple(target), (given[0].lower() if given else mode) == "forced")


def read_glossary(source: Source | Mapping[str, str], encoding: str | None, mode: str) -> Iterator[Term]:
    """Read the terms of a file, its lines, a mapping, or a list of pairs."""
    if mode not in GLOSSARY_MODES:
        raise TtsError(f"unknown glossary mode {mode!r}: use forced or offered")
    if isinstance(source, Iterable) and not isinstance(source, str | bytes | os.PathLike):
        source = list(source.items() if isinstance(source, Mapping) else source)
    lines = Lines(source, encoding, "glossary")
    is_of_pairs = isinstance(source, list) and all(isinstance(item, list | tuple) for item in source)
    for number, cells in _rows_of_items(lines, source) if is_of_pairs else _rows_of_text(lines):  # type: ignore[arg-type]
        if any(cell.strip() for cell in cells):
            yield _term(lines, number, cells, mode)


@lru_cache(maxsize=1 << 16)
def _pieces(word: str, lowercase: bool) -> tuple[str, ...]:
    """Unescape a word, and cut it at no-break spaces, which are inside a treebank's word but between a term's."""
    text = unicodedata.normalize("NFC", bare(word)).replace("``", '"').replace("''", '"').translate(_PLAIN_MARKS)
    return tuple((text.lower() if lowercase else text).split())


def _is_spaced_letter(character: str) -> bool:
    return unicodedata.category(character)[0] in "LM" and not _UNSPACED.match(character)


def _joined(text: str, piece: str) -> str:
    """Join them, with a space only if no tokeniser would have put one there."""
    if not text or _TREEBANK_SPLIT.search(f"{text[-4:]} {piece}"):
        return text + piece
    left, right = text[-1], piece[0]
    is_gap = (
        (_is_spaced_letter(left) or left.isdigit()) if right.isdigit() else all(map(_is_spaced_letter, left + right))
    )
    return f"{text} {piece}" if is_gap else text + piece


def phrase_key(words: Iterable[str], lowercase: bool, before: str = "") -> str:
    """Make a key that ignores tokenising: `Wi-Fi` and `Wi - Fi` have the same, but `a way` is not `away`."""
    return reduce(_joined, (piece for word in words for piece in _pieces(word, lowercase)), before)
