"""The corpus's target side, numbered, and the n-gram models that are estimated from it."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import BEGIN, END
from tts_kernels.ragged import Ragged
from tts_torch.runtime.progress import log, progress
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.lm.kneser_ney import (
    Estimated,
    Level,
    assembled,
    bounded,
    count_levels,
    estimate_levels,
    histogram,
    least_counts,
    unigram_probabilities,
    windows,
)
from tts_torch.system.lm.language_model import LanguageModel, left_rest_costs
from tts_torch.system.lm.ngrams import SPECIAL_WORDS, Ngrams, word_grams
from tts_torch.training.work.pieces import Piece, Pieces, Scratch
from tts_torch.training.work.shards import Shards

_BYTES_A_WORD_AND_ORDER = 32  # while a part is counted


class TargetText(NamedTuple):
    pieces: Pieces
    shards: int
    words: Vocabulary  # in order of first use
    frequency: Array  # int64 [words]
    sentences: int

    def parts(self) -> Iterator[Ragged]:
        return (self.pieces.entry(f"text-{shard}", "sentences") for shard in range(self.shards))


def target_text(shards: Shards, scratch: Scratch) -> TargetText:
    def number() -> Piece:
        words, frequency, count = Vocabulary(), np.zeros(0, np.int64), 0
        for shard in progress(range(len(shards)), "numbering words", unit="shards"):
            sentences = shards.text(shard).numbered(words)
            scratch.pieces.write(f"text-{shard}", {"sentences": sentences})
            frequency = np.pad(frequency, (0, len(words) - len(frequency)))
            frequency, count = frequency + np.bincount(sentences.values, minlength=len(words)), count + sentences.rows
        return {"words": list(words.strings), "frequency": frequency, "sentences": count}

    piece = scratch.once("vocabulary", number)
    return TargetText(scratch.pieces, len(shards), Vocabulary(piece["words"]), piece["frequency"], piece["sentences"])


def _count_part(text: TargetText, grams: Array, in_part: Array, order: int) -> Piece:
    sentences = (bounded(own._replace(values=grams[own.values])) for own in text.parts())
    levels = count_levels(windows(sentences, in_part, order))
    piece = {name: np.stack([histogram(getattr(level, name)) for level in levels]) for name in ("seen", "counts")}
    piece["before"] = np.bincount(levels[0].suffix, minlength=len(in_part))
    return piece | {f"{name}{at}": value for at, level in enumerate(levels) for name, value in level._asdict().items()}


def _estimate_part(pieces: Pieces, name: str, unigrams: Array, having: Array, least: Array) -> Piece:
    piece = pieces.read(name)
    levels = [Level(*(piece[f"{field}{at}"] for field in Level._fields)) for at in range(len(least))]
    found = estimate_levels(levels, unigrams, having, least)
    return {f"{field}{at}": value for at, level in enumerate(found) for field, value in level._asdict().items()}


def _gathered(pieces: Pieces, names: Sequence[str], level: int) -> Estimated:
    own = [pieces.read(name, *(f"{field}{level}" for field in Estimated._fields)).values() for name in names]
    return Estimated(*map(np.concatenate, zip(*own)))


def _estimate(
    text: TargetText, grams: Array, size: int, order: int, limit: int, scratch: Scratch
) -> Callable[[], tuple[Ngrams, int]]:
    """Makes each part, and returns a function that puts them together as Ngrams, with the number pruned."""
    pieces, frequency = scratch.pieces, np.bincount(grams, text.frequency, size).astype(np.int64)
    frequency[END] = text.sentences
    if order == 1:
        return lambda: (assembled(unigram_probabilities(frequency), []), 0)
    frequency[[BEGIN, END]] = text.sentences, 0  # Now it is how often each word comes before another.
    total = int(frequency.sum())
    work = total * order * _BYTES_A_WORD_AND_ORDER
    count = scratch.processes.gather(scratch.parts_for(work))[0]
    owner = (np.cumsum(frequency) - frequency) * count // total
    counted = {f"counted-{part}-of-{count}": owner == part for part in np.unique(owner[frequency > 0]).tolist()}
    jobs = {name: partial(_count_part, text, grams, in_part, order) for name, in_part in counted.items()}
    scratch.make("counting n-grams", jobs, work // count + 1)
    seen, having, before = (
        reduce(np.add, (pieces.entry(name, key) for name in counted)) for key in ("seen", "counts", "before")
    )
    unigrams, least = unigram_probabilities(before), least_counts(seen, limit)
    jobs = {f"estimated-{name}": partial(_estimate_part, pieces, name, unigrams, having, least) for name in counted}
    scratch.make("estimating n-grams", jobs, work // count + 1)
    pruned = sum(int(row[:fewest].sum()) for row, fewest in zip(seen, least))
    return lambda: (assembled(unigrams, (_gathered(pieces, list(jobs), at) for at in range(order - 1))), pruned)


def estimate_model(
    text: TargetText, names: Sequence[str], order: int, limit: int, scratch: Scratch, guides_search: bool = True
) -> LanguageModel:
    """A model of the text, with each word under one of `names`. It is pruned if it has over `limit` n-grams."""
    vocabulary = Vocabulary(dict.fromkeys([*SPECIAL_WORDS, *names]))

    def finish() -> Piece:
        ngrams, pruned = assemble()
        costs = left_rest_costs(ngrams) if guides_search else np.zeros_like(ngrams.logprob)
        return ngrams._asdict() | {"rest_costs": costs, "pruned": pruned}

    if not scratch.processes.gather(scratch.pieces.has("model"))[0]:
        assemble = _estimate(text, word_grams(vocabulary, names), len(vocabulary) + 1, order, limit, scratch)
    piece = scratch.once("model", finish)
    costs, pruned = piece.pop("rest_costs"), piece.pop("pruned")
    if pruned:
        what = "language model" if guides_search else "class model"
        log.info("dropping the %s rarest of the %s's %s n-grams", f"{pruned:,}", what, f"{pruned + len(costs) - 1:,}")
    return LanguageModel(vocabulary, Ngrams(**piece), costs)
