"""Penn brackets: one tree a line, or each indented over many lines."""

import re
from collections.abc import Iterable, Iterator

from tts_torch.formats.lines import MAX_LINE, SPACE, Lines, split_words
from tts_torch.formats.treebanks.parser_notes import (
    bare_tree,
    is_failure,
    is_log,
    is_note,
    without_notes,
    without_prefix,
)
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.trees.spelling import without_backslashes
from tts_torch.trees.transforms import plain_label
from tts_torch.trees.tree import ROOT_LABELS, Tree, escape

_ATOM = f"[^(){SPACE}]"
# An opening bracket with its label and perhaps its word, then any closing brackets; or else stray text.
_TOKEN = re.compile(rf"(\()\s*+({_ATOM}*+)(?:\s++({_ATOM}++)\s*+(?=\)))?([)\s]*+)|(\)|{_ATOM}++)", re.ASCII)
_OPENING = re.compile(rf"\s*+(?:\(\s*+{_ATOM}*+\s*+)++$")  # The first line of a tree that spans several.
_LABELLED = rf"\({_ATOM}++\s*+"
_ROOTED = re.compile(rf"\s*+\(\s*+(?:ROOT|TOP|S1|VROOT)\s*+{_LABELLED}[^\s)]")
_DEEP = re.compile(rf"\s*+\(\s*+{_ATOM}*+\s*+(?:{_LABELLED}){{2,}}+{_ATOM}++\s*+\)")
_PHRASES = ("S", "NP", "VP", "PP", "ADJP", "ADVP", "INTJ", "FRAG", "X")
_NEVER_TAGS = (*_PHRASES[:-1], "ROOT", "TOP", "SBAR", "SQ", "SINV", "SBARQ", "QP", "AP", "IP", "CP", "WHNP")
_SPACED_WORD = re.compile(rf"\(([A-Z]{_ATOM}*+) ++({_ATOM}++(?: ++{_ATOM}++)++) *+\)")
_GERMAN_TAG = "($( "  # A tag of the German treebanks, which their parsers write as `$[`.
_LOOKAHEAD = 50  # trees
_BRACKET_HINT = "write a bracket in a word as -LRB- or -RRB-"


def _stray_text(stray: str, labels: list[str]) -> str:
    if not labels:
        return f"expected a tree, which starts with '(', but found {stray[:30]!r}: plain text needs {spelt('parser')}"
    return f"{stray[:30]!r} is not alone under a tag: give each word its own, as in (NN word), and {_BRACKET_HINT}"


def parse_tree(text: str) -> Tree | None:
    """Parse one whole tree, or give None for no text. A TtsError gives the cause alone."""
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
            raise TtsError(f"the node ({label}) has no word; {_BRACKET_HINT}")
        else:
            continue
        for character in after:
            if character == ")":
                if above < 0:
                    raise TtsError(f"unbalanced brackets: a ')' too many; {_BRACKET_HINT}")
                above = parents[above]
    if above >= 0:
        raise TtsError(f"unbalanced brackets: {text.count('(') - text.count(')')} '(' not closed")
    if "" in labels[1:] and not set(labels[: len(labels) - labels[::-1].index("")]) <= set(ROOT_LABELS):
        raise TtsError("a node below the root has no label")
    return Tree(labels, parents, words) if labels else None


def _tree_texts(lines: Lines, numbered: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Give each tree's first line number and text. Only a more deeply indented line continues a tree."""
    parts: list[str] = []
    first = indent = depth = size = 0
    for number, line in numbered:
        if parts:
            text = line.lstrip(SPACE)
            if len(parts) == 1 and text[:1] == "(" and _OPENING.match(parts[0]):
                indent = min(indent, len(line) - len(text) - 1)  # The tree may have lost its indentation.
            if not text or not (len(line) - len(text) > indent or text[0] == ")") or line.startswith("(ROOT"):
                yield first, "\n".join(parts)  # It is unbalanced, which parsing will report.
                parts = []
        change = line.count("(") - line.count(")")
        if not parts and (change <= 0 or without_prefix(line).lstrip(SPACE)[:1] != "("):
            yield number, line
            continue
        if not parts:
            first, indent, depth, size = number, len(line) - len(line.lstrip(SPACE)), 0, 0
        depth += change - line.count(_GERMAN_TAG)
        parts.append(line.replace(_GERMAN_TAG, "($[ "))
        size += len(line.lstrip(SPACE))
        if size > MAX_LINE:
            raise lines.error(first, f"the tree is longer than the limit of {MAX_LINE:,} characters: split it")
        if depth <= 0:
            yield first, "\n".join(parts)
            parts = []
    if parts:
        yield first, "\n".join(parts)


def _without_separators(texts: Iterator[tuple[int, str]], may_wait: bool) -> Iterator[tuple[int, str]]:
    """Drop the blank lines between trees that span lines. Among other trees, a blank line is a failed parse."""
    held: list[tuple[int, str]] = []
    for number, text in texts:
        if "\n" in text:
            yield from (entry for entry in held if entry[1].strip(SPACE))
            yield number, text
            yield from (entry for entry in texts if entry[1].strip(SPACE))
            return
        if not may_wait or (not held and text.strip(SPACE)):
            yield number, text
            continue
        held.append((number, text))
        if len(held) > 2 * _LOOKAHEAD:
            break
    yield from held
    yield from texts


def is_tree(text: str) -> bool:
    """Whether this is a tree, even a broken one, and no sentence such as `(MUSIC PLAYING)` or `(see (figure 2))`."""
    if _ROOTED.match(text) or _DEEP.match(text):
        return True
    try:
        tree = parse_tree(text)
    except TtsError:
        return False
    return tree is not None and len(tree.labels) > (1 if tree.labels[0] in _PHRASES else 2) and all(tree.labels[1:])


def may_precede_a_tree(line: str) -> bool:
    return not line.strip(SPACE) or line.startswith("#") or is_log(line) or bool(_OPENING.match(line))


def looks_like_penn(lines: Lines, head: Iterable[tuple[int, str]]) -> bool:
    """Whether the first lines of what could be plain text have a tree under a root, or no more sentences than trees."""
    trees = sentences = 0
    for _, text in _tree_texts(lines, head):
        text = bare_tree(text).strip(SPACE)
        if _ROOTED.match(text):
            return True
        if is_tree(text) or (is_failure(text) and (text.startswith(("((", "SENTENCE_")))):
            trees += 1
        elif text and not is_note(text):
            sentences += 1
    return trees > 0 and trees >= sentences


def _one_word(leaf: re.Match[str]) -> str:
    """Join the parts of a word with spaces in it, such as a Vietnamese one. Under a phrase they are untagged words."""
    return leaf[0] if plain_label(leaf[1]) in _NEVER_TAGS else f"({leaf[1]} {escape(' '.join(split_words(leaf[2])))})"


def _tree_among_notes(lines: Lines, number: int, text: str) -> Tree | None:
    text = bare_tree(text)
    try:
        return None if is_failure(text) else parse_tree(_SPACED_WORD.sub(_one_word, text))
    except TtsError as error:
        raise lines.error(number, str(error)) from None


def read_penn(lines: Lines, texts: Iterable[tuple[int, str]], may_wait: bool) -> Iterator[tuple[int, Tree | None]]:
    """Read each sentence's tree. Unless this `may_wait`, a blank line is judged by the lines before it alone."""
    if lines.is_file:
        texts = _without_separators(without_notes(lines, _tree_texts(lines, texts), may_wait), may_wait)
    for number, text in texts:
        if "\\" in text:
            text = without_backslashes(text)
        try:
            tree = parse_tree(text)
        except TtsError:
            tree = _tree_among_notes(lines, number, text)
        if tree and tree.labels[-1] == "ID" and tree.parents[-1] == 0 and not tree.labels[0] and len(tree.words) > 1:
            tree = Tree(tree.labels[:-1], tree.parents[:-1], tree.words[:-1])  # The historical corpora end so.
        yield number, tree
