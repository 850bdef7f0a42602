"""Raw parallel text as the trees and words that training takes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, compress, islice
from typing import Any, NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged
from tts_torch.formats.corpus import Parallel, in_shards
from tts_torch.formats.languages import LanguagePair, base_language
from tts_torch.formats.lines import name_of
from tts_torch.formats.pairs.tables import Bitext, TextPair
from tts_torch.options import Recipe
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log
from tts_torch.system.pretrained import pinned
from tts_torch.text.analysis import choose_parser
from tts_torch.text.conventions import Conventions, learn_conventions
from tts_torch.text.examples import LONGEST, training_examples
from tts_torch.text.raw_corpus import (
    development_texts,
    measured,
    open_bitexts,
    raw_development,
    wanted_sides,
    with_merged_verses,
    worth_learning,
)
from tts_torch.text.scripts import ZAWGYI_ADVICE, is_zawgyi
from tts_torch.training.inputs.checks import check_made_words, check_parallel, rough_words
from tts_torch.training.inputs.corpus import SHARD_WORDS, Files, Inputs
from tts_torch.training.inputs.remembering import remembered_texts
from tts_torch.training.work import names
from tts_torch.training.work.job import Job
from tts_torch.training.work.pieces import Piece, Pieces
from tts_torch.training.work.shards import SHARD_BYTES, Shards, packed
from tts_torch.training.work.workspace import claim_work, write_input
from tts_torch.trees.flat import NO_PARSER

_WORD_LENGTH = 5  # characters, with a space
_MOST_EXAMPLES = 30_000  # pairs that conventions are learned from
_MOST_SHOWN = 100  # characters of a text
_PARSER_BYTES = 700 << 20


def _text_piece(pairs: Sequence[TextPair]) -> Piece:
    texts = [(pair.source.strip(), pair.target.strip()) for pair in pairs]
    return {"texts": texts, "measures": np.array(list(map(measured, pairs)), np.int32)}


class RawText(NamedTuple):
    """A corpus of raw text, with a piece RAW_TEXT for each shard."""

    name: str
    pieces: Pieces
    kept: list[Array]  # bool, for each shard's pairs
    lines: Array  # int32 [pairs], where each stands in the file
    words: int  # roughly, in the sources that are kept
    checksum: str

    def pairs(self, shard: int) -> list[tuple[str, str]]:
        return list(compress(self.pieces.entry(names.RAW_TEXT(shard), "texts"), self.kept[shard]))

    def rough_sides(self) -> Iterator[tuple[Ragged, Ragged]]:
        """Cut every pair into rough words, even those not kept, as a shift makes many look unequal in length."""
        for shard in range(len(self.kept)):
            sources, targets = zip(*self.pieces.entry(names.RAW_TEXT(shard), "texts"))
            yield rough_words(sources), rough_words(targets)


def _show_reading(bitext: Bitext, count: int, first: Sequence[str], line: int) -> None:
    """Log what was read, so that the user sees a misreading that no check foresaw."""
    log.info("%s: read %s pairs from %s", bitext.name, f"{count:,}", bitext.origin)
    place = bitext.place(line) if bitext.files else f"line {line}"
    for side, language, text in zip(("source", "target"), bitext.languages, first):
        shown = text if len(text) <= _MOST_SHOWN else text[:_MOST_SHOWN] + "…"
        log.info("  first %s (%s), %s: %s", side, language, place, " ".join(shown.split()))


def write_text(bitext: Bitext, job: Job) -> RawText:
    pairs = with_merged_verses(bitext.name, bitext.pairs)
    shards = in_shards(pairs, lambda pair: max(map(len, pair[:2])), SHARD_WORDS * _WORD_LENGTH)
    pieces, count, checksum = write_input(job, names.RAW_TEXT, map(_text_piece, shards))
    parts = [pieces.entry(names.RAW_TEXT(shard), "measures") for shard in range(count)]
    measures = np.concatenate([np.empty((0, 4), np.int32), *parts])
    if count:
        _show_reading(bitext, len(measures), pieces.entry(names.RAW_TEXT(0), "texts")[0], measures[0, 0])
    kept = worth_learning(bitext, measures)
    words = int(measures[kept, 1:3].max(axis=1, initial=0).sum()) // _WORD_LENGTH
    by_shard = np.split(kept, np.cumsum(list(map(len, parts)))[:-1])
    return RawText(bitext.name, pieces, by_shard, measures[:, 0].copy(), words, checksum)


def _settled(recipe: Recipe, bitext: Bitext) -> Recipe:
    """Settle the recipe's parser, its case and its pretrained model."""
    if not bitext.has_languages:
        log.warning(f"a language is not known, so general methods are used for it: {spelt('languages')} names them")
    parser = choose_parser(recipe.parser, bitext.languages.source)
    recipe = pinned(recipe, (bitext.languages.source, bitext.languages.target))
    return replace(recipe, parser=parser, case="lower" if recipe.case == "auto" else recipe.case)


def _learn_conventions(text: RawText, languages: LanguagePair, recipe: Recipe) -> Piece:
    step = -(-sum(int(kept.sum()) for kept in text.kept) // _MOST_EXAMPLES)
    sample = list(islice(chain.from_iterable(map(text.pairs, range(len(text.kept)))), 0, None, step))
    for language, texts in zip(languages, zip(*sample)):
        if base_language(language) == "my" and (found := list(filter(is_zawgyi, texts))):
            log.warning(
                "%s: %.0f%% of the Burmese, such as %.40r, %s",
                text.name,
                100 * len(found) / len(texts),
                found[0],
                ZAWGYI_ADVICE,
            )
    return {"record": learn_conventions(sample, languages, recipe.protect_numbers, recipe.protect).as_record()}


def _parse_shard(text: RawText, shard: int, work: Pieces, parser: str) -> Piece:
    conventions = Conventions.from_record(work.entry(names.CONVENTIONS, "record"))
    examples, too_long = training_examples(conventions, text.pairs(shard), parser)
    trees, targets = [example.tree for example in examples], [example.target for example in examples]
    return {**packed(Parallel([*trees], targets, [], Ragged.of([one.pins for one in examples]))), "too_long": too_long}


def _parse(text: RawText, recipe: Recipe, job: Job) -> Shards:
    pieces, count = job.pieces, len(text.kept)
    makers = {names.PAIRS(shard): partial(_parse_shard, text, shard, pieces, recipe.parser) for shard in range(count)}
    size = SHARD_BYTES if recipe.parser == NO_PARSER else _PARSER_BYTES
    job.make("parsing", makers, bytes_each=size, processes_from=2)
    if too_long := sum(pieces.entry(name, "too_long") for name in makers):
        log.warning("dropped %s pairs of sentences with more than %d words on a side", f"{too_long:,}", LONGEST)
    sentences = sum(len(pieces.entry(name, "faults")) for name in makers)
    if not sentences:
        raise TtsError(f"{text.name}: no pair can be used for training: each is too long, or has no words")
    log.info("%s pairs of sentences in %s pairs of texts", f"{sentences:,}", f"{sum(map(np.sum, text.kept)):,}")
    return Shards.open(pieces, count, recipe, pieces)


def read_text_inputs(files: Files, recipe: Recipe, job: Job, **facts: Any) -> Inputs:
    """Read and check raw text and its development set, learn its conventions, and parse it."""
    with job.timer.stage("reading"):
        request = wanted_sides(files.languages, files.columns)
        bitext, *others = open_bitexts(files.source, files.target, files.corpus, request, files.encoding)
        if others:
            raise TtsError("training takes one target file")
        request = request._replace(languages=request.languages or (bitext.languages if bitext.has_languages else None))
        dev_bitexts = open_bitexts(files.dev_source, files.dev_target, files.dev_corpus, request, files.encoding)
        dev_texts = development_texts(dev_bitexts, files.dev_target)
        text, recipe = write_text(bitext, job), _settled(recipe, bitext)
        facts["languages"] = tuple(bitext.languages)
        claim_work(job, recipe, checksum=text.checksum, words=text.words, facts=facts)
    with job.timer.stage("checking"):
        if job.leads:
            named = bitext._replace(name=name_of(files.target, "target")) if files.corpus is None else bitext
            check_parallel(named.name, text.rough_sides(), lambda pair: named.place(text.lines[pair]))
    with job.timer.stage("conventions"):
        learned = job.once(names.CONVENTIONS, partial(_learn_conventions, text, bitext.languages, recipe))
        conventions = Conventions.from_record(learned["record"])
    with job.timer.stage("parsing"):
        development = raw_development(conventions, dev_texts, recipe.parser) if dev_texts.versions else None
        shards = _parse(text, recipe, job)
    with job.timer.stage("checking"):
        check_made_words(shards, bitext.name, bitext.languages)
    pairs = chain.from_iterable(map(text.pairs, range(len(text.kept))))
    return Inputs(shards, development, conventions.as_record(), remembered_texts(pairs) if files.remember else None)
