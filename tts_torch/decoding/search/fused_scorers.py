"""A translation's features on the warp back end. The host's are in staged.py and `system.scorers.built_in`."""

from collections.abc import Callable, Sequence
from functools import singledispatch
from typing import NamedTuple

import torch
from torch import Tensor

from tts_kernels.layout import SentenceScorer
from tts_kernels.ragged import Ragged
from tts_kernels.warp_backend import features as kernels
from tts_kernels.warp_backend.backend import WarpBackend
from tts_kernels.warp_backend.hypotheses import Hypotheses
from tts_kernels.warp_backend.launcher import Launcher
from tts_torch.decoding.search.decoded import Literals, step_columns
from tts_torch.decoding.search.second_pass import all_weights, compiled_scorers, enter_values
from tts_torch.system.scorers.built_in import ClassScorer, ContextScorer, LengthScorer, NgramScorer, RepeatScorer
from tts_torch.system.scorers.interface import KnownWords, Numbering, Scorer
from tts_torch.system.scorers.reranking.context import STEPS, dampings
from tts_torch.system.scorers.reranking.context_features import known_context_features
from tts_torch.system.system import System
from tts_torch.trees.tree import Tree


class DeviceCandidates(NamedTuple):
    trees: Sequence[Tree]
    sentence: Tensor  # int32 [H], each translation's tree
    words: Ragged  # on the device
    new_words: Sequence[str]  # those that are numbered on from the known ones


DeviceScorer = Callable[[DeviceCandidates], Tensor]  # gives float64 [H, its features]


def empty_table(launcher: Launcher, rows: int, columns: int) -> tuple[Tensor, kernels.Table]:
    """Allocate float64 [rows, columns], and give it also as a kernel takes it."""
    values = launcher.empty(rows * columns, torch.float64).view(rows, columns)
    return values, launcher.struct(kernels.Table, values=values, columns=columns)


def _ngrams(launcher: Launcher, scorer: SentenceScorer) -> kernels.Scorer:
    return launcher.struct(kernels.Scorer, scorer, columns=scorer.totals.shape[1])


def _word_numbers(
    backend: WarpBackend, known: KnownWords, tables: object, numbering: Numbering
) -> Callable[[DeviceCandidates], Tensor]:
    """Gives the scorer's number for each known word and each new one: int32."""
    old = backend.resident(tables, "word numbers", lambda: known.numbers(tables, numbering))
    return lambda candidates: torch.cat([old, *backend.launcher.upload(numbering(candidates.new_words))])


@singledispatch
def on_device(scorer: Scorer, backend: WarpBackend, known: KnownWords) -> DeviceScorer:
    """Give the scorer's kernel, and bring to the device whichever of its tables are not there yet."""
    raise TypeError(f"{type(scorer).__name__} has no kernels")


@on_device.register
def _length(scorer: LengthScorer, backend: WarpBackend, known: KnownWords) -> DeviceScorer:
    return lambda candidates: torch.as_tensor(candidates.words.splits).diff()[:, None]


@on_device.register
def _repeats(scorer: RepeatScorer, backend: WarpBackend, known: KnownWords) -> DeviceScorer:
    def score(candidates: DeviceCandidates) -> Tensor:
        values, table = empty_table(backend.launcher, len(candidates.sentence), 1)
        backend.launcher.threads(kernels.count_repeats, len(values), candidates.words, table)
        return values

    return score


@on_device.register
def _language_models(scorer: NgramScorer, backend: WarpBackend, known: KnownWords) -> DeviceScorer:
    launcher, models = backend.launcher, scorer.models
    ngrams = _ngrams(launcher, backend.resident(models, "scorer", lambda: models.scorer))
    unigrams = _word_numbers(backend, known, models, scorer.unigrams)

    def score(candidates: DeviceCandidates) -> Tensor:
        values, table = empty_table(launcher, len(candidates.sentence), len(scorer.weights))
        launcher.threads(kernels.score_ngrams, len(values), ngrams, unigrams(candidates), candidates.words, table)
        return values

    return score


@on_device.register
def _context_models(scorer: ContextScorer, backend: WarpBackend, known: KnownWords) -> DeviceScorer:
    launcher, reranker = backend.launcher, scorer.reranker
    weights = backend.resident(reranker, "context", lambda: reranker.context)
    numbers = _word_numbers(backend, known, reranker, reranker.words.find_all)

    def score(candidates: DeviceCandidates) -> Tensor:
        on_host = known_context_features(candidates.trees, reranker.features)
        *features, damping = launcher.upload(*on_host, dampings(on_host))
        context = launcher.struct(
            kernels.Context,
            weights=weights,
            kinds=len(weights),
            steps=STEPS,
            word=numbers(candidates),
            features=Ragged(*features),
            damping=damping,
            sentence=candidates.sentence,
        )
        values, table = empty_table(launcher, len(candidates.sentence), len(weights))
        launcher.threads(kernels.score_context, len(values), context, candidates.words, table)
        return values

    return score


@on_device.register
def _class_model(scorer: ClassScorer, backend: WarpBackend, known: KnownWords) -> DeviceScorer:
    launcher, reranker = backend.launcher, scorer.reranker
    classes = backend.resident(reranker, "classes", lambda: reranker.class_tables)
    numbers = _word_numbers(backend, known, reranker, reranker.words.find_all)

    def score(candidates: DeviceCandidates) -> Tensor:
        word = numbers(candidates)
        inputs = _ngrams(launcher, classes.scorer), classes.gram[word], classes.within[word], candidates.words
        values, table = empty_table(launcher, len(candidates.sentence), 1)
        launcher.threads(kernels.score_classes, len(values), *inputs, table)
        return values

    return score


class FusedFeatures:
    def __init__(self, system: System, known: KnownWords, backend: WarpBackend) -> None:
        """Brings to the device whatever tables are not there yet."""
        self._system, self._launcher = system, backend.launcher
        self._table = backend.resident(system.templates, "features", lambda: system.templates.features)
        self._scorers = {scorer: on_device(scorer, backend, known) for scorer in compiled_scorers(system)}

    def features(self, trees: Sequence[Tree], sentence: Tensor, found: Hypotheses, literals: Literals) -> Tensor:
        """Compute all but the slow scorers' features: float64 [H, F]. `sentence` is int32 [H], each one's tree."""
        system, launcher = self._system, self._launcher
        features, table = empty_table(launcher, len(sentence), len(system.feature_names))
        unknown, bigram = step_columns(system)
        values = launcher.struct(
            kernels.StepValues,
            template_features=self._table,
            templates=self._table.shape[0],
            table_columns=self._table.shape[1],
            literal_features=launcher.upload(literals.features)[0],
            unknown=unknown,
            bigram=bigram,
        )
        launcher.threads(kernels.sum_steps, len(sentence), values, found.steps, table)
        candidates = DeviceCandidates(trees, sentence, found.words, literals.vocabulary.strings)
        for scorer, score in self._scorers.items():
            enter_values(features, system, scorer, score(candidates))  # type: ignore[arg-type]
        return features

    def weighted(self, features: Tensor) -> Tensor:
        """The scores under all the weights, in fixed point: int64 [H]."""
        launcher, (weights, scale) = self._launcher, all_weights(self._system)
        score = launcher.empty(len(features), torch.int64)
        table = launcher.struct(kernels.Table, values=features, columns=features.shape[1])
        launcher.threads(kernels.weigh_features, len(features), table, launcher.upload(weights)[0], scale, score)
        return score
