"""The features of whole translations on the warp back end. second_pass.py has the same on the host."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from tts_kernels.layout import SentenceScorer
from tts_kernels.ragged import Ragged
from tts_kernels.warp_backend import features as kernels
from tts_kernels.warp_backend.backend import WarpBackend
from tts_kernels.warp_backend.hypotheses import Hypotheses
from tts_torch.reranking.context import STEPS, dampings
from tts_torch.reranking.cues import known_cues
from tts_torch.reranking.reranker import Reranker
from tts_torch.search.results import Literals, step_columns
from tts_torch.search.second_pass import all_weights, length_column, lm_columns
from tts_torch.search.weighted import Targets
from tts_torch.system import System
from tts_torch.trees.tree import Tree


class FusedFeatures:
    def __init__(self, system: System, targets: Targets, backend: WarpBackend) -> None:
        """Brings to the device whatever tables are not there yet."""
        self._system, self._targets, self._launcher = system, targets, backend.launcher
        self._table = backend.resident(system.templates, "features", lambda: system.templates.features)
        if system.language_models and not system.kenlm:
            models = targets.language_models
            self._lm = backend.resident(models, "scorer", lambda: models.scorer)
            self._grams = backend.resident(targets, "grams", lambda: targets.grams)
        if reranker := system.reranker:
            self._classes = backend.resident(reranker, "classes", lambda: reranker.class_tables)
            self._context = backend.resident(reranker, "context", lambda: reranker.context)
            # Every table of one system has the same words.
            self._ids = backend.resident(reranker, "ids", lambda: targets.reranker_ids(reranker))

    def _scorer(self, scorer: SentenceScorer) -> kernels.Scorer:
        return self._launcher.struct(kernels.Scorer, scorer, columns=scorer.totals.shape[1])

    def _rows(self, features: Tensor) -> kernels.Table:
        return self._launcher.struct(kernels.Table, values=features, columns=features.shape[1])

    def features(self, trees: Sequence[Tree], sentence: Tensor, found: Hypotheses, literals: Literals) -> Tensor:
        """float64 [H, F], without a KenLM model's. `sentence` is int32 [H], each hypothesis's tree."""
        system, launcher, count = self._system, self._launcher, len(sentence)
        columns, extra = len(system.feature_names), literals.vocabulary.strings
        features = launcher.empty(count * columns, torch.float64).view(count, columns)
        literal_features, extra_grams, lm_places = launcher.upload(
            literals.features, self._targets.grams_of(extra), np.array(lm_columns(system), np.int32)
        )
        unknown, bigram = step_columns(system)
        values = launcher.struct(
            kernels.StepValues,
            template_features=self._table,
            templates=self._table.shape[0],
            own=self._table.shape[1],
            literal_features=literal_features,
            unknown=unknown,
            bigram=bigram,
            length=length_column(system),
        )
        rows = self._rows(features)
        launcher.threads(kernels.sum_steps, count, values, found.steps, found.words, rows)
        if system.language_models and not system.kenlm:
            grams, scorer = torch.cat([self._grams, extra_grams]), self._scorer(self._lm)
            launcher.threads(kernels.add_language_models, count, scorer, grams, found.words, lm_places, rows)
        if system.reranker:
            context = self._context_for(system.reranker, trees, sentence, extra)
            launcher.threads(kernels.write_context, count, context, found.words, rows)
        return features

    def _context_for(
        self, reranker: Reranker, trees: Sequence[Tree], sentence: Tensor, extra: Sequence[str]
    ) -> kernels.Context:
        host_cues = known_cues(trees, reranker.cues)
        *cues, damping, extra_ids = self._launcher.upload(
            *host_cues, dampings(host_cues), reranker.words.find_all(extra)
        )
        word = torch.cat([self._ids, extra_ids])
        return self._launcher.struct(
            kernels.Context,
            weights=self._context,
            orders=len(self._context),
            steps=STEPS,
            classes=self._scorer(self._classes.scorer),
            class_gram=self._classes.gram[word],
            within_class=self._classes.within[word],
            word=word,
            cues=Ragged(*cues),
            damping=damping,
            sentence=sentence,
        )

    def weighted(self, features: Tensor) -> Tensor:
        """The scores under all the weights, in fixed point: int64 [H]."""
        launcher, (weights, scale) = self._launcher, all_weights(self._system)
        score = launcher.empty(len(features), torch.int64)
        inputs = self._rows(features), launcher.upload(weights)[0], scale
        launcher.threads(kernels.weigh_features, len(features), *inputs, score)
        return score
