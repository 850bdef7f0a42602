"""Source trees from whatever holds them, in the one shape that the rest of the program sees."""

import io
import os
from collections.abc import Iterable, Iterator, Sized
from functools import cache
from itertools import chain, islice, tee
from numbers import Real
from typing import Any

from tts_torch.formats.kinds import COLUMNS, TREES, XML, of_kind, read_input_texts
from tts_torch.formats.lines import SPACE, Lines
from tts_torch.formats.plain import read_plain
from tts_torch.formats.propbank import looks_like_propbank, read_propbank, with_roles
from tts_torch.formats.treebanks.conllu import looks_like_conllu, read_conllu
from tts_torch.formats.treebanks.penn import looks_like_penn, may_precede_a_tree, read_penn
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.progress import log
from tts_torch.trees.flat import NO_PARSER, flat_tree
from tts_torch.trees.transforms import plain_label, with_root, without_traces
from tts_torch.trees.tree import Tree, escape, limit_passed

_MAX_WARNINGS = 10
_MAX_PREAMBLE = 1000  # lines
_SAMPLE = 50  # lines after those, which tell trees from sentences
_PENN, _PROPBANK, _CONLLU, _PLAIN = range(4)
_Trees = Iterator[Tree | None]
_NumberedTrees = Iterator[tuple[int, Tree | None]]


def _is_nltk(item: Any) -> bool:
    return isinstance(item, list) and hasattr(item, "label")


def _as_text(item: Any) -> Any:
    """Write any library's tree as brackets. Anything with no text of its own is left for `Lines` to judge."""
    if isinstance(item, str):
        return item
    if item is None or (isinstance(item, Real) and item != item):  # A data frame has NaN in an empty cell.
        return ""
    if not _is_nltk(item):
        is_container = isinstance(item, list | tuple | dict | set | bytes | os.PathLike) or hasattr(item, "tolist")
        has_text = type(item).__str__ is not object.__str__ or type(item).__repr__ is not object.__repr__
        return str(item) if isinstance(item, Tree | Real) or (has_text and not is_container) else item
    parts, pending = [], [item]
    while pending:
        node = pending.pop()
        if _is_nltk(node):
            parts.append(f"({escape(str(node.label()))}")
            pending += [None, *reversed(node)]
        else:
            parts.append(")" if node is None else escape(str(node)))
    return " ".join(parts)


def _lines_of(source: Source, encoding: str | None) -> Lines:
    if _is_nltk(source) or isinstance(source, Tree):
        source = [source]
    if isinstance(source, str) and not os.path.exists(source) and (source.lstrip()[:1] == "(" or "\n" in source):
        lines = Lines(source.removesuffix("\n").split("\n"), what="trees")
        lines.is_file = True  # One string holds a file's text, so a tree may span its lines.
        return lines
    if isinstance(source, str | os.PathLike | bytes) or not isinstance(source, Iterable):
        return Lines(source, encoding, "trees")
    lines = Lines(map(_as_text, source), encoding, "trees")
    lines.is_file = isinstance(source, io.TextIOBase)
    return lines


def _format_of(lines: Lines, numbered: Iterator[tuple[int, str]], may_be_plain: bool, may_wait: bool) -> int:
    """Tell the format from the first lines. Unless it `may_wait` for more, this stops at a first sentence."""
    rows, ahead = tee((number, row) for number, text in numbered for row in text.split("\n"))
    comments, first = [], ""
    for _, first in islice(rows, _MAX_PREAMBLE):
        if first.strip(SPACE) and not first.lstrip().startswith("#"):
            break
        comments.append(first)
    next_line = cache(lambda: next(rows, (0, ""))[1])
    if looks_like_propbank(first, next_line):
        return _PROPBANK
    is_declared = any(line.startswith("# global.columns") for line in comments)
    if is_declared or first.startswith("# sent_id") or looks_like_conllu(first, next_line):
        return _CONLLU
    if not may_be_plain:
        return _PENN
    head = []
    for row in islice(ahead, _MAX_PREAMBLE):
        head.append(row)
        if not may_precede_a_tree(row[1]):
            break
    return _PENN if looks_like_penn(lines, chain(head, islice(ahead, _SAMPLE * may_wait))) else _PLAIN


def _parsed(lines: Lines, parser: str, batch_size: int | None, may_wait: bool) -> _NumberedTrees:
    numbered = iter(lines)
    if not may_wait:  # Blank lines are answered before any line has shown the format.
        for number, text in numbered:
            if text.strip(SPACE):
                numbered = chain([(number, text)], numbered)
                break
            yield number, None
    numbered, ahead = tee(numbered)
    found = _format_of(lines, ahead, bool(parser), may_wait)
    del ahead  # Or else it keeps every line.
    if found == _PENN:
        yield from read_penn(lines, of_kind(lines, TREES, [COLUMNS, XML], numbered), may_wait)
    elif found == _PLAIN:
        yield from read_plain(lines, read_input_texts(lines, numbered), parser, batch_size)
    else:  # A string with several lines is a whole sentence of columns.
        rows = ((at, row) for at, text in numbered for row in (f"{text}\n" if "\n" in text else text).split("\n"))
        yield from read_propbank(lines, rows) if found == _PROPBANK else read_conllu(lines, rows)


def _clean_trees(lines: Lines, parsed: _NumberedTrees, parser: str, *, function_tags: bool, warn: bool) -> _Trees:
    failures = 0
    for number, tree in parsed:
        tree = tree and without_traces(tree)
        if tree is None:
            failures += 1
            if warn and failures <= _MAX_WARNINGS:
                more = "; later ones are not reported" if failures == _MAX_WARNINGS else ""
                log.warning("%s:%d: no parse, so the output line is empty%s", lines.name, number, more)
        else:
            if not function_tags and ("-" in (labels := "".join(tree.labels)) or "=" in labels):
                tree.labels[:] = map(plain_label, tree.labels)
            tree = flat_tree(tree.words) if parser == NO_PARSER else with_root(tree)
            if cause := limit_passed(tree):
                raise lines.error(number, cause)
        yield tree


def read_trees(
    source: Source,
    encoding: str | None = None,
    *,
    parser: str = "",
    function_tags: bool = False,
    roles: Source | None = None,
    warn: bool = False,
    batch_size: int | None = None,
) -> Iterator[Tree | None]:
    """Read one tree for each sentence, under a ROOT and with no traces; None for a failed parse.

    With the parser `none`, a given tree keeps only its words. With a `batch_size` of 1, no parser reads ahead.
    """
    lines, is_whole = _lines_of(source, encoding), isinstance(source, Sized)
    if isinstance(source, str | os.PathLike):
        is_whole = os.path.isfile(source) or "\n" in str(source)
    parsed = _parsed(lines, parser, batch_size, may_wait=is_whole or batch_size != 1)
    trees = _clean_trees(lines, parsed, parser, function_tags=function_tags, warn=warn)
    return trees if roles is None else with_roles(trees, roles, encoding)
