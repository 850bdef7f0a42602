"""Word alignments: lines of `source-target` links, GIZA++'s A3 files, or gold files with one link a line."""

import os
import pickle
import re
import reprlib
from collections.abc import Iterable, Iterator
from itertools import takewhile
from operator import index
from typing import Any

from tts_torch.formats.kinds import LINKS, PAIRS, first_text, of_kind
from tts_torch.formats.lines import SPACE, Lines, split_words
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log

Links = list[tuple[int, int]]
_Row = tuple[int, Links, Links]  # a sentence's line number, its sure links and its possible ones
_Numbered = Iterable[tuple[int, str]]

_PLAIN = re.compile(r"(?:\s*+\d{1,9}-\d{1,9}(?!\S))*+\s*+", re.ASCII)
_NUMBER = re.compile(r"\d+")
_SCORE = r"[-+]?(?:\d++\.\d*+(?:e[-+]?\d++)?|\d++e[-+]?\d++|\.\d++|inf|nan)|-\d++"
# Sure or possible, and perhaps with a weight: 0-2, 0p2, 0?2, 0-2-P, 0-2:0.9
_LINK = re.compile(rf"(\d{{1,9}})[-ps?](\d{{1,9}})(?:[-:/]?[ps]|[-:/]({_SCORE}|[01]))?,?", re.ASCII | re.IGNORECASE)
_TUPLE = re.compile(r"[(\[]\s*+(\d++),\s*+(\d++)\s*+[)\]],?", re.ASCII)
_FIELD_END = re.compile(r"\t|\|\|\|")
_A3_HEADING = re.compile(r"\s*# Sentence pair(?: \((\d{1,9})\))?")
_A3_WORD = re.compile(r"\S++\s++\(\{((?:\s++\d{1,9})*+)\s*+\}\)", re.ASCII)
_NAACL = re.compile(
    r"\s*+(\d{1,9})\s++(\d{1,9})\s++(\d{1,9})(?:\s++[SP])?(?:\s++(?:\d*+\.\d++|(?<=[SP]\s)1))?\s*+", re.ASCII
)
_AACHEN = re.compile(r"\s*+(?:SENT:\s*+(\d{1,9})|[SP]\s++(\d{1,9})\s++(\d{1,9}))\s*+", re.ASCII)
_LONGEST_GAP = 1000  # sentences with no links, in a file that numbers them
_UNLIKELY = 0.1


class _Order:
    """Warns, once, of sentence numbers that fall, as those from an aligner's several threads or parts do."""

    def __init__(self, lines: Lines) -> None:
        self._name, self._first, self._last, self._has_warned = lines.name, -1, -1, False

    def follow(self, number: int, sentence: int, consequence: str) -> None:
        if sentence < self._last and sentence != self._first and not self._has_warned:  # Joined files start again.
            log.warning("%s:%d: pair %d follows pair %d, %s", self._name, number, sentence, self._last, consequence)
            self._has_warned = True
        self._first, self._last = sentence if self._first < 0 else self._first, sentence


def _by_number(lines: Lines, rows: Iterable[tuple[int, _Row]]) -> Iterator[_Row]:
    """Put rows in the order of their sentences' numbers. A number that comes again starts another file, joined on."""
    order, waiting, due = _Order(lines), dict[int, bytes](), 0  # Rows wait packed, as most of a file may have to.
    for sentence, row in rows:
        if sentence < due or sentence in waiting:
            yield from (pickle.loads(waiting.pop(held)) for held in sorted(waiting))
            order, due = _Order(lines), 0
        order.follow(row[0], sentence, "so the links are put in the order of their numbers")
        waiting[sentence] = pickle.dumps(row)
        if due == 0 and 1 in waiting and len(waiting) > _LONGEST_GAP:  # By now a sentence 0 would have come.
            due = 1
        while due in waiting:
            yield pickle.loads(waiting.pop(due))
            due += 1
    yield from (pickle.loads(waiting[held]) for held in sorted(waiting))


def _link_words(field: str) -> list[str]:
    """Cut a field into links. It may be a list of pairs, as Python and JSON print it."""
    if field.lstrip(SPACE)[:1] in ("[", "(", "{"):
        field = _TUPLE.sub(r" \1-\2 ", field).strip(SPACE).strip("[]{}")
    return split_words(field)


def _has_links(field: str) -> bool:
    words = _link_words(field)
    return bool(words) and all(map(_LINK.fullmatch, words))


class _LinkLines:
    """Lines whose links may have ids, scores or the sentences beside them. The first with links gives the layout."""

    def __init__(self, lines: Lines) -> None:
        self._lines, self._order = lines, _Order(lines)
        self._column: int | None = None
        self._has_other_fields = self._has_warned = False

    def _fields(self, line: str) -> list[str]:
        fields = _FIELD_END.split(line.strip(" "))
        if "|||" not in line and (last := list(takewhile(_has_links, reversed(fields)))):
            fields[-len(last) :] = [" ".join(last)]  # Tabs may part the links themselves.
        if len(fields) > 1 or (self._column is not None and not self._has_other_fields):
            return fields
        words = split_words(line) or [""]
        start = int(bool(re.fullmatch(r"\d+:?", words[0])))
        end = len(words) - bool(re.fullmatch(_SCORE, words[-1]))
        return [*words[:start], " ".join(words[start:end]), *words[end:]]

    def _field_of_links(self, number: int, line: str) -> str:
        fields = self._fields(line)
        if self._column is None:
            found = [at for at, field in enumerate(fields) if _has_links(field)]
            if not found:
                return "" if any(not field.strip(SPACE) for field in fields[:-1] + fields[1:]) else line
            self._column, self._has_other_fields = found[-1], len(fields) > 1
        if not self._has_other_fields:
            return line if len(fields) > 1 and not re.fullmatch(rf"\s*(?:{_SCORE})\s*", fields[-1]) else fields[0]
        if self._column and re.fullmatch(r"\s*[0-9]{1,9}:?\s*", fields[0]):
            consequence = "but links are matched to sentences by their order: sort the file, unless these are only ids"
            self._order.follow(number, int(fields[0].strip().rstrip(":")), consequence)
        if len(fields) <= self._column and any(map(_has_links, fields)):
            raise self._lines.error(number, f"expected links in column {self._column + 1}, as on the lines before")
        return fields[self._column] if len(fields) > self._column else ""

    def _row(self, number: int, line: str) -> _Row:
        sure, possible = Links(), Links()
        for word in _link_words(self._field_of_links(number, line)):
            if not (link := _LINK.fullmatch(word)):
                raise self._lines.error(number, f"{word[:30]!r} is not a link such as 0-2")
            if link[3] and 0 <= float(link[3]) < _UNLIKELY and not self._has_warned:
                log.warning(
                    "%s:%d: every link counts in full, even one as unlikely as %s", self._lines.name, number, word
                )
                self._has_warned = True
            (possible if re.search("[pP?]", word) else sure).append((int(link[1]), int(link[2])))
        return number, sure, possible

    def read(self, numbered: _Numbered) -> Iterator[_Row]:
        for number, line in numbered:
            if _PLAIN.fullmatch(line) and not self._column:
                ends = list(map(int, _NUMBER.findall(line)))
                self._column = 0 if ends else self._column
                yield number, list(zip(ends[0::2], ends[1::2])), []
            elif not line.startswith("#") or _FIELD_END.search(line):
                yield self._row(number, line)


def _read_a3(lines: Lines, numbered: _Numbered) -> Iterator[tuple[int, _Row]]:
    """Read GIZA++'s records, whose third line has one-based target positions for NULL and each source word."""
    row = number = sentence = 0
    for number, line in numbered:
        if row == 0 and not line.strip(SPACE):
            continue
        if row == 0:
            if not (heading := _A3_HEADING.match(line)):
                raise lines.error(number, "expected '# Sentence pair', which starts each record of an A3 file")
            sentence = int(heading[1] or sentence + 1)
        if row == 2:
            groups = _A3_WORD.findall(line)
            if not line.lstrip(SPACE).startswith("NULL") or _A3_WORD.sub("", line).strip(SPACE):
                raise lines.error(number, "expected an A3 line such as 'NULL ({ }) word ({ 1 2 })'")
            links = [(i, int(j) - 1) for i, group in enumerate(groups[1:]) for j in group.split()]
            yield sentence, (number, links, [])
        row = (row + 1) % 3
    if row:
        raise lines.error(number, "the A3 file ends inside a record: let the aligner finish, or copy it again")


def _matches(lines: Lines, numbered: _Numbered, pattern: re.Pattern[str], example: str) -> Iterator[tuple[int, Any]]:
    for number, line in numbered:
        if found := pattern.fullmatch(line):
            yield number, found
        elif line.strip(SPACE):
            raise lines.error(number, f"expected {example}, but found {line[:30]!r}")


def _read_naacl(lines: Lines, numbered: _Numbered) -> Iterator[_Row]:
    """Read lines of a sentence's number and one link. All count from 1, and position 0 is no word."""
    rows: dict[int, _Row] = {}
    for number, found in _matches(lines, numbered, _NAACL, "a sentence's number and one link, such as '1 2 3 S'"):
        sentence, i, j = map(int, found.groups())
        _, sure, possible = rows.setdefault(sentence, (number, [], []))
        if i and j:
            (possible if "P" in found[0] else sure).append((i - 1, j - 1))
    previous = min(0, min(rows) - 1)
    for sentence, row in sorted(rows.items()):
        if sentence - previous > _LONGEST_GAP:
            cause = f"the {sentence - previous - 1:,} sentences before this have no links"
            raise lines.error(row[0], f"{cause}: number the sentences from 1")
        yield from ((row[0], [], []) for _ in range(previous + 1, sentence))
        yield row
        previous = sentence


def _read_aachen(lines: Lines, numbered: _Numbered) -> Iterator[tuple[int, _Row]]:
    """Read a file in which `SENT: 0` starts a sentence, and each `S 0 2` or `P 0 2` is one of its links."""
    sentence, start, sure, possible = 0, 0, Links(), Links()
    for number, found in _matches(lines, numbered, _AACHEN, "'SENT: 0' or one link, such as 'S 0 2'"):
        if found[1] is None:
            (possible if "P" in found[0] else sure).append((int(found[2]), int(found[3])))
            continue
        if start:
            yield sentence, (start, sure, possible)
        sentence, start, sure, possible = int(found[1]), number, [], []
    yield sentence, (start, sure, possible)


def _row_as_text(number: int, row: Any) -> str:
    """Write pairs of positions as a line of links, without the words that nltk links to None."""
    try:
        pairs = [(i, j) for i, j, *_ in row if i is not None and j is not None]
        return format_links((index(i), index(j)) for i, j in pairs)
    except (TypeError, ValueError):
        cause = f"expected a text such as '0-0 1-2' or pairs of positions, but found {reprlib.repr(row)}"
        raise TtsError(f"<links>:{number}: {cause}") from None


def link_lines(source: Source, encoding: str | None = None) -> Lines:
    """Open links in a file, or given as one string or one list of (source, target) pairs for each sentence."""
    if isinstance(source, Iterable) and not isinstance(source, str | bytes | os.PathLike):
        source = (row if isinstance(row, str) else _row_as_text(number, row) for number, row in enumerate(source, 1))
    return Lines(source, encoding, "links")


def _rows(lines: Lines) -> Iterator[_Row]:
    first, numbered = first_text(of_kind(lines, LINKS, [PAIRS]))
    if _A3_HEADING.match(first):
        return _by_number(lines, _read_a3(lines, numbered))
    if _NAACL.fullmatch(first):
        return _read_naacl(lines, numbered)
    if first.startswith("SENT:"):
        return _by_number(lines, _read_aachen(lines, numbered))
    return _LinkLines(lines).read(numbered)


def _distinct(links: Links, reverse: bool) -> Links:
    return sorted({(j, i) for i, j in links} if reverse else set(links))


def read_links(lines: Lines, reverse: bool = False) -> Iterator[tuple[int, Links]]:
    """Read each sentence's line number and its distinct links, sorted. A possible link counts as a sure one."""
    return ((number, _distinct(sure + possible, reverse)) for number, sure, possible in _rows(lines))


def read_gold(lines: Lines, reverse: bool = False) -> Iterator[tuple[int, Links, Links]]:
    """Read each sentence's line number, its sure links, and all its links, sure or possible."""
    for number, sure, possible in _rows(lines):
        yield number, _distinct(sure, reverse), _distinct(sure + possible, reverse)


def format_links(links: Iterable[tuple[int, int]]) -> str:
    return " ".join(f"{i}-{j}" for i, j in links)
