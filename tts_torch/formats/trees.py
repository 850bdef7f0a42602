"""Source trees from whatever holds them, in the one shape that the rest of the program sees."""

import os
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from tts_torch.formats.conllu import looks_like_conllu, read_conllu
from tts_torch.formats.penn import read_penn
from tts_torch.formats.plain import read_plain
from tts_torch.formats.propbank import looks_like_propbank, read_propbank, with_roles
from tts_torch.formats.text import SPACE, Lines, Source
from tts_torch.progress import log
from tts_torch.trees.flat import NO_PARSER, flat_tree
from tts_torch.trees.transforms import plain_label, with_root, without_traces
from tts_torch.trees.tree import Tree, escape, limit_passed

_BRACKETED = re.compile(r"\s*\(\s*(\)|[^\s()]*\s*\(|[A-Z]*\s*$|[^\sa-z()]+ [^\s()]+\)\s*$)")
_MAX_WARNINGS = 10


def _is_nltk(item: Any) -> bool:
    return isinstance(item, list) and hasattr(item, "label")


def _as_text(item: Any) -> str:
    """A string, a Tree or an nltk tree as brackets."""
    if not _is_nltk(item):
        return "" if item is None else str(item)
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
    return Lines(source if isinstance(source, str | os.PathLike) else map(_as_text, source), encoding, "trees")


def _parsed(lines: Lines, parser: str, batch_size: int | None) -> Iterator[tuple[int, Tree | None]]:
    """Tell the format from the first line that is neither blank nor a comment."""
    numbered, head, line = iter(lines), [], ""
    for number, line in numbered:
        head.append((number, line))
        if (line.strip(SPACE) and not line.lstrip().startswith("#")) or len(head) > 1000:
            break
    everything: Iterable[tuple[int, str]] = chain(head, numbered)
    if _BRACKETED.match(line):
        return read_penn(lines, everything)
    if "\n" in line:  # Each string is a whole sentence of columns.
        everything = ((number, row) for number, text in everything for row in [*text.split("\n"), ""])
        line = next((row for row in line.split("\n") if not row.startswith("#")), "")
    if looks_like_propbank(line):
        return read_propbank(lines, everything)
    if looks_like_conllu(line) or line.startswith("# sent_id"):
        return read_conllu(lines, everything)
    return read_plain(lines, everything, parser, batch_size) if parser else read_penn(lines, everything)


def _clean_trees(
    lines: Lines, parser: str, function_tags: bool, warn: bool, batch_size: int | None
) -> Iterator[Tree | None]:
    failures = 0
    for number, tree in _parsed(lines, parser, batch_size):
        tree = tree and without_traces(tree)
        if tree is None:
            failures += 1
            if warn and failures <= _MAX_WARNINGS:
                more = "; later ones are not reported" if failures == _MAX_WARNINGS else ""
                log.warning("%s:%d: no parse, so the output line is empty%s", lines.name, number, more)
        else:
            if not function_tags:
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
    """One tree for each sentence, under a ROOT and with no traces; None for a failed parse.

    With the parser `none`, a given tree keeps only its words. With a `batch_size` of 1, no parser reads ahead.
    """
    trees = _clean_trees(_lines_of(source, encoding), parser, function_tags, warn, batch_size)
    return trees if roles is None else with_roles(trees, roles, encoding)
