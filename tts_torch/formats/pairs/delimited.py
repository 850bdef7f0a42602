"""Rows of cells from TSV and CSV, as programs and spreadsheets write them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from tts_torch.formats.lines import Lines

_SAMPLE = 2000  # lines
_QUOTED = r'"(?:[^"]|"")*"'


class Row(NamedTuple):
    line: int
    cells: list[str]


def _regularity(sample: Sequence[str], delimiter: str) -> float:
    """The share of the rows that have the commonest number of cells, of two or more."""
    try:
        rows = [line.split("\t") for line in sample] if delimiter == "\t" else csv.reader(sample, delimiter=delimiter)
        widths = Counter(len(row) for row in rows if any(cell.strip() for cell in row))
    except csv.Error:
        return 0.0
    return max((count for width, count in widths.items() if width > 1), default=0) / max(widths.total(), 1)


def _delimiter(sample: Sequence[str]) -> str:
    """Choose the most regular delimiter. Text seldom holds a tab, and a semicolon less often than a comma."""
    shares = {delimiter: _regularity(sample, delimiter) for delimiter in ("\t", ";", "|", ",")}
    quotes_a_tab = re.search(f"(?m)(^|[,;]){_QUOTED}[,;]", "\n".join(sample)) and max(shares.values()) > shares["\t"]
    return "\t" if shares["\t"] >= 0.5 and not quotes_a_tab else max(shares, key=shares.__getitem__)


def _has_quoted_cells(sample: Sequence[str]) -> bool:
    """Whether the quotes in a TSV file are a spreadsheet's. In most such files they are just part of the text."""
    text = "\n".join(sample)
    cells = re.findall(f"(?<![^\t\n])(?:{_QUOTED}(?![^\t\n])|[^\t\n]+)", text)
    if len({line.count("\t") for line in sample if line.strip()}) == 1:  # Then no cell holds a tab or a line end.
        cells = re.findall("[^\t\n]+", text)
    elif len(sample) == _SAMPLE:
        del cells[-20:]  # The sample may end inside a cell.
    with_quotes = [cell for cell in cells if '"' in cell]
    if not with_quotes or not all(re.fullmatch(_QUOTED, cell) for cell in with_quotes):
        return False
    needs_quotes = [bool(re.search('[",;\t\n]', cell[1:-1])) for cell in with_quotes]
    return 2 * len(with_quotes) > len(cells) or all(needs_quotes) or any('""' in cell for cell in with_quotes)


def _unquoted(cell: str) -> str:
    """Unquote a cell with a doubled quote inside quotes, which is a spreadsheet's in whatever file."""
    return cell[1:-1].replace('""', '"') if '""' in cell[1:-1] and re.fullmatch(_QUOTED, cell) else cell


def _quoted_rows(lines: Lines, texts: Iterable[str], delimiter: str, first: int) -> Iterator[Row]:
    padded = delimiter != "\t"
    reader = csv.reader(
        (text.rstrip(" ") + "\n" for text in texts), delimiter=delimiter, strict=True, skipinitialspace=padded
    )
    number = first
    try:
        for cells in reader:
            yield Row(number, cells)
            number = first + reader.line_num
    except csv.Error as error:
        advice = 'a cell that starts with " must end with one, and double any inside it'
        raise lines.error(number, f"the quotes of this row are broken ({error}): {advice}") from None


def read_rows(lines: Lines, texts: Iterator[str]) -> Iterator[Row]:
    """Read the rows that are not blank. `texts` are the file's lines."""
    sample, first = list(islice(texts, _SAMPLE)), 1
    if sample and (declared := re.fullmatch(r'"?sep=([^"\r])"?', sample[0].strip(" "))):  # Excel's own hint
        delimiter, sample, first = declared[1], sample[1:], 2
    else:
        delimiter = _delimiter(sample)
    numbered, rows = enumerate(chain(sample, texts), first), iter(list[Row]())
    if delimiter == "|" and any(" ||| " in text for text in sample):  # fast_align's layout
        rows = (Row(number, text.split("|||")) for number, text in numbered)
    elif delimiter == "\t" and not _has_quoted_cells(sample):
        rows = (Row(number, list(map(_unquoted, text.split("\t")))) for number, text in numbered)
    else:
        rows = _quoted_rows(lines, chain(sample, texts), delimiter, first)
    return (row for row in rows if any(cell.strip() for cell in row.cells))
