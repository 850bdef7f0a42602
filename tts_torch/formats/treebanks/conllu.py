"""Dependency trees with one word a line: CoNLL-U, and the other layouts that parsers write."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from tts_torch.formats.lines import SPACE, Lines, split_words
from tts_torch.runtime.errors import spelt
from tts_torch.trees.dependencies import category_of, has_cycle, phrase_tree
from tts_torch.trees.tree import MAX_WORDS, Tree, escape

_NOT_A_WORD = re.compile(r"\d+[-.]\d+")  # A multiword token's range, or an empty node.
_DECLARED = re.compile(r"#\s*global\.columns\s*=(.*)")  # CoNLL-U Plus names its columns.
_RELATIONS = {"SBJ": "nsubj", "SUB": "nsubj", "SB": "nsubj", "P": "punct"}  # as in CoNLL-2009 and from MaltParser
_Row = tuple[int, list[str]]


class _Layout(NamedTuple):
    """Where each field is. Of several columns, the first that is not `_` serves: gold, and then predicted."""

    name: str
    width: int
    word: int
    tag: tuple[int, ...]
    head: tuple[int, ...]
    relation: tuple[int, ...]
    category: tuple[int, ...] = ()  # A universal one. With no such column, it is told from the tag.
    has_ids: bool = True

    @property
    def least_width(self) -> int:
        return max(self.word, *self.tag, *self.head, *self.relation) + 1


_CONLLU = _Layout("CoNLL-U", 10, 1, (4, 3), (6,), (7,), (3,))
_CONLL_2009 = _Layout("CoNLL-2009", 14, 1, (4, 5), (8, 9), (10, 11))
_CONLL_2008 = _Layout("CoNLL-2008", 11, 1, (3, 4, 7), (8,), (9,))
_NARROW = {
    7: _Layout("CoreNLP", 7, 1, (3,), (5,), (6,)),
    6: _Layout("dependency", 6, 1, (3,), (4,), (5,)),
    5: _Layout("dependency", 5, 1, (2,), (3,), (4,)),
    4: _Layout("Malt-TAB", 4, 0, (1,), (2,), (3,), has_ids=False),
    3: _Layout("Malt-TAB", 3, 0, (1,), (2,), (), has_ids=False),
}


def fields_of(line: str) -> list[str]:
    return [field.strip(" ") for field in line.strip(" \t").split("\t")] if "\t" in line else split_words(line)


def _field(fields: Sequence[str], columns: Iterable[int]) -> str:
    return next((fields[at] for at in columns if fields[at] != "_"), "_")


def _layout_of(fields: Sequence[str]) -> _Layout:
    """Tell the layout from a word's row."""
    if len(fields) >= 11 and not is_count(fields[6]):
        is_2008 = len(fields) == 11 or not (is_count(fields[9]) or fields[9] == "_")
        if is_count(fields[8]) or is_count(fields[9]) or len(fields) >= _CONLL_2009.width:
            return _CONLL_2008 if is_2008 else _CONLL_2009
    narrow = _NARROW.get(len(fields))
    is_cut_short = narrow and not re.fullmatch(r"\d+|_", fields[narrow.head[0]])
    return narrow if narrow and not is_cut_short and not (len(fields) == 7 and is_count(fields[6])) else _CONLLU


def _declared_layout(lines: Lines, number: int, names: Sequence[str]) -> _Layout:
    def at(*wanted: str) -> tuple[int, ...]:
        return tuple(names.index(name) for name in wanted if name in names)

    if names[:1] != ["ID"] or not (at("FORM") and at("HEAD") and at("XPOS", "UPOS")):
        raise lines.error(number, "a dependency tree needs the columns ID, FORM, HEAD, and UPOS or XPOS")
    return _Layout(
        "CoNLL-U Plus", len(names), names.index("FORM"), at("XPOS", "UPOS"), at("HEAD"), at("DEPREL"), at("UPOS")
    )


def looks_like_conllu(line: str, next_line: Callable[[], str]) -> bool:
    """Whether this is a word's row. A sentence may start with a number and have another where a head would be."""
    fields = fields_of(line)
    if len(fields) < 3:
        return False
    layout, is_numbered = _layout_of(fields), re.fullmatch(r"\d+([-.]\d+)?", fields[0])
    if "\t" in line and is_numbered and (len(fields) >= 8 or "_" in fields):
        return True
    head = _field(fields, layout.head) if len(fields) >= layout.least_width else ""
    if not (is_count(head) or head == "_") or (layout.has_ids and not re.fullmatch(r"1|1-\d|0\.1", fields[0])):
        return False
    if layout.has_ids and (fields.count("_") >= 2 or ("\t" in line and head == "0")):
        return True
    if not layout.has_ids and "\t" not in line:
        return False
    following = fields_of(next_line())
    if len(following) != len(fields) or not is_count(other := _field(following, layout.head)):
        return False
    is_tagged = not any(re.search("[a-z]{4}", _field(row, layout.tag)) for row in (fields, following))
    return is_tagged and (head != "1" and other != "2") and (following[0] == "2" or not layout.has_ids)


def _is_comment(line: str) -> bool:
    return line.startswith("#") and not re.match(r"#\S*\t\S+\t\d", line)  # With no ids, a row may start with `#`.


def _heads(lines: Lines, rows: Sequence[_Row], layout: _Layout) -> list[int]:
    given = [_field(fields, layout.head) for _, fields in rows]
    if set(given) == {"_"}:
        advice = f"run a dependency parser on it, or give its text with {spelt('parser')}"
        raise lines.error(rows[0][0], f"this sentence is unparsed: it has words and tags, but no heads; {advice}")
    for (number, _), head in zip(rows, given):
        if not is_count(head) or int(head) > len(rows):
            raise lines.error(number, f"the head {head[:20]!r} is not a word of this sentence, or 0")
    heads = [int(head) - 1 for head in given]
    if has_cycle(heads):
        raise lines.error(rows[0][0], "the heads of this sentence form a cycle: mend them, or parse it again")
    return heads


def _sentence(lines: Lines, rows: Sequence[_Row], layout: _Layout) -> Tree:
    least = layout.least_width
    for position, (number, fields) in enumerate(rows, 1):
        if len(fields) < least or not all(fields[:least]):
            cause = f"a {layout.name} word has {layout.width} fields, but this has {sum(map(bool, fields))}"
            raise lines.error(number, cause)
        if layout.has_ids and fields[0] != str(position):
            raise lines.error(number, f"expected word {position}, but found {fields[0][:20]!r}")
    heads = _heads(lines, rows, layout)
    tags, relations, categories = (
        [_field(fields, columns) for _, fields in rows] for columns in (layout.tag, layout.relation, layout.category)
    )
    if not layout.category:
        relations = [_RELATIONS.get(relation, relation) for relation in relations]
        categories = list(map(category_of, tags, relations))
    words = [escape(fields[layout.word]) for _, fields in rows]
    return phrase_tree(words, tags, categories, heads, relations)


def read_conllu(lines: Lines, numbered: Iterable[tuple[int, str]]) -> Iterator[tuple[int, Tree | None]]:
    """Read each sentence's tree. The first word's row gives the layout of the whole file."""
    layout = None
    for block in read_blocks(lines, numbered):
        if declared := _DECLARED.match(block[0][1]):
            layout = _declared_layout(lines, block[0][0], declared[1].split())
        rows = [(number, fields_of(line)) for number, line in block if not _is_comment(line)]
        if layout is None and rows:
            layout = _layout_of(next((row for _, row in rows if len(row) < 5 or is_count(row[0])), rows[0][1]))
        if layout and layout.has_ids:
            rows = [row for row in rows if not _NOT_A_WORD.fullmatch(row[1][0])]
        if layout and rows:
            yield block[0][0], _sentence(lines, rows, layout)
        elif any(re.match(r"#\s*(sent_id|text)\b", line) for _, line in block):
            yield block[0][0], None


def read_blocks(lines: Lines, numbered: Iterable[tuple[int, str]]) -> Iterator[list[tuple[int, str]]]:
    """Group numbered lines into sentences, each of which a blank line ends."""
    block: list[tuple[int, str]] = []
    for number, line in numbered:
        if line.strip(SPACE):
            block.append((number, line.strip(SPACE)))
            if len(block) > 2 * MAX_WORDS:
                raise lines.error(
                    block[0][0], f"the sentence is longer than the limit of {MAX_WORDS:,} words: split it"
                )
        elif block:
            yield block
            block = []
    if block:
        yield block


def is_count(text: str) -> bool:
    """Whether `int` reads the text as a number of ordinary size that is not negative."""
    return text.isascii() and text.isdigit() and len(text) < 10
