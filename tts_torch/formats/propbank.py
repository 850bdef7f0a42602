"""Semantic roles in CoNLL-2005 and CoNLL-2012 columns, with or without a column of parse bits."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from tts_torch.formats.kinds import COLUMNS, of_kind
from tts_torch.formats.lines import Lines, split_words
from tts_torch.formats.treebanks.conllu import read_blocks
from tts_torch.formats.treebanks.penn import parse_tree
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError
from tts_torch.trees.tree import Frame, Tree, escape

_BIT = re.compile(r"((?:\([^()*]+)*)\*((?:[\w-]*\))*)")
_SHORT_ROLE = re.compile(r"^([RC]-)?A(?=\d|M|A)")
_COMMENT = re.compile(r"#(begin|end) |#[^*]*$")  # A row of the word `#` has a bit.
_Row = tuple[int, list[str]]


def looks_like_propbank(line: str, next_line: Callable[[], str]) -> bool:
    """Whether this is a word's row. A sentence may hold `(a*b)`, so a lone bracket needs the next row's support."""
    fields = split_words(line)
    for column, field in enumerate(fields[2:6], 2):
        if field[0] == "(" and _BIT.fullmatch(field):
            if re.match(r"\([A-Z]\w*\([A-Z]|\((TOP|ROOT)\*", field):
                return True
            following = split_words(next_line())
            return len(following) == len(fields) and bool(_BIT.fullmatch(following[column]))
    return False


def _spans(lines: Lines, rows: list[_Row], column: int) -> list[tuple[str, int, int]]:
    spans, opened = [], []
    for position, (number, fields) in enumerate(rows):
        opening, closing = fields[column].split("*")
        opened += [(_SHORT_ROLE.sub(r"\1ARG", name), position) for name in opening.split("(")[1:]]
        for _ in range(closing.count(")")):
            if not opened:
                raise lines.error(number, f"column {column + 1} closes a role that is not open")
            spans.append((*opened.pop(), position + 1))
    if opened:
        raise lines.error(rows[opened[0][1]][0], f"column {column + 1} never closes the role {opened[0][0]}")
    return spans


def _tree(lines: Lines, rows: list[_Row], column: int) -> Tree | None:
    """Build the tree from a column of parse bits, which the word and the tag come just before."""
    leaves = (
        fields[column].replace("*", f" ({escape(fields[column - 1])} {escape(fields[column - 2])})")
        for _, fields in rows
    )
    try:
        return parse_tree("".join(leaves))
    except TtsError as error:
        raise lines.error(rows[0][0], f"in the parse column, {error}") from None


def _sentence(lines: Lines, rows: list[_Row]) -> tuple[Tree | None, tuple[Frame, ...]]:
    width = len(rows[0][1])
    for number, fields in rows:
        if len(fields) != width:
            raise lines.error(number, f"this line has {len(fields)} columns, but the sentence's first has {width}")
    bracketed = [
        column
        for column in range(1, width)
        if all(_BIT.fullmatch(fields[column]) for _, fields in rows)
        and any("(" in fields[column] for _, fields in rows)
    ]
    # A role column marks its predicate with V, which tells it from the parse and from named entities.
    role_columns = [column for column in bracketed if any("(V*" in fields[column] for _, fields in rows)]
    for column in range(1, width):
        if column not in bracketed and any("(V*" in fields[column] for _, fields in rows):
            number, fields = next(row for row in rows if not _BIT.fullmatch(row[1][column]))
            raise lines.error(number, f"{fields[column][:30]!r} is not a role bit such as (ARG0*, * or *)")
    parse = next((column for column in bracketed if column not in role_columns and 2 <= column <= 5), None)
    frames = []
    for column in role_columns:
        spans = _spans(lines, rows, column)
        predicate = next(start for name, start, _ in spans if name == "V")
        lemma = rows[predicate][1][parse + 1 if parse == 5 else role_columns[0] - 1]
        roles = tuple(sorted((span for span in spans if span[0] not in ("V", "C-V")), key=lambda span: span[1]))
        lemma = "" if lemma in "-*" else lemma.lower()
        sense = rows[predicate][1][parse + 2] if parse == 5 else ""  # CoNLL-2012 gives only its number.
        frames.append(Frame(predicate, lemma, roles, f"{lemma}.{sense}" if sense.isdigit() else sense))
    return None if parse is None else _tree(lines, rows, parse), tuple(frames)


def _sentences(lines: Lines, numbered: Iterable[tuple[int, str]]) -> Iterator[list[_Row]]:
    for block in read_blocks(lines, numbered):
        rows = [(number, split_words(line)) for number, line in block if not _COMMENT.match(line)]
        if rows:
            yield rows


def read_propbank(lines: Lines, numbered: Iterable[tuple[int, str]]) -> Iterator[tuple[int, Tree | None]]:
    for rows in _sentences(lines, numbered):
        tree, frames = _sentence(lines, rows)
        if tree is None:
            raise lines.error(rows[0][0], "this sentence has no column of parse bits such as (S(NP*")
        yield rows[0][0], tree._replace(frames=frames)


def with_roles(trees: Iterable[Tree | None], source: Source, encoding: str | None) -> Iterator[Tree | None]:
    """Give trees the roles in a separate file of columns, which has a sentence for each parsed tree."""
    lines = Lines(source, encoding, "roles")
    sentences = _sentences(lines, of_kind(lines, "semantic roles in columns", [COLUMNS]))
    for count, tree in enumerate(trees, 1):
        if tree is not None:
            rows = next(sentences, None)
            if rows is None:
                raise TtsError(f"{lines.name}: the roles end before tree {count}: give those of the same sentences")
            if len(rows) != len(tree.words):
                cause = f"this sentence has {len(rows)} words, but tree {count} has {len(tree.words)}"
                raise lines.error(rows[0][0], cause)
            tree = tree._replace(frames=_sentence(lines, rows)[1])
        yield tree
    if rows := next(sentences, None):
        raise lines.error(rows[0][0], "the roles go on after the last tree: give those of the same sentences")


def format_columns(tree: Tree, number: int) -> str:
    """Write a tree and its roles in the columns that `read_propbank` reads."""
    tags, spans = tree.tags(), tree.spans()
    leaves, frames = set(tags), tree.frames or ()
    phrases = [(label, *spans[node]) for node, label in enumerate(tree.labels) if node not in leaves]
    columns = [_bits(phrases, len(tags))]
    lemmas = {frame.predicate: frame.lemma or "-" for frame in frames}
    columns += [[lemmas.get(position, "-") for position in range(len(tags))], ["-"] * len(tags)]
    columns += [_bits([*frame.roles, ("V", frame.predicate, frame.predicate + 1)], len(tags)) for frame in frames]
    rows = zip(tree.words, (tree.labels[node] for node in tags), *columns)
    return "".join("\t".join(["-", str(number), str(at), *row]) + "\n" for at, row in enumerate(rows))


def _bits(spans: Sequence[tuple[str, int, int]], length: int) -> list[str]:
    opening, closing = [""] * length, [""] * length
    for name, start, end in spans:
        opening[start] += f"({name}"
        closing[end - 1] += ")"
    return [f"{before}*{after}" for before, after in zip(opening, closing)]
