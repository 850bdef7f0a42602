"""The scorers that count words, n-grams and their contexts."""

from collections.abc import Sequence

import numpy as np

from tts_kernels.jit import Array, jit, unsigned
from tts_kernels.layout import REPEAT_WINDOW
from tts_kernels.numba_backend.sentences import score_sentences
from tts_kernels.ragged import Ragged, owners_of
from tts_torch.system.lm.external import KenlmModel
from tts_torch.system.lm.ngram_table import LanguageModels, feature_names
from tts_torch.system.lm.ngrams import word_grams
from tts_torch.system.scorers.interface import Candidates, Scorer
from tts_torch.system.scorers.reranking.context import grams_of, log_odds
from tts_torch.system.scorers.reranking.context_features import known_context_features
from tts_torch.system.scorers.reranking.reranker import CONTEXT_KINDS, Reranker

KENLM_WEIGHTS = {"kenlm": 0.25, "kenlm_unk": 0.0}


def _language_model_weights(count: int) -> dict[str, float]:
    """The starting weights of each model's probability and of its number of unknown words."""
    return dict(zip(feature_names(count), [1 / count, 0.0] * count))


class LengthScorer(Scorer):
    """Counts every word, copied ones too."""

    is_compiled = True

    def __init__(self, name: str, weight: float) -> None:
        self.weights = {name: weight}

    def score(self, candidates: Candidates) -> Array:
        return candidates.words.lengths[:, None].astype(np.float64)


@jit
def repeats(sentences: Ragged) -> Array:
    """How many of each sentence's words are among the few before them: float64 [H]."""
    counts, words = np.zeros(len(sentences.splits) - 1), sentences.values
    for row in range(len(counts)):
        start = sentences.splits[row]
        for position in range(start, sentences.splits[row + 1]):
            is_repeat = False
            for earlier in range(max(start, position - REPEAT_WINDOW), position):
                is_repeat |= words[unsigned(earlier)] == words[unsigned(position)]
            counts[row] += is_repeat
    return counts


class RepeatScorer(Scorer):
    """Counts repeated words, so that tuning can take back what the context models give a likely word each time."""

    is_compiled = True

    def __init__(self) -> None:
        self.weights = {"repeats": -0.6}

    def score(self, candidates: Candidates) -> Array:
        return repeats(candidates.words)[:, None]


class NgramScorer(Scorer):
    is_compiled = True

    def __init__(self, models: LanguageModels, *, guides_search: bool) -> None:
        self.models, self.guides_search = models, guides_search
        self.weights = _language_model_weights(len(models.models))

    def unigrams(self, words: Sequence[str]) -> Array:
        return word_grams(self.models.vocabulary, words)

    def score(self, candidates: Candidates) -> Array:
        return self.models.features(candidates.numbered(self.models, self.unigrams))


class KenlmScorer(Scorer):
    """A KenLM binary model. If it `stands_in` for a language model of ours, it takes that one's features."""

    def __init__(self, model: KenlmModel, *, stands_in: bool) -> None:
        self._model, self.weights = model, _language_model_weights(1) if stands_in else KENLM_WEIGHTS

    def score(self, candidates: Candidates) -> Array:
        words = candidates.words
        return self._model.features(candidates.vocabulary.lookup(words.row(row)) for row in range(words.rows))


class ContextScorer(Scorer):
    is_compiled = True

    def __init__(self, reranker: Reranker) -> None:
        self.reranker, self.weights = reranker, dict(CONTEXT_KINDS[kind] for kind in reranker.kinds)

    def score(self, candidates: Candidates) -> Array:
        reranker = self.reranker
        features = known_context_features(candidates.trees, reranker.features)
        words = candidates.numbered(reranker, reranker.words.find_all)
        models = zip(reranker.kinds, reranker.context)
        columns = [log_odds(weights, features, candidates.splits, grams_of(words, kind)) for kind, weights in models]
        return np.column_stack(columns)


class ClassScorer(Scorer):
    is_compiled = True

    def __init__(self, reranker: Reranker) -> None:
        self.reranker, self.weights = reranker, {"class_lm": 0.25}

    def score(self, candidates: Candidates) -> Array:
        scorer, grams, within = self.reranker.class_tables
        words = candidates.numbered(self.reranker, self.reranker.words.find_all)
        by_class = score_sentences(scorer, Ragged(grams.take(words.values), words.splits))
        return by_class[:, :1] + np.bincount(owners_of(words.splits), within.take(words.values), words.rows)[:, None]
