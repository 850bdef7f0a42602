"""Pairs of raw texts, from two files of lines or from one TSV, CSV, JSONL or TMX file."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice, zip_longest
from numbers import Number
from pathlib import Path
from typing import Any

from tts_torch.formats.kinds import JSON, PAIRS, first_text, of_kind, read_texts
from tts_torch.formats.languages import UNKNOWN, LanguagePair, best_matches, evident_code
from tts_torch.formats.lines import Lines
from tts_torch.formats.pairs.delimited import Row, read_rows
from tts_torch.formats.pairs.sides import Sides, WantedSides, find_sides, is_header, numbered_sides
from tts_torch.formats.pairs.tables import Bitext, TextPair
from tts_torch.formats.pairs.tmx import Unit, read_tmx
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log

_SAMPLE = 200  # records, from which a file's layout is told
_TITLE_ROWS = 5  # at most, above a header
_JSON_NAME = re.compile(r"\.(jsonl?|ndjson)(\.(gz|bz2|xz))?$", re.IGNORECASE)
_JSON_START = re.compile(r'\s*(\{\s*"[^"]*"\s*:|\[\s*(\{\s*"|"[^"]*"\s*,)|[\[{]\s*$)')
_SPREADSHEETS = (".xlsx", ".xls", ".ods", ".numbers")


def _language_in_name(source: Source) -> str:
    """Tell the language from a file's name: `de` for `train.de.gz`."""
    if not isinstance(source, str | os.PathLike):
        return UNKNOWN
    name = re.sub(r"(\.txt)?(\.(gz|bz2|xz))?$", "", Path(source).name)
    return evident_code(Path(name).suffix[1:]) or UNKNOWN


def _side(source: Source, encoding: str | None, what: str) -> Lines:
    """Open one side's lines. In a list, None and NaN are empty cells, as a data frame has them."""
    if not isinstance(source, str | os.PathLike):
        source = (
            "" if text is None or text != text else str(text) if isinstance(text, Number) else text for text in source
        )
    return Lines(source, encoding, what)


def read_two_files(source: Source, target: Source, languages: LanguagePair | None, encoding: str | None) -> Bitext:
    """Pair each line of one file with the same line of the other."""
    sources, targets = _side(source, encoding, "source"), _side(target, encoding, "target")

    def pairs() -> Iterator[TextPair]:
        size = 0
        for left, right in zip_longest(read_texts(sources), read_texts(targets)):
            if left and right:
                size += 1
                yield TextPair(left[1], right[1], size)
            elif (left or right)[1].strip():
                longer, shorter = (sources, targets) if left else (targets, sources)
                raise longer.error((left or right)[0], f"this line has no partner: {shorter.name} has {size} lines")

    return Bitext(sources.name, languages or LanguagePair(*map(_language_in_name, (source, target))), pairs())


def _width(cells: Sequence[str]) -> int:
    return max(at for at, cell in enumerate(cells, 1) if cell.strip())


def _table_layout(lines: Lines, sample: list[Row], wanted: WantedSides) -> tuple[Sides, int]:
    """Find the two columns, and how many rows come before the first pair."""
    width = Counter(_width(row.cells) for row in sample).most_common(1)[0][0]
    for above, row in enumerate(sample[: _TITLE_ROWS + 1]):
        if sides := find_sides(lines, row.line, row.cells, wanted):
            return sides, above + 1
        if _width(row.cells) >= width and is_header(row.cells):
            break
    first = next(row for row in sample if _width(row.cells) >= width)
    if sides := numbered_sides(lines, first.line, max(len(row.cells) for row in sample), wanted):
        return sides, (sample.index(first) + 1) * is_header(first.cells)
    filled = [at for at in range(width) if any("".join(row.cells[at : at + 1]).strip() for row in sample)]
    if len(filled) < 2:
        raise lines.error(first.line, "expected a source and its translation, with a tab or a comma between them")
    if len(filled) > 2 or wanted.columns or is_header(first.cells):
        raise lines.error(first.line, wanted.not_found(first.cells))
    text = first.cells[filled[0]][:30]
    log.warning(
        f"%s: no header names the columns, so the first (%r) is the source: see {spelt('columns')}", lines.name, text
    )
    return Sides(filled[0], filled[1], wanted.languages or LanguagePair()), 0


def _from_table(lines: Lines, rows: Iterator[Row], wanted: WantedSides) -> Bitext:
    sample = list(islice(rows, _SAMPLE))
    sides, above = _table_layout(lines, sample, wanted)
    for at in () if wanted.columns else sides[:2]:
        column = "".join(cell for row in sample[above:] for cell in row.cells[at : at + 1])
        if column.strip() and not any(map(str.isalpha, column)):
            raise lines.error(
                sample[0].line, f"column {at + 1} has no words in it: choose the texts with {spelt('columns')}"
            )
    usual = Counter(len(row.cells) for row in sample).most_common(1)[0][0]
    width = max(len(sample[above - 1].cells) if above else usual, sides.source + 1, sides.target + 1)

    def pairs() -> Iterator[TextPair]:
        for line, cells in chain(sample[above:], rows):
            if _width(cells) > width:
                advice = "put quotes around a cell that holds the separator"
                raise lines.error(line, f"the row has {_width(cells)} cells, but the table has {width}: {advice}")
            cells += [""] * (width - len(cells))
            if not above or cells != sample[above - 1].cells:  # Tables that were joined repeat their header.
                yield TextPair(cells[sides.source], cells[sides.target], line)

    return Bitext(lines.name, sides.languages, pairs())


def _json_records(lines: Lines, texts: Iterable[str]) -> Iterator[tuple[int, Any]]:
    for number, text in enumerate(texts, 1):
        try:
            if text.strip():
                yield number, json.loads(text, strict=False)
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "it is too large")
            raise lines.error(
                number, f"expected one whole JSON object on each line, and no array around them ({cause})"
            ) from None


def _fields(lines: Lines, number: int, record: Any) -> Mapping[str, Any]:
    """Give a record's fields by name. Hugging Face keeps the languages under `translation`."""
    if isinstance(record, list | tuple) and len(record) == 2 and not isinstance(record[0], Mapping):
        return {"source": record[0], "target": record[1]}
    if not isinstance(record, Mapping):
        raise lines.error(number, "expected one object with a field for each language, or one pair of texts")
    fields = record["translation"] if isinstance(record.get("translation"), Mapping) else record
    return {str(name): value for name, value in fields.items()}


def _from_records(lines: Lines, records: Iterator[tuple[int, Any]], wanted: WantedSides) -> Bitext:
    flat = ((number, _fields(lines, number, record)) for number, record in records)
    sample = list(islice(flat, _SAMPLE))
    if not sample:
        raise TtsError(f"{lines.name}: there is no text in it")
    names, first = list(dict.fromkeys(name for _, fields in sample for name in fields)), sample[0][0]
    sides = find_sides(lines, first, names, wanted) or numbered_sides(lines, first, len(names), wanted)
    if sides is None:
        raise lines.error(first, wanted.not_found(names))

    def text(number: int, fields: Mapping[str, Any], name: str) -> str:
        value = fields.get(name)
        if not isinstance(value, str | int | float | None):
            raise lines.error(number, f"the field {name!r} holds a {type(value).__name__}, not a text")
        if isinstance(value, str) and re.search("[\ud800-\udfff]", value):
            raise lines.error(number, f"the field {name!r} holds half of a surrogate pair, which is no character")
        return "" if value is None or value != value else str(value)  # A data frame has NaN in an empty cell.

    source, target = names[sides.source], names[sides.target]
    pairs = (TextPair(text(at, fields, source), text(at, fields, target), at) for at, fields in chain(sample, flat))
    return Bitext(lines.name, sides.languages, pairs)


def _memory_languages(lines: Lines, sample: list[Unit]) -> LanguagePair:
    """Find the source and the target of a memory of two languages that says which is the source."""
    codes = list({code.lower(): code for unit in sample for code in unit.languages}.values())
    sources = best_matches(sample[0].source_language, codes)
    if len(codes) != 2 or len(sources) != 1:
        raise lines.error(
            sample[0].line, f"choose the source and the target with {spelt('languages')}, of {', '.join(codes)}"
        )
    return LanguagePair(codes[sources[0]], codes[1 - sources[0]])


def _from_memory(lines: Lines, units: Iterator[Unit], wanted: WantedSides) -> Bitext:
    sample = list(islice(units, _SAMPLE))
    if not sample:
        raise TtsError(f"{lines.name}: there are no translation units in it")
    codes = wanted.columns or wanted.languages or _memory_languages(lines, sample)

    def side(unit: Unit, code: str) -> int | None:
        found = best_matches(code, unit.languages)
        if len({unit.languages[at].lower() for at in found}) > 1:
            choices = " and ".join(unit.languages[at] for at in found)
            raise lines.error(unit.line, f"{code} matches both {choices}: give one of those in {spelt('languages')}")
        return found[0] if found else None

    def pairs() -> Iterator[TextPair]:
        present, paired = dict[str, None](), False
        for unit in chain(sample, units):
            present |= dict.fromkeys(unit.languages)
            source, target = (side(unit, code) for code in codes)
            paired |= source is not None and target is not None and source != target
            texts = ["" if at is None else unit.segments[at] for at in (source, target)]
            yield TextPair(texts[0], texts[1], unit.line)
        if not paired:
            raise TtsError(f"{lines.name}: no unit has both {' and '.join(codes)}: it has {', '.join(present)}")

    return Bitext(lines.name, wanted.languages or LanguagePair(*codes), pairs())


def read_corpus(corpus: Source, wanted: WantedSides, encoding: str | None) -> Bitext:
    """Stream the pairs of a file, whose format is told from its text, or of a list of pairs or dictionaries."""
    lines = Lines(corpus, encoding, "corpus")
    if not isinstance(corpus, str | os.PathLike):
        records = iter(corpus)
        first = list(islice(records, 1))
        if first and isinstance(first[0], str):
            return _from_lines(lines, (line.rstrip("\r\n") for line in chain(first, records)), wanted)
        return _from_records(lines, enumerate(chain(first, records), 1), wanted)
    if lines.name.lower().endswith(_SPREADSHEETS):
        raise TtsError(f"{lines.name}: save the spreadsheet as CSV or TSV first")
    blocks, head = lines.blocks(), ""
    while len(head.lstrip()) < 20 and (block := next(blocks, None)) is not None:
        head += block
    if re.match(r"\s*<(\?xml|!DOCTYPE|!--|(\w+:)?tmx\b)", head, re.IGNORECASE):
        return _from_memory(lines, read_tmx(lines, chain([head], blocks)), wanted)
    return _from_lines(lines, lines.split(chain([head], blocks)), wanted)


def _from_lines(lines: Lines, texts: Iterator[str], wanted: WantedSides) -> Bitext:
    start, numbered = first_text(of_kind(lines, "a table of sentence pairs", (JSON, PAIRS), enumerate(texts, 1)))
    texts = (text for _, text in numbered)
    if _JSON_NAME.search(lines.name) or _JSON_START.match(start):
        return _from_records(lines, _json_records(lines, texts), wanted)
    rows = read_rows(lines, texts)
    if (first := next(rows, None)) is None:
        raise TtsError(f"{lines.name}: there is no text in it")
    return _from_table(lines, chain([first], rows), wanted)
