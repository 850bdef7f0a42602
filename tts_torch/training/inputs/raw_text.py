"""Raw parallel text as the trees and words that training takes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, compress, islice
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged
from tts_torch.formats.corpus import Parallel, in_shards
from tts_torch.formats.languages import LanguagePair
from tts_torch.formats.pairs.bitext import Bitext, TextPair
from tts_torch.options import Recipe
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log
from tts_torch.text.analysis import choose_parser
from tts_torch.text.conventions import Conventions, learn_conventions
from tts_torch.text.examples import LONGEST, training_examples
from tts_torch.text.raw_corpus import measured, worth_learning
from tts_torch.training.inputs.checks import check_parallel, rough_words
from tts_torch.training.inputs.reading import SHARD_WORDS, open_shards, write_input
from tts_torch.training.work.pieces import Piece, Pieces, Scratch
from tts_torch.training.work.shards import SHARD_BYTES, Shards, packed
from tts_torch.trees.flat import NO_PARSER

_WORD_LENGTH = 5  # characters, with a space
_MOST_EXAMPLES = 30_000  # pairs that conventions are learned from
_PARSER_BYTES = 700 << 20


def _text_piece(pairs: Sequence[TextPair]) -> Piece:
    texts = [(pair.source.strip(), pair.target.strip()) for pair in pairs]
    return {"texts": texts, "measures": np.array(list(map(measured, pairs)), np.int32)}


class RawText(NamedTuple):
    """A corpus of raw text, in the pieces `text-i`."""

    name: str
    pieces: Pieces
    kept: list[Array]  # bool, for each piece's pairs
    checksum: str

    def pairs(self, shard: int) -> list[tuple[str, str]]:
        return list(compress(self.pieces.entry(f"text-{shard}", "texts"), self.kept[shard]))

    def words(self) -> int:
        """Roughly, in the source."""
        sizes = (self.pieces.entry(f"text-{shard}", "measures")[own, 1:3] for shard, own in enumerate(self.kept))
        return sum(int(own.max(axis=1, initial=0).sum()) for own in sizes) // _WORD_LENGTH

    def rough_sides(self, shard: int) -> tuple[Ragged, Ragged]:
        sources, targets = zip(*self.pieces.entry(f"text-{shard}", "texts"))
        return rough_words(sources), rough_words(targets)

    def check_parallel(self, name: str) -> None:
        """On every pair, since a shift makes many of them look unequal in length."""
        lines = [self.pieces.entry(f"text-{shard}", "measures")[:, 0] for shard in range(len(self.kept))]
        check_parallel(name, map(self.rough_sides, range(len(self.kept))), np.concatenate(lines))


def write_text(bitext: Bitext, scratch: Scratch) -> RawText:
    shards = in_shards(bitext.pairs, lambda pair: max(map(len, pair[:2])), SHARD_WORDS * _WORD_LENGTH)
    pieces, count, checksum = write_input(scratch, "text", map(_text_piece, shards))
    measures = [pieces.entry(f"text-{shard}", "measures") for shard in range(count)]
    kept = worth_learning(bitext.name, np.concatenate([np.empty((0, 4), np.int32), *measures]))
    return RawText(bitext.name, pieces, np.split(kept, np.cumsum(list(map(len, measures)))[:-1]), checksum)


def raw_recipe(recipe: Recipe, bitext: Bitext) -> Recipe:
    """With its parser and its case settled."""
    if not bitext.has_languages:
        log.warning(f"a language is not known, so general methods are used for it: {spelt('languages')} names them")
    parser = choose_parser(recipe.parser, bitext.languages.source)
    return replace(recipe, parser=parser, case="lower" if recipe.case == "auto" else recipe.case)


def conventions_of(text: RawText, languages: LanguagePair, recipe: Recipe, scratch: Scratch) -> Conventions:
    def learn() -> Piece:
        step = -(-sum(int(own.sum()) for own in text.kept) // _MOST_EXAMPLES)
        sample = islice(chain.from_iterable(map(text.pairs, range(len(text.kept)))), 0, None, step)
        return {"record": learn_conventions(list(sample), languages, recipe.protect_numbers).as_record()}

    return Conventions.from_record(scratch.once("conventions", learn)["record"])


def _parse_shard(text: RawText, shard: int, work: Pieces, parser: str) -> Piece:
    conventions = Conventions.from_record(work.entry("conventions", "record"))
    examples, too_long = training_examples(conventions, text.pairs(shard), parser)
    trees, targets = [example.tree for example in examples], [example.target for example in examples]
    return {**packed(Parallel([*trees], targets, [], Ragged.of([one.pins for one in examples]))), "too_long": too_long}


def parse_text(text: RawText, recipe: Recipe, scratch: Scratch) -> Shards:
    """After `conventions_of`."""
    pieces, count = scratch.pieces, len(text.kept)
    jobs = {f"pairs-{shard}": partial(_parse_shard, text, shard, pieces, recipe.parser) for shard in range(count)}
    scratch.make(
        "parsing", jobs, SHARD_BYTES if recipe.parser == NO_PARSER else _PARSER_BYTES, in_python=True, fewest=2
    )
    if too_long := sum(pieces.entry(name, "too_long") for name in jobs):
        log.warning("dropped %s pairs of sentences with more than %d words on a side", f"{too_long:,}", LONGEST)
    sentences = sum(len(pieces.entry(name, "faults")) for name in jobs)
    if not sentences:
        raise TtsError(f"{text.name}: no pair can be used for training: each is too long, or has no words")
    log.info("%s pairs of sentences in %s pairs of texts", f"{sentences:,}", f"{sum(map(np.sum, text.kept)):,}")
    return open_shards(pieces, count, recipe, pieces)
