"""Opening raw parallel text, dropping the pairs that would teach nothing or something false, and making a dev set."""

import os
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import regex

from tts_kernels.jit import Array
from tts_torch.formats.corpus import DevelopmentSet, Parallel
from tts_torch.formats.languages import language_pair, two_names
from tts_torch.formats.lines import Lines, name_of
from tts_torch.formats.pairs.bitext import read_corpus, read_two_files
from tts_torch.formats.pairs.sides import WantedSides
from tts_torch.formats.pairs.tables import Bitext, TextPair
from tts_torch.formats.path_lists import one_text_each, several
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log
from tts_torch.text.conventions import Conventions
from tts_torch.text.examples import development_examples

_WIDEST_RATIO = 3.0  # of lengths, against the corpus's usual ratio
_SLACK = 10  # characters added to both sides, since a short text's ratio says little
_MERGED = "<range>"  # In a Bible of one verse a line, the verse is translated with the one before it.
_TRANSLATED, _SAME, _ONLY_TAGS, _KEYS = range(4)  # what a pair is
_is_only_tags = regex.compile(r"(?:<[^<>]*+> ?)++").fullmatch


def wanted_sides(languages: str | Sequence[str] | None, columns: str | Sequence[str | int] | None) -> WantedSides:
    return WantedSides(
        None if languages is None else language_pair(languages),
        None if columns is None else two_names(columns, spelt("columns"), "English,French or 1,2"),
    )


def open_bitexts(
    source: Source | None, targets: Any, corpus: Source | None, wanted: WantedSides, encoding: str | None
) -> list[Bitext]:
    """Open a corpus, or a source beside each set of targets. The list is empty if neither is given."""
    if corpus is not None:
        return [read_corpus(corpus, wanted, encoding)]
    if source is None:
        return []
    sets = several(targets)
    if len(sets) > 1 and not (isinstance(source, str | os.PathLike) and os.path.isfile(source)):
        source = [line for _, line in Lines(source, encoding)]  # A pipe can be read only once.
    return [read_two_files(source, one_text_each(target), wanted.languages, encoding) for target in sets]


class DevelopmentTexts(NamedTuple):
    names: list[str]
    versions: list[list[TextPair]]  # one for each set of references


def development_texts(bitexts: Sequence[Bitext], targets: Any) -> DevelopmentTexts:
    """Read the pairs of a development set. `targets` are as `open_bitexts` had them."""
    names = [name_of(target, "target") for target in several(targets)] or [bitext.name for bitext in bitexts]
    return DevelopmentTexts(names, [list(bitext.pairs) for bitext in bitexts])


def raw_development(conventions: Conventions, texts: DevelopmentTexts, parser: str) -> DevelopmentSet:
    first, targets = texts.versions[0], [[pair.target for pair in pairs] for pairs in texts.versions]
    trees, references, origins = development_examples(conventions, [pair.source for pair in first], targets, parser)
    if not trees:
        raise TtsError("the development set has no pair with text on both sides")
    versions = [Parallel([*trees], list(version), []) for version in zip(*references)]
    return DevelopmentSet(versions, texts.names, np.array([first[origin].line for origin in origins]))


def read_raw_development(
    conventions: Conventions, source: Source, targets: Any, *, parser: str, encoding: str | None
) -> DevelopmentSet:
    """Read a development set in the languages of a trained model."""
    wanted = wanted_sides((conventions.source.language, conventions.target.language), None)
    bitexts = open_bitexts(source, targets, None, wanted, encoding)
    return raw_development(conventions, development_texts(bitexts, targets), parser)


def _comparable(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def with_merged_verses(name: str, pairs: Iterable[TextPair]) -> Iterator[TextPair]:
    """Join each pair that has `<range>` on a side to the pair before it. The log counts them."""
    group, lines = list[TextPair](), []
    for pair in chain(pairs, [None]):
        if pair and group and _MERGED in (pair.source.strip(), pair.target.strip()):
            group.append(pair)
            lines.append(pair.line)
            continue
        if len(group) > 1:
            source, target = (" ".join(texts).replace(_MERGED, "") for texts in zip(*(one[:2] for one in group)))
            group = [TextPair(source, target, group[0].line)]
        yield from group
        group = [pair] if pair else []
    if lines:
        joined = f"joined {len(lines):,} pairs with {_MERGED} on a side to the pair before them"
        log.warning("%s: %s, as merged verses (first at line %d)", name, joined, lines[0])


def _sort_of(source: str, target: str) -> int:
    if source == target:
        return _SAME
    if len(source) == len(target) == 1 and (source + target).isalpha() and source.islower() and target.islower():
        return _KEYS  # A menu's access keys, which would rewrite every lone letter.
    return _ONLY_TAGS if bool(_is_only_tags(source)) != bool(_is_only_tags(target)) else _TRANSLATED


def measured(pair: TextPair) -> tuple[int, int, int, int]:
    """Give a pair's line, the lengths of its two sides, and what sort of pair it is."""
    source, target = map(_comparable, pair[:2])
    return pair.line, len(source), len(target), _sort_of(source, target)


def worth_learning(bitext: Bitext, measures: Array) -> Array:
    """Choose the pairs to keep: bool [N], from int32 [N, 4] of each pair `measured`. The log counts the others."""
    lines, source, target, sorts = measures.T
    is_empty = (source == 0) | (target == 0)
    is_translated = ~is_empty & (sorts == _TRANSLATED)
    usual = np.median(target[is_translated] / source[is_translated]) if is_translated.any() else 1
    ratio = (target / usual + _SLACK) / (source + _SLACK)
    kept = is_translated & (ratio >= 1 / _WIDEST_RATIO) & (ratio <= _WIDEST_RATIO)
    dropped = {
        "empty": is_empty,
        "untranslated": ~is_empty & (sorts == _SAME),
        "with only tags on one side": ~is_empty & (sorts == _ONLY_TAGS),
        "of single letters": sorts == _KEYS,
        "wildly unequal in length": is_translated & ~kept,
    }
    found = sorted((lines[rows][0], int(rows.sum()), cause) for cause, rows in dropped.items() if rows.any())
    name, place = bitext.name, bitext.place if bitext.files else "line {}".format
    causes = ", ".join(f"{count:,} {cause} (first at {place(first)})" for first, count, cause in found)
    if not kept.any():
        raise TtsError(f"{name}: no pair can be used for training: {causes or 'there is no text in it'}")
    if found:
        log.warning("%s: dropped %s of %s pairs: %s", name, f"{(~kept).sum():,}", f"{len(kept):,}", causes)
    return kept
