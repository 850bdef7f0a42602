"""What a table's columns hold, judged over all their cells in bounded memory."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from itertools import islice, zip_longest

from tts_torch.formats.languages import evident_code, is_language, names_language

MOST_COLUMNS = 2000
_BATCH = 500  # rows
_MOST_VALUES, _LONGEST_VALUE = 500, 40  # that are remembered of a column; a column of codes has no more
_NEARLY_ALL = 0.9
_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*+"
_TIME = r"[\d\s:.,/+-]++(?:[AP]M|UTC|GMT|Z)?"
_NOT_TEXT = re.compile(
    r"[\W\d_]++"  # numbers, dates and marks
    r"|(?=[!-~]*?(?:[\d_]|\w(?:[./#]|::)\w|[a-z][A-Z]))[!-~]++"  # keys, paths and addresses
    rf"|\d{_TIME}|(?:\d\d?[ -])?{_MONTH}[ -]\d{_TIME}"
    r"|(?i:true|false|null|nan)"
)
_OF_LANGUAGE = re.compile("lang|locale", re.IGNORECASE)


class Content(Enum):
    """Each value is what a message says that a column holds."""

    NOTHING = "nothing"
    TEXT = "text"
    KEYS = "ids, numbers or dates"
    LANGUAGES = "language codes"
    QUESTION_MARKS = "question marks"


def is_text(cell: str) -> bool:
    return bool(cell.strip()) and not _NOT_TEXT.fullmatch(cell.strip())


@dataclass(frozen=True)
class Column:
    """Counts of the cells that are not blank."""

    cells: int = 0
    texts: int = 0
    phrases: int = 0  # with a space in them
    questions: int = 0  # with two question marks in a row
    values: Counter[str] | None = field(default_factory=Counter)  # None if they are too many or too long

    def with_cells(self, cells: Iterable[str]) -> "Column":
        filled = list(filter(None, map(str.strip, cells)))
        values = self.values
        if values is not None:
            values = values + Counter(filled)
            if len(values) > _MOST_VALUES or any(len(value) > _LONGEST_VALUE for value in values):
                values = None
        return replace(
            self,
            cells=self.cells + len(filled),
            texts=self.texts + list(map(_NOT_TEXT.fullmatch, filled)).count(None),
            phrases=self.phrases + sum(" " in cell for cell in filled),
            questions=self.questions + sum("??" in cell for cell in filled),
            values=values,
        )

    @property
    def is_constant(self) -> bool:
        return self.cells > 1 and len(self.values or ()) == 1

    def _holds_languages(self, label: str, languages: Sequence[str]) -> bool:
        """Most short words are some language's code too, so there must be a further sign."""
        values = self.values or Counter()
        codes = list(filter(is_language, values))
        count = sum(values[code] for code in codes)
        if not codes or count < _NEARLY_ALL * self.cells:
            return False
        asked_for = [any(names_language(code, language) for language in languages) for code in codes]
        repeat = count + (label in codes) >= 2 * len(codes) and (any(asked_for) or all(map(evident_code, codes)))
        return bool(_OF_LANGUAGE.search(label) or all(asked_for) or repeat)

    def content(self, label: str, languages: Sequence[str]) -> Content:
        """Judge the column, which has this label, in a corpus of these languages. Either may be empty."""
        if not self.cells:
            return Content.NOTHING
        if self._holds_languages(label, languages):
            return Content.LANGUAGES
        if self.cells - self.texts < _NEARLY_ALL * self.cells:
            return Content.TEXT
        return Content.QUESTION_MARKS if 2 * self.questions > self.cells else Content.KEYS


def surveyed(rows: Iterable[Sequence[str]], columns: Sequence[Column] = ()) -> list[Column]:
    """Count the cells of some rows, on top of those that `columns` have counted already."""
    rows, columns = iter(rows), list(columns)
    while batch := list(islice(rows, _BATCH)):
        for at, cells in enumerate(islice(zip_longest(*batch, fillvalue=""), MOST_COLUMNS)):
            columns += [Column()] * (at == len(columns))
            columns[at] = columns[at].with_cells(cells)
    return columns
