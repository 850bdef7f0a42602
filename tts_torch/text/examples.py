"""Pairs of raw texts as pairs of sentences to learn from: a tree, its target words and its pinned words."""

import sys
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from tts_torch.formats.plain import PARSER_BATCH
from tts_torch.text.amounts import AmountWriter, keys_of
from tts_torch.text.analysis import Line, parse_sentences
from tts_torch.text.conventions import Conventions
from tts_torch.text.notation import Notation
from tts_torch.text.protected import AMOUNTS
from tts_torch.text.tokenizers import Token
from tts_torch.trees.tree import MAX_CHILDREN, Tree

Spans = list[tuple[int, int]]
LONGEST = 150  # words on either side
_WIDEST_RATIO = 2.0  # between a sentence's share of the source and its partner's share of the target


class Example(NamedTuple):
    tree: Tree
    target: list[str]
    pins: list[int]  # source, target, source, target..., with -1 where a piece has no partner


def _sentence_pairs(source: Line, target: Line) -> list[tuple[range, list[range]]]:
    """Pair sentences one to one if their number and lengths agree, and else the whole of each side."""
    if not source.sentences or not target.sentences:
        return []
    scale = len(source.tokens) / len(target.tokens)
    pairs = list(zip(source.sentences, target.sentences))
    ratios = [(len(left) + 3) / (len(right) * scale + 3) for left, right in pairs]
    if len(source.sentences) == len(target.sentences) and max(*ratios, 1 / min(ratios)) <= _WIDEST_RATIO:
        return [(left, [right]) for left, right in pairs]
    return [(range(source.sentences[0].start, source.sentences[-1].stop), target.sentences)]


def _keys(token: Token, notation: Notation) -> set[object]:
    """Give the keys of a piece, one of which its copy shares, however it writes an amount."""
    is_amount = token.kind in AMOUNTS or token.text.lstrip("$")[:1].isdecimal()
    return keys_of(token.text, notation) if is_amount else {token.text}


def _kinds(token: Token, _: Notation) -> set[object]:
    """Two amounts that differ are not each other's translation, but two other pieces of a kind may be."""
    return set() if token.kind in AMOUNTS else {token.kind}


def pins_of(source: Sequence[Token], target: Sequence[Token], amounts: AmountWriter) -> list[int]:
    """Pair the pieces with the same text or value, and after those, the ones of a kind that are left, in order."""
    sources, targets = ([at for at, token in enumerate(side) if token.kind] for side in (source, target))
    pins: list[int] = []
    for keys in (_keys, _kinds):
        wanted = {j: keys(target[j], amounts.target) for j in targets}
        for i in list(sources):
            given = keys(source[i], amounts.source)
            j = next((j for j in targets if given & wanted[j]), None)
            if j is not None:
                pins += i, j
                sources.remove(i)
                targets.remove(j)
    return pins + [end for i in sources for end in (i, -1)] + [end for j in targets for end in (-1, j)]


def _target_words(conventions: Conventions, line: Line, sentences: Iterable[range]) -> list[str]:
    return [sys.intern(word) for sentence in sentences for word in conventions.target_words(line, sentence)[0]]


def training_examples(
    conventions: Conventions, pairs: Sequence[tuple[str, str]], parser: str
) -> tuple[list[Example], int]:
    """Make the examples of some pairs, and count the pairs of sentences that were too long."""
    examples, too_long, remaining = [], 0, iter(pairs)
    while batch := list(islice(remaining, PARSER_BATCH)):
        sources, rest = [], []
        for source_text, target_text in batch:
            source, target = conventions.read_source(source_text), conventions.read_target(target_text, source_text)
            for sentence, partners in _sentence_pairs(source, target):
                tokens = [target.tokens[at] for partner in partners for at in partner]
                if max(len(sentence), len(tokens)) > LONGEST:
                    too_long += 1
                    continue
                sources.append((source, sentence))
                pins = pins_of(source.tokens[sentence.start : sentence.stop], tokens, conventions.amount_writer)
                rest.append((_target_words(conventions, target, partners), pins))
        for tree, (words, pins) in zip(parse_sentences(sources, parser), rest):
            examples.append(Example(tree, words, pins))
    return examples, too_long


def _spans(line: Line, tokens: Iterable[Token]) -> Spans:
    return [line.text.original_span(token.start, token.end) for token in tokens]


def located_examples(
    conventions: Conventions, pairs: Sequence[tuple[str, str]], parser: str
) -> list[list[tuple[Example, Spans, Spans]]]:
    """Make each pair's examples, with the spans of their source's and their target's words in the two texts."""
    sentences, rest = [], []
    for number, (source_text, target_text) in enumerate(pairs):
        source, target = conventions.read_source(source_text), conventions.read_target(target_text, source_text)
        for sentence, partners in _sentence_pairs(source, target):
            if len(sentence) <= MAX_CHILDREN:
                left = source.tokens[sentence.start : sentence.stop]
                right = [target.tokens[at] for partner in partners for at in partner]
                words, pins = (
                    _target_words(conventions, target, partners),
                    pins_of(left, right, conventions.amount_writer),
                )
                sentences.append((source, sentence))
                rest.append((number, words, pins, _spans(source, left), _spans(target, right)))
    located: list[list[tuple[Example, Spans, Spans]]] = [[] for _ in pairs]
    for tree, (number, words, pins, sources, targets) in zip(parse_sentences(sentences, parser), rest):
        located[number].append((Example(tree, words, pins), sources, targets))
    return located


def development_examples(
    conventions: Conventions, sources: Sequence[str], references: Sequence[Sequence[str]], parser: str
) -> tuple[list[Tree], list[list[list[str]]], list[int]]:
    """Make trees, with each one's references and the text that it came from. `references` has each translator's."""
    sentences, targets, origins = [], [], []
    for number, (text, *versions) in enumerate(zip(sources, *references)):
        source, lines = conventions.read_source(text), [conventions.read_target(version, text) for version in versions]
        splits = [_sentence_pairs(source, line) for line in lines]
        if len(set(map(len, splits))) > 1 and all(splits):  # The translators split it differently.
            whole = range(source.sentences[0].start, source.sentences[-1].stop)
            splits = [[(whole, line.sentences)] for line in lines]
        for versions_of_sentence in zip(*splits):
            sentence, partners = versions_of_sentence[0][0], [partners for _, partners in versions_of_sentence]
            if len(sentence) <= LONGEST:
                sentences.append((source, sentence))
                origins.append(number)
                targets.append([_target_words(conventions, *reference) for reference in zip(lines, partners)])
    return parse_sentences(sentences, parser), targets, origins
