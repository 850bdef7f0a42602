"""Raw parallel text as the trees and words that training takes."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from tts_kernels.ragged import Ragged
from tts_torch.errors import TtsError
from tts_torch.formats.bitext import Bitext, read_corpus, read_two_files
from tts_torch.formats.headers import Request
from tts_torch.formats.languages import language_pair, two_names
from tts_torch.formats.text import Lines, Source
from tts_torch.progress import log
from tts_torch.recipe import Recipe
from tts_torch.text.cleaning import clean_pairs
from tts_torch.text.conventions import Conventions, learn_conventions
from tts_torch.text.examples import development_examples, training_examples
from tts_torch.text.parsing import choose_parser
from tts_torch.training.corpus import Parallel, several


def make_request(languages: str | Sequence[str] | None, columns: str | Sequence[str | int] | None) -> Request:
    return Request(
        None if languages is None else language_pair(languages),
        None if columns is None else two_names(columns, "--columns", "English,French or 1,2"),
    )


def open_bitexts(
    source: Source | None, targets: Any, corpus: Source | None, request: Request, encoding: str | None
) -> list[Bitext]:
    """One for a corpus, or one for each set of targets beside a source. None if neither is given."""
    if corpus is not None:
        return [read_corpus(corpus, request, encoding)]
    if source is None:
        return []
    sets = several(targets)
    if len(sets) > 1 and not (isinstance(source, str | os.PathLike) and os.path.isfile(source)):
        source = [line for _, line in Lines(source, encoding)]  # A pipe can be read only once.
    return [read_two_files(source, target, request.languages, encoding) for target in sets]


def development_texts(bitexts: Sequence[Bitext]) -> list[list[str]]:
    """The sources, and then each set of references."""
    versions = [list(bitext.pairs) for bitext in bitexts]
    return [[pair.source for pair in pairs] for pairs in versions[:1]] + [
        [pair.target for pair in pairs] for pairs in versions
    ]


def raw_development(conventions: Conventions, texts: Sequence[Sequence[str]], parser: str) -> list[Parallel]:
    """The same trees beside each set of references. `texts` are from `development_texts`."""
    trees, references = development_examples(conventions, texts[0], texts[1:], parser)
    if not trees:
        raise TtsError("the development set has no pair with text on both sides")
    return [Parallel([*trees], list(targets), []) for targets in zip(*references)]


def raw_parallel(bitext: Bitext, recipe: Recipe) -> tuple[Parallel, Recipe, Conventions]:
    """Also returns the recipe with its parser and its case settled, and what was learned of the two languages."""
    pairs = clean_pairs(bitext)
    if not bitext.has_languages:
        log.warning("a language is not known, so general methods are used for it: --languages names them")
    parser = choose_parser(recipe.parser, bitext.languages.source)
    recipe = replace(recipe, parser=parser, case="lower" if recipe.case == "auto" else recipe.case)
    conventions = learn_conventions(pairs, bitext.languages, recipe.protect_numbers)
    examples = list(training_examples(conventions, pairs, parser))
    if not examples:
        raise TtsError(f"{bitext.name}: no pair can be used for training: each is too long, or has no words")
    log.info("%s pairs of sentences in %s pairs of texts", f"{len(examples):,}", f"{len(pairs):,}")
    trees, targets, pins = zip(*examples)
    return Parallel(list(trees), list(targets), [], Ragged.of(pins)), recipe, conventions
