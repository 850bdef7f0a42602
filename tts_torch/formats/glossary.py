"""Glossaries: a source phrase, its translation and perhaps `forced` or `offered`, with tabs between."""

import csv
import re
from collections.abc import Iterator, Mapping

from tts_torch.errors import TtsError
from tts_torch.formats.text import SPACE, Lines, Source, split_words
from tts_torch.search.glossary import Term
from tts_torch.trees.tree import escape

MODES = ("forced", "offered")


def _fields(line: str) -> list[str]:
    if "\t" not in line:
        return re.split(r" \|\|\| ", line)
    line = line.rstrip(SPACE)
    fields = line.split("\t")
    quoted = all(re.fullmatch(r'[^"].*|"([^"]|"")+"', field) for field in fields)  # As a spreadsheet saves.
    return next(csv.reader([line], delimiter="\t")) if quoted and "\r" not in line else fields


def read_glossary(source: Source | Mapping[str, str], encoding: str | None, mode: str) -> Iterator[Term]:
    if mode not in MODES:
        raise TtsError(f"unknown glossary mode {mode!r}: use forced or offered")
    rows = [f"{phrase}\t{text}" for phrase, text in source.items()] if isinstance(source, Mapping) else source
    lines = Lines(rows, encoding, "glossary")
    for number, line in lines:
        if not line.strip(SPACE) or (line.startswith("#") and "\t" not in line):
            continue
        fields = [split_words(field) for field in _fields(line)]
        chosen = " ".join(fields[2]).lower() if len(fields) == 3 else mode
        if len(fields) not in (2, 3) or not fields[0] or not fields[1] or chosen not in MODES:
            raise lines.error(number, "expected a source phrase, a tab, its translation, and perhaps a tab and a mode")
        # A no-break space is inside a word of a treebank, but between words in text from a spreadsheet.
        for phrase in dict.fromkeys([tuple(fields[0]), tuple(" ".join(fields[0]).split())]):
            if phrase:
                yield Term(tuple(map(escape, phrase)), tuple(fields[1]), chosen == "forced")
