"""Pairs from the rows of a table, or from records. Each is read once to judge its columns, and again for its pairs."""

import json
import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from itertools import islice
from typing import Any, NamedTuple

from tts_torch.formats.languages import UNKNOWN, LanguagePair, direction_of, warn_of_mixed_scripts
from tts_torch.formats.lines import Lines
from tts_torch.formats.pairs.columns import MOST_COLUMNS, Column, is_text, surveyed
from tts_torch.formats.pairs.delimited import Row
from tts_torch.formats.pairs.sides import Heading, Sides, WantedSides
from tts_torch.formats.path_lists import is_pair
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log

_TITLE_ROWS = 5  # at most, above a header
_SURROGATE = re.compile("[\ud800-\udfff]")


class TextPair(NamedTuple):
    source: str
    target: str
    line: int


class Bitext(NamedTuple):
    name: str  # for messages
    languages: LanguagePair
    pairs: Iterator[TextPair]
    origin: str  # where in the input the two sides are, for the user to check
    files: Sequence[tuple[int, str]] = ()  # those read so far, if several: the lines before each, and its name

    def place(self, line: int) -> str:
        """Give the file and the line of a pair. `TextPair.line` counts on from one file into the next."""
        at = bisect_left(self.files, (line,))
        before, name = self.files[at - 1] if at else (0, self.name)
        return f"{name}:{line - before}"

    @property
    def has_languages(self) -> bool:
        return UNKNOWN not in self.languages


class _Unfit(NamedTuple):
    """A field that is no text, which matters only if it is chosen."""

    holds: str


Record = tuple[int, dict[str, str | _Unfit]]  # its line, and its fields


def _directed(name: str, rows: Iterable[Row], sides: Sides) -> Iterator[TextPair]:
    """Make a pair of each row, in the direction that its codes give. Rows of other languages are left out."""
    cached_direction = lru_cache(4096)(partial(direction_of, sides.languages))
    counts, first_lines = Counter[int](), dict[int, int]()
    sources, targets, others = set[str](), set[str](), dict[str, None]()
    for line, cells in rows:
        codes = ["" if at is None else cells[at].strip() for at in sides.codes]
        direction = cached_direction(*codes)
        counts[direction] += 1
        first_lines.setdefault(direction, line)
        if direction:
            source, target = (cells[sides.source], cells[sides.target])[::direction]
            sources.add(codes[::direction][0])
            targets.add(codes[::direction][1])
            yield TextPair(source, target, line)
        elif len(others) < 5:
            others[" to ".join(filter(None, codes))] = None
    wanted, found = " and ".join(sides.languages), ", ".join(others)
    if counts[0] == counts.total() > 0:
        raise TtsError(f"{name}: no row is in {wanted}: its codes say {found}; give those in {spelt('languages')}")
    for direction, what in ((0, f"left out, as their codes say {found}"), (-1, "turned round, as their codes say")):
        if counts[direction]:
            shares = f"{counts[direction]:,} of {counts.total():,}"
            log.warning("%s: %s rows are %s (first at line %d)", name, shares, what, first_lines[direction])
    warn_of_mixed_scripts(name, sides.languages, (sources, targets))


def _bitext(lines: Lines, rows: Iterable[Row], sides: Sides, labels: Sequence[str], noun: str) -> Bitext:
    def listed(*columns: int | None) -> str:
        return " and ".join(repr(labels[at]) if labels else str(at + 1) for at in columns if at is not None)

    origin = f"the {noun} {listed(sides.source, sides.target)}"
    if codes := listed(*sides.codes):
        origin += f", with languages from {codes}"
    if sides.codes == (None, None):
        pairs = (TextPair(cells[sides.source], cells[sides.target], line) for line, cells in rows)
        return Bitext(lines.name, sides.languages, pairs, origin)
    return Bitext(lines.name, sides.languages, _directed(lines.name, rows, sides), origin)


def _width(cells: Sequence[str]) -> int:
    """Count the cells up to the last that is not blank."""
    return len(cells) if cells[-1].strip() else max(at for at, cell in enumerate(cells, 1) if cell.strip())


def _layout(lines: Lines, head: list[Row], rest: list[Column], width: int, wanted: WantedSides) -> tuple[Sides, int]:
    """Find the sides, and how many rows come before the first pair. `rest` is of the rows below the `head`."""

    first = next((at for at, row in enumerate(head) if _width(row.cells) >= width), 0)  # Titles are narrower.

    def heading(at: int, *, is_header: bool = True) -> Heading:
        others = head[first:at] + head[at + is_header :]
        return Heading(lines, head[at].line, head[at].cells, surveyed((row.cells for row in others), rest), wanted)

    for at in range(len(head)):
        row = heading(at)
        if (at <= first or wanted.columns or row.names_sides()) and (sides := row.named_sides()):
            return sides, at + 1
        if at >= first and (row.names_sides() or row.is_unlike_its_columns()):
            break
    row = heading(first)
    if sides := row.half_named_sides():
        return sides, first + 1
    if row.names_sides() or row.is_unlike_its_columns():
        if not (sides := row.numbered_sides() or row.coded_sides()):
            raise row.refusal()
        if not row.names_sides():
            log.warning(
                "%s:%d: this is taken for a header, as it is unlike the rows below", lines.name, head[first].line
            )
        return sides, first + 1
    row = heading(first, is_header=False)
    return row.numbered_sides() or row.coded_sides() or row.bare_sides(), 0


def _rows_below(lines: Lines, rows: Iterable[Row], header: Sequence[str], width: int) -> Iterator[Row]:
    """Give each row the table's width. Tables that were joined repeat their header, perhaps in another order."""
    labels, order = {*header, ""}, None
    for line, cells in rows:
        if len(cells) > width and _width(cells) > width:
            advice = "put quotes around a cell that holds the separator"
            raise lines.error(line, f"the row has {_width(cells)} cells, but the table has {width}: {advice}")
        cells += [""] * (width - len(cells))
        if header and cells[0] in labels and {*cells, ""} == labels:
            is_same = cells[: len(header)] == header
            order = None if is_same else [cells.index(label) if label in cells else 0 for label in header]
        else:
            yield Row(line, [cells[at] for at in order] if order else cells)


def read_table(lines: Lines, rows: Iterable[Row], wanted: WantedSides) -> Bitext:
    """Read the pairs of a table, whose `rows` can be gone through more than once."""
    shapes = Counter[tuple[int, int]]()

    def counted() -> Iterator[Row]:
        for row in rows:
            shapes[_width(row.cells), len(row.cells)] += 1
            yield row

    remaining = counted()
    if not (head := list(islice(remaining, _TITLE_ROWS + 1))):
        raise TtsError(f"{lines.name}: there is no text in it")
    rest = surveyed(row.cells for row in remaining)
    (usual_width, usual_cells), _ = shapes.most_common(1)[0]
    sides, above = _layout(lines, head, rest, usual_width, wanted)
    header = head[above - 1].cells if above else []
    for line, cells in head[: max(above - 1, 0)]:
        if all(is_text("".join(cells[at : at + 1])) for at in sides[:2]):
            log.warning("%s:%d: this row is left out, as it is above the header", lines.name, line)
    width = max(len(header) or usual_cells, *(at + 1 for at in (*sides[:2], *sides.codes) if at is not None))
    header = header and header + [""] * (width - len(header))
    bitext = _bitext(lines, _rows_below(lines, islice(rows, above, None), header, width), sides, (), "columns")
    named = f", under {header[sides.source][:30]!r} and {header[sides.target][:30]!r}" if header else ", with no header"
    return bitext._replace(origin=bitext.origin + named)


def json_values(lines: Lines, texts: Iterable[str]) -> Iterator[tuple[int, Any]]:
    for number, text in enumerate(texts, 1):
        try:
            if text.strip():
                yield number, json.loads(text, strict=False)
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "it is too large")
            raise lines.error(
                number, f"expected one whole JSON object on each line, and no array around them ({cause})"
            ) from None


def _cell(value: Any) -> str | _Unfit:
    if isinstance(value, str):
        is_broken = not value.isascii() and _SURROGATE.search(value)
        return _Unfit("half of a surrogate pair, which is no character") if is_broken else str(value)
    if not isinstance(value, int | float | None):
        return _Unfit(f"a {type(value).__name__}, not a text")
    return "" if value is None or value != value else str(value)  # A data frame has NaN in an empty cell.


def records_of(lines: Lines, values: Iterable[tuple[int, Any]]) -> Iterator[Record]:
    """Give each value's fields by name. Hugging Face keeps the languages under `translation`."""
    for number, value in values:
        fields = {"source": value[0], "target": value[1]} if is_pair(value) else value
        if not isinstance(fields, Mapping):
            raise lines.error(number, "expected one object with a field for each language, or one pair of texts")
        if isinstance(fields.get("translation"), Mapping):
            fields = fields["translation"]
        yield number, {str(name): _cell(field) for name, field in fields.items()}


def read_records(lines: Lines, records: Iterable[Record], wanted: WantedSides) -> Bitext:
    """Read the pairs of records, which can be gone through more than once."""
    names: dict[str, None] = {}

    def all_cells() -> Iterator[list[str]]:
        for number, fields in records:
            if not fields.keys() <= names.keys():
                names.update(dict.fromkeys(fields))
            if len(names) > MOST_COLUMNS:
                advice = "give each record the same ones, such as a field for each language"
                raise lines.error(number, f"the records have over {MOST_COLUMNS:,} different fields: {advice}")
            yield [cell if isinstance(cell := fields.get(name, ""), str) else "" for name in names]

    columns, labels = surveyed(all_cells()), list(names)
    if not labels:
        raise TtsError(f"{lines.name}: there is no text in it")
    heading = Heading(lines, next(iter(records))[0], labels, columns, wanted)
    sides = heading.named_sides() or heading.half_named_sides() or heading.numbered_sides() or heading.coded_sides()
    if sides is None:
        raise heading.refusal()

    def rows() -> Iterator[Row]:
        for number, fields in records:
            cells = [""] * len(labels)
            for at in (sides.source, sides.target, *sides.codes):
                if at is not None:
                    if isinstance(cell := fields.get(labels[at], ""), _Unfit):
                        raise lines.error(number, f"the field {labels[at]!r} holds {cell.holds}")
                    cells[at] = cell
            yield Row(number, cells)

    return _bitext(lines, rows(), sides, labels, "fields")
