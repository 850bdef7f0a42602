"""Moses's phrase tables: `source ||| target ||| four probabilities`."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from tts_kernels.layout import CLOSE, OPEN, WORD
from tts_torch.formats.kinds import PHRASES
from tts_torch.formats.lines import Lines, split_words
from tts_torch.runtime.argument_types import Source
from tts_torch.templates.rules import TableBuilder, read_fields
from tts_torch.templates.template_table import TemplateTable
from tts_torch.trees.graph import PHRASE
from tts_torch.trees.spelling import without_moses_escapes
from tts_torch.trees.tree import escape, lower_case

_FEATURES = ("inverse", "lex_inverse", "direct", "lex")
_SAMPLE = 100  # pairs
_FEWEST_OF_TWO_ORIENTATIONS = 5  # A few phrase pairs' probabilities could sum to one by chance.


def _scores(lines: Lines, number: int, fields: Sequence[str]) -> list[float]:
    has_links_first = len(fields) > 4 and fields[2].lstrip().startswith("(")  # As early releases wrote.
    scores = []
    for text in split_words(fields[4 if has_links_first else 2]):
        try:
            scores.append(float(text))
        except ValueError:
            if len(scores) < len(_FEATURES):
                raise lines.error(number, f"expected four probabilities, but found {text[:30]!r}") from None
            break  # Sparse features may follow.
    return scores


def _are_orientations(scores: Sequence[float], rows: int) -> bool:
    """Whether they are one distribution over the ways to reorder, or one for each direction."""
    half = len(scores) // 2
    groups = [scores] if len(scores) == 3 else [scores[:half], scores[half:]]
    is_telling = len(scores) in (3, 6, 8) or (len(scores) == 4 and rows >= _FEWEST_OF_TWO_ORIENTATIONS)
    return is_telling and all(abs(sum(group) - 1) < 0.01 for group in groups)


def _refuse_other_tables(lines: Lines, sample: Sequence[tuple[int, list[str]]]) -> None:
    rows = [_scores(lines, number, fields) for number, fields in sample]
    if all(_are_orientations(scores, len(rows)) for scores in rows) and any(set(scores) != {0.5} for scores in rows):
        raise lines.error(sample[0][0], "this looks like a reordering table, not a phrase table")
    if all(re.fullmatch(r"[^|]+\|.+", word) for _, fields in sample for word in split_words(fields[0]) or [""]):
        raise lines.error(
            sample[0][0], "this looks like a factored phrase table, with words such as car|NN: give plain words"
        )


def read_phrase_pairs(lines: Lines) -> Iterator[tuple[list[str], list[str], dict[str, float]]]:
    """Read each pair's source and target words, without Moses's escapes, and its probabilities by name."""
    records = read_fields(lines, PHRASES, "'source ||| target ||| four probabilities'")
    if sample := list(islice(records, _SAMPLE)):
        _refuse_other_tables(lines, sample)
    for number, fields in chain(sample, records):
        phrase, target = (split_words(without_moses_escapes(field)) for field in fields[:2])
        scores = _scores(lines, number, fields)[: len(_FEATURES)]
        if not phrase or len(scores) < len(_FEATURES):
            raise lines.error(number, "expected a source phrase, and four probabilities in the third field")
        for score in scores:
            if not 0 <= score < math.inf:
                raise lines.error(number, f"expected four probabilities, and no logarithms, but found {score:g}")
        yield phrase, target, dict(zip(_FEATURES, scores))


def read_phrase_table(source: Source, encoding: str | None = None, *, lowercase: bool = False) -> TemplateTable:
    """Read Moses phrase pairs as templates that match any node with their source words."""
    lines, builder = Lines(source, encoding, "phrases"), TableBuilder()
    symbols, words = builder.symbols, builder.words
    for phrase, target, scores in read_phrase_pairs(lines):
        phrase = list(map(escape, phrase))
        features = {name: math.log(max(score, 1e-40)) for name, score in scores.items()}
        tokens = [symbols.add(word) * 4 + WORD for word in (lower_case(phrase) if lowercase else phrase)]
        builder.add((symbols.add(PHRASE) * 4 + OPEN, *tokens, CLOSE), tuple(map(words.add, target)), features)
    return builder.table(lines, np.float32)
