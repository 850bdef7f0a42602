"""Penn brackets: one tree a line, or each indented over many lines."""

import re
from collections.abc import Iterable, Iterator

from tts_torch.errors import TtsError
from tts_torch.formats.text import MAX_LINE, SPACE, Lines
from tts_torch.trees.tree import ROOT_LABELS, Tree

_ATOM = f"[^(){SPACE}]"
# An opening bracket with its label and perhaps its word, then any closing brackets; or else stray text.
_TOKEN = re.compile(rf"(\()\s*+({_ATOM}*+)(?:\s++({_ATOM}++)\s*+(?=\)))?([)\s]*+)|(\)|{_ATOM}++)", re.ASCII)
_FAILED = re.compile(r"\((?:ROOT|TOP)?(?:\(\))?\)")
_LOOKAHEAD = 50  # trees
_BRACKET_HINT = "write a bracket in a word as -LRB- or -RRB-"


def _stray_text(stray: str, labels: list[str]) -> str:
    if not labels:
        return f"expected a tree, which starts with '(', but found {stray[:30]!r}: plain text needs --parser"
    return f"{stray[:30]!r} is not alone under a tag, as in (NN word); {_BRACKET_HINT}"


def parse_tree(text: str) -> Tree | None:
    """One whole tree, or None for a parser's mark of failure. A TtsError gives the cause alone."""
    labels: list[str] = []
    parents: list[int] = []
    words: list[str] = []
    above = -1
    for _, label, word, after, stray in _TOKEN.findall(text):
        if stray or (above < 0 and labels):
            if above < 0 and labels:
                raise TtsError(f"text follows the end of the tree: a ')' too many, or two trees; {_BRACKET_HINT}")
            raise TtsError(_stray_text(stray, labels))
        node = len(labels)
        labels.append(label)
        parents.append(above)
        above = node
        if word:
            words.append(word)
        elif ")" in after:
            if _FAILED.fullmatch("".join(text.split())):
                return None
            raise TtsError(f"the node ({label}) has no word; {_BRACKET_HINT}")
        else:
            continue
        for _ in range(after.count(")")):
            if above < 0:
                raise TtsError(f"unbalanced brackets: a ')' too many; {_BRACKET_HINT}")
            above = parents[above]
    if above >= 0:
        raise TtsError(f"unbalanced brackets: {text.count('(') - text.count(')')} '(' not closed")
    if "" in labels[1:] and not set(labels[: len(labels) - labels[::-1].index("")]) <= set(ROOT_LABELS):
        raise TtsError("a node below the root has no label")
    return Tree(labels, parents, words) if labels else None


def _tree_texts(lines: Lines, numbered: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Each tree's first line number and text. Only a more deeply indented line continues a tree."""
    parts: list[str] = []
    first = indent = depth = size = 0
    for number, line in numbered:
        if parts:
            text = line.lstrip(SPACE)
            if not text or not (len(line) - len(text) > indent or text[0] == ")"):
                break
        else:
            first, depth, size = number, 0, 0
        depth += line.count("(") - line.count(")")
        if depth <= 0 and not parts:
            yield number, line
            continue
        indent = indent if parts else len(line) - len(line.lstrip(SPACE))
        parts.append(line)
        size += len(line.lstrip(SPACE))
        if size > MAX_LINE:
            raise lines.error(first, f"the tree is longer than the limit of {MAX_LINE:,} characters")
        if depth <= 0:
            yield first, "\n".join(parts)
            parts = []
    if parts:
        yield first, "\n".join(parts)  # It is unbalanced, which parsing will report.


def _without_separators(texts: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """A blank line is a failed parse, unless the trees span lines, when it only separates them."""
    held: list[tuple[int, str]] = []
    for number, text in texts:
        if "\n" in text:
            yield from (entry for entry in held if entry[1].strip(SPACE))
            yield number, text
            yield from (entry for entry in texts if entry[1].strip(SPACE))
            return
        if not held and text.strip(SPACE):
            yield number, text
            continue
        held.append((number, text))
        if len(held) > 2 * _LOOKAHEAD:
            break
    yield from held
    yield from texts


def read_penn(lines: Lines, numbered: Iterable[tuple[int, str]]) -> Iterator[tuple[int, Tree | None]]:
    texts = _without_separators(_tree_texts(lines, numbered)) if lines.is_file else numbered
    for number, text in texts:
        try:
            tree = parse_tree(text)
        except TtsError as error:
            raise lines.error(number, str(error)) from None
        yield number, tree
