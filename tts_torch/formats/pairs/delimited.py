"""Rows of cells from TSV and CSV, as programs and spreadsheets write them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from tts_torch.formats.lines import MAX_LINE, Lines
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log

_SAMPLE = 2000  # lines, from which the delimiter is told
_LONG_LINE = 1000  # characters
_PLAIN_RUN = re.compile('([^\\t;|,"])[^\\t;|,"]{8,}(?=[^\\t;|,"])')  # whose middle says nothing of the delimiter
_FAST_ALIGN = "|||"
_QUOTED = r'"(?:[^"]|"")*+"'
_REST_OF_CELL = re.compile(r'((?:[^"]++|"")*+)" *+')
_SPACES = re.compile(" *")
_Numbered = Iterable[tuple[int, str]]


class Row(NamedTuple):
    line: int
    cells: list[str]


class _QuotedRow(NamedTuple):
    line: int
    cells: list[str]
    quoted: list[str]  # those of the cells that were in quotes
    texts: list[str]  # the lines that it spans

    def may_be_several(self, delimiter: str) -> bool:
        """Whether its first and last lines are rows by themselves, as when two stray quotes happen to meet."""
        if len(self.texts) == 1:
            return False
        first, last = self.texts[0].count(delimiter), self.texts[-1].count(delimiter)
        return min(first, last) >= max(len(self.cells) - 1, 1) and (first == last or delimiter == "\t")


def _regularity(rows: Iterable[Sequence[str]]) -> float:
    """Measure the share of the rows that have the commonest number of cells, of two or more."""
    widths = Counter[int]()
    with suppress(csv.Error):  # The rows so far will do.
        widths.update(len(row) for row in rows if any(cell.strip() for cell in row))
    return max((count for width, count in widths.items() if width > 1), default=0) / max(widths.total(), 1)


def _is_punctuation(delimiter: str, text: str) -> bool:
    """Whether a space mostly follows it, as it does in a sentence and seldom does between cells."""
    return 2 * len(re.findall(rf"{re.escape(delimiter)}\s", text)) > text.count(delimiter)


def _likely_delimiter(texts: Iterable[str]) -> str:
    """Choose the most regular delimiter. Text seldom holds a tab, and a semicolon less often than a comma."""
    sample = [_PLAIN_RUN.sub(r"\1", text) if len(text) > _LONG_LINE else text for text in texts]
    joined = "\n".join(sample)
    shares = {delimiter: _regularity(csv.reader(sample, delimiter=delimiter)) for delimiter in "\t;|,"}
    tabs = max(shares["\t"], _regularity(text.split("\t") for text in sample))  # Its quotes may be text.
    best = max(";|,", key=lambda delimiter: (shares[delimiter], not _is_punctuation(delimiter, joined)))
    has_quoted_cells = re.search(f"(?m)(^|[{best}]){_QUOTED}[{best}]|[{best}]{_QUOTED}$", joined)
    if _is_punctuation(best, joined):
        tabs_are_text = has_quoted_cells and shares[best] > tabs
    else:
        lacks_tabs = shares[best] == 1 and any("\t" not in text for text in sample if text.strip())
        tabs_are_text = (has_quoted_cells or lacks_tabs) and shares[best] >= tabs
    if tabs >= min(shares[best], 0.5) and not tabs_are_text:
        return "\t"
    return _FAST_ALIGN if best == "|" and f" {_FAST_ALIGN} " in joined else best


def _quoted_row(lines: Lines, number: int, text: str, following: Iterator[str], delimiter: str) -> _QuotedRow:
    """Read a row in which a cell that starts with a quote runs to the next single one, on whatever line."""

    def broken(cause: str) -> TtsError:
        advice = 'a cell that starts with " must end with one, and double any inside it'
        return lines.error(number, f"the quotes of this row are broken ({cause}): {advice}")

    row, at = _QuotedRow(number, [], [], [text]), 0
    while at <= len(text):
        if delimiter != "\t" and (padding := _SPACES.match(text, at)):
            at = padding.end()
        if text.startswith('"', at):
            parts, size, at = [], 0, at + 1
            while not (rest := _REST_OF_CELL.match(text, at)):
                parts.append(text[at:])
                size += len(text) + 1
                if size > MAX_LINE or (more := next(following, None)) is None:
                    raise broken("a cell is never closed")
                text, at = more, 0
                row.texts.append(text)
            cell, end = "\n".join([*parts, rest[1]]).replace('""', '"'), rest.end()
            if text[end : end + 1] not in ("", delimiter):
                raise broken("text follows a closing quote")
            row.quoted.append(cell)
        else:
            end = found if (found := text.find(delimiter, at)) >= 0 else len(text)
            cell = text[at:end]
        row.cells.append(cell)
        at = end + 1
    return row


def _quoted_rows(lines: Lines, numbered: _Numbered, delimiter: str) -> Iterator[_QuotedRow]:
    trimmed = ((number, text.rstrip(" ")) for number, text in numbered)
    following = (text for _, text in trimmed)
    return (_quoted_row(lines, number, text, following, delimiter) for number, text in trimmed)


def _has_quoted_cells(lines: Lines, numbered: _Numbered) -> bool:
    """Whether all the quotes in a TSV file are a spreadsheet's. In most such files they are just part of the text."""
    cells = quoted = needless = doubled = 0
    spanning = doubtful = 0  # the first line of such a row
    tab_counts, quotes_a_tab = set[int](), False
    try:
        for row in _quoted_rows(lines, numbered, "\t"):
            if sum('"' in cell for cell in row.cells) > sum('"' in cell for cell in row.quoted):
                return False
            cells, quoted = cells + sum(map(bool, row.cells)), quoted + len(row.quoted)
            tab_counts.update(text.count("\t") for text in row.texts if text.strip())
            for cell in row.quoted:
                needless, doubled = needless + (not re.search('[",;\t\n]', cell)), doubled + ('"' in cell)
                quotes_a_tab |= "\t" in cell
            if row.may_be_several("\t"):
                doubtful = doubtful or row.line
            elif len(row.texts) > 1:
                spanning = spanning or row.line
    except TtsError:  # If the fault is not in the quotes, the next reading meets it again.
        return False
    if doubtful and spanning:
        cause = f"a quote here may be text, or may open a cell of several lines as on line {spanning}"
        raise lines.error(doubtful, f"{cause}: remove it, or save the table as CSV or JSONL")
    if doubtful or (quotes_a_tab and len(tab_counts) == 1):
        return False
    return bool(quoted and (2 * quoted > cells or not needless or doubled or spanning))


def _unquoted(cell: str) -> str:
    """Unquote a cell with a doubled quote inside quotes, which is a spreadsheet's in whatever file."""
    return cell[1:-1].replace('""', '"') if '""' in cell[1:-1] and re.fullmatch(_QUOTED, cell) else cell


class Rows:
    """The rows that are not blank, as often as they are asked for. `texts` are the file's lines, likewise."""

    def __init__(self, lines: Lines, texts: Iterable[str]) -> None:
        self._lines, self._texts, self._has_warned = lines, texts, False
        sample = list(islice(texts, _SAMPLE))
        hint = re.fullmatch(r'"?sep=([^"\r])"?', "".join(sample[:1]).strip(" "))  # as Excel writes it
        self._start, self._delimiter = (1, hint[1]) if hint else (0, _likely_delimiter(sample))
        if self._delimiter == "\t":
            self._has_quotes = _has_quoted_cells(lines, self._numbered())
        else:
            self._has_quotes = self._delimiter != _FAST_ALIGN

    def _numbered(self) -> _Numbered:
        return islice(enumerate(self._texts, 1), self._start, None)

    def _with_quotes(self) -> Iterator[Row]:
        for row in _quoted_rows(self._lines, self._numbered(), self._delimiter):
            if not self._has_warned and row.may_be_several(self._delimiter):
                advice = 'if they are rows, put the cell in quotes and write its own quote as ""'
                name, count, self._has_warned = self._lines.name, len(row.texts), True
                log.warning("%s:%d: quotes join %d lines into one row: %s", name, row.line, count, advice)
            yield Row(row.line, row.cells)

    def _without_quotes(self) -> Iterator[Row]:
        for number, text in self._numbered():
            cells = text.split(self._delimiter)
            yield Row(number, list(map(_unquoted, cells)) if '""' in text and self._delimiter == "\t" else cells)

    def __iter__(self) -> Iterator[Row]:
        rows = self._with_quotes() if self._has_quotes else self._without_quotes()
        return (row for row in rows if any(map(str.strip, row.cells)))
