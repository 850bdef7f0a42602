"""The corpus's target side, numbered, and the n-gram models that are estimated from it."""

from collections.abc import Iterator, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import BEGIN, END
from tts_kernels.ragged import Ragged
from tts_torch.runtime.progress import log, progress
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.lm import kneser_ney
from tts_torch.system.lm.kneser_ney import Estimated, Level, bounded, histogram
from tts_torch.system.lm.language_model import LanguageModel, left_rest_costs
from tts_torch.system.lm.ngrams import SPECIAL_WORDS, Ngrams, word_grams
from tts_torch.training.work import names
from tts_torch.training.work.job import Job
from tts_torch.training.work.pieces import Piece, Pieces
from tts_torch.training.work.shards import Shards

_BYTES_A_WORD_AND_ORDER = 32  # while a part is counted


class TargetText(NamedTuple):
    pieces: Pieces
    shards: int
    words: Vocabulary  # in order of first use
    frequency: Array  # int64 [words]
    sentences: int

    def parts(self) -> Iterator[Ragged]:
        return (self.pieces.entry(names.TARGET_TEXT(shard), "sentences") for shard in range(self.shards))


class _Parts(NamedTuple):
    unigrams: Array  # float64 [words + 1], probabilities
    pieces: list[str]  # with the longer n-grams
    pruned: int


def target_text(shards: Shards, job: Job) -> TargetText:
    def number() -> Piece:
        words, frequency, count = Vocabulary(), np.zeros(0, np.int64), 0
        for shard in progress(shards, "numbering words", unit="shards"):
            sentences = shards.text(shard).numbered(words)
            job.pieces.write(names.TARGET_TEXT(shard), {"sentences": sentences})
            frequency = np.pad(frequency, (0, len(words) - len(frequency)))
            frequency, count = frequency + np.bincount(sentences.values, minlength=len(words)), count + sentences.rows
        return {"words": list(words.strings), "frequency": frequency, "sentences": count}

    piece = job.once(names.VOCABULARY, number)
    return TargetText(job.pieces, len(shards), Vocabulary(piece["words"]), piece["frequency"], piece["sentences"])


def _count_part(text: TargetText, grams: Array, in_part: Array, order: int) -> Piece:
    sentences = (bounded(rows._replace(values=grams[rows.values])) for rows in text.parts())
    levels = kneser_ney.count_levels(kneser_ney.windows(sentences, in_part, order))
    piece = {name: np.stack([histogram(getattr(level, name)) for level in levels]) for name in ("seen", "counts")}
    piece["before"] = np.bincount(levels[0].suffix, minlength=len(in_part))
    return piece | {f"{name}{at}": value for at, level in enumerate(levels) for name, value in level._asdict().items()}


def _estimate_part(pieces: Pieces, name: str, *, unigrams: Array, having: Array, least: Array) -> Piece:
    piece = pieces.read(name)
    levels = [Level(*(piece[f"{field}{at}"] for field in Level._fields)) for at in range(len(least))]
    found = kneser_ney.estimate_levels(levels, unigrams, having, least)
    return {f"{field}{at}": value for at, level in enumerate(found) for field, value in level._asdict().items()}


def _estimate_parts(text: TargetText, grams: Array, before: Array, *, order: int, limit: int, job: Job) -> _Parts:
    """Count and estimate the n-grams above the unigrams. `before` is how often each word comes before another."""
    pieces, total = job.pieces, int(before.sum())
    work = total * order * _BYTES_A_WORD_AND_ORDER
    count = job.parts_for(work)
    owner = (np.cumsum(before) - before) * count // total
    counted = {names.COUNTED_NGRAMS(part, count): owner == part for part in np.unique(owner[before > 0]).tolist()}
    makers = {name: partial(_count_part, text, grams, in_part, order) for name, in_part in counted.items()}
    job.make("counting n-grams", makers, bytes_each=work // count + 1)

    def summed(key: str) -> Array:
        return reduce(np.add, (pieces.entry(name, key) for name in counted))

    seen, unigrams = summed("seen"), kneser_ney.unigram_probabilities(summed("before"))
    least = kneser_ney.least_counts(seen, limit)
    estimate = partial(_estimate_part, pieces, unigrams=unigrams, having=summed("counts"), least=least)
    makers = {names.ESTIMATED_NGRAMS(name): partial(estimate, name) for name in counted}
    job.make("estimating n-grams", makers, bytes_each=work // count + 1)
    return _Parts(unigrams, list(makers), sum(int(row[:fewest].sum()) for row, fewest in zip(seen, least)))


def estimate_model(
    text: TargetText, words: Sequence[str], job: Job, *, order: int, limit: int, guides_search: bool = True
) -> LanguageModel:
    """Estimate a model of the text, with its words spelt as in `words`. It is pruned if it has over `limit` n-grams."""
    vocabulary = Vocabulary(dict.fromkeys([*SPECIAL_WORDS, *words]))

    def gathered(level: int) -> Estimated:
        keys = [f"{field}{level}" for field in Estimated._fields]
        columns = zip(*[job.pieces.read(name, *keys).values() for name in found.pieces])
        return Estimated(*map(np.concatenate, columns))

    def assemble() -> Piece:
        ngrams = kneser_ney.assembled(found.unigrams, map(gathered, range(order - 1)))
        costs = left_rest_costs(ngrams) if guides_search else np.zeros_like(ngrams.logprob)
        return ngrams._asdict() | {"rest_costs": costs, "pruned": found.pruned}

    if not job.has(names.NGRAMS):
        grams = word_grams(vocabulary, words)
        frequency = np.bincount(grams, text.frequency, len(vocabulary) + 1).astype(np.int64)
        if order == 1:
            frequency[END] = text.sentences
            found = _Parts(kneser_ney.unigram_probabilities(frequency), [], 0)
        else:
            frequency[[BEGIN, END]] = text.sentences, 0
            found = _estimate_parts(text, grams, frequency, order=order, limit=limit, job=job)
    piece = job.once(names.NGRAMS, assemble)
    costs, pruned = piece.pop("rest_costs"), piece.pop("pruned")
    if pruned:
        what = "language model" if guides_search else "class model"
        log.info("dropping the %s rarest of the %s's %s n-grams", f"{pruned:,}", what, f"{pruned + len(costs) - 1:,}")
    return LanguageModel(vocabulary, Ngrams(**piece), costs)
