"""CoNLL-U dependency trees."""

import re
from collections.abc import Iterable, Iterator

from tts_torch.formats.columns import is_count, read_blocks
from tts_torch.formats.text import Lines, split_words
from tts_torch.trees.dependencies import has_cycle, phrase_tree
from tts_torch.trees.tree import Tree, escape

_NOT_A_WORD = re.compile(r"\d+[-.]\d+")  # A multiword token's range, or an empty node.


def fields_of(line: str) -> list[str]:
    return [field.strip(" ") for field in line.split("\t")] if "\t" in line else split_words(line)


def looks_like_conllu(line: str) -> bool:
    return re.match(r"\s*\d+([-.]\d+)?(\t|( +\S+){5} +(\d+|_)( +\S+){3}\s*$)", line) is not None


def _sentence(lines: Lines, block: list[tuple[int, str]]) -> Tree | None:
    rows: list[tuple[int, list[str]]] = []
    for number, line in block:
        fields = fields_of(line)
        if line.startswith("#") or _NOT_A_WORD.fullmatch(fields[0]):
            continue
        if len(fields) < 8 or not all(fields[:8]):
            raise lines.error(number, f"a CoNLL-U word has 10 fields, but this has {sum(map(bool, fields))}")
        if fields[0] != str(len(rows) + 1):
            raise lines.error(number, f"expected word {len(rows) + 1}, but found {fields[0][:20]!r}")
        rows.append((number, fields))
    if not rows:
        return None
    for number, fields in rows:
        if not is_count(fields[6]) or int(fields[6]) > len(rows):
            raise lines.error(number, f"the head {fields[6][:20]!r} is not a word of this sentence, or 0")
    _, words, _, categories, tags, _, given, relations = zip(*(fields[:8] for _, fields in rows))
    heads = [int(head) - 1 for head in given]
    if has_cycle(heads):
        raise lines.error(rows[0][0], "the heads of this sentence form a cycle")
    labels = [escape(category if tag == "_" else tag) for tag, category in zip(tags, categories)]
    return phrase_tree([escape(word) for word in words], labels, categories, heads, relations)


def read_conllu(lines: Lines, numbered: Iterable[tuple[int, str]]) -> Iterator[tuple[int, Tree | None]]:
    for block in read_blocks(lines, numbered):
        tree = _sentence(lines, block)
        if tree or any(re.match(r"#\s*(sent_id|text)\b", line) for _, line in block):
            yield block[0][0], tree
