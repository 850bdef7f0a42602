"""Internal. Everything that a model is made of, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tts_kernels.jit import Array
from tts_torch.lm.external import KenlmModel
from tts_torch.lm.model import LanguageModel
from tts_torch.lm.ngrams import Ngrams
from tts_torch.lm.table import LanguageModels, feature_names
from tts_torch.recipe import Recipe
from tts_torch.reranking.reranker import RERANK_WEIGHTS, Reranker
from tts_torch.semantics.labeller import Labeller
from tts_torch.templates.automaton import Transitions
from tts_torch.templates.table import TemplateTable

Calibration = Mapping[str, Mapping[str, float]]  # the coefficients of the `word` and the `sentence` confidence


@dataclass(frozen=True, eq=False)
class System:
    recipe: Recipe
    weights: Mapping[str, float]
    templates: TemplateTable
    transitions: Transitions
    language_models: tuple[LanguageModel, ...] = ()
    kenlm: KenlmModel | None = None  # stands in for language_models in rescoring
    subtree_bigram: Ngrams | None = None
    labeller: Labeller | None = None
    role_probabilities: Array | None = None  # float32 [T, 2], refined and syntactic, which theta mixes
    reranker: Reranker | None = None
    source_classes: Mapping[str, int] | None = None  # tags for trees that no parser made
    calibration: Calibration | None = None
    text: Mapping[str, Any] | None = None  # how raw text is read and written; only `tts_torch.text` looks inside
    saved_tables: LanguageModels | None = None  # those of a model's file

    def language_model_tables(self) -> LanguageModels:
        """The saved ones, unless the language models have been replaced since."""
        saved = self.saved_tables
        return saved if saved and saved.models == tuple(self.language_models) else LanguageModels(self.language_models)

    @property
    def lm_features(self) -> list[str]:
        return feature_names(1 if self.kenlm else len(self.language_models))

    @property
    def rerank_features(self) -> list[str]:
        return list(RERANK_WEIGHTS) if self.reranker else []

    @property
    def feature_names(self) -> list[str]:
        """The table's own features come first, in its order, and the reranker's last."""
        bigram = [] if self.subtree_bigram is None else ["subtree_bigram"]
        names = [*self.templates.feature_names, "unk", *self.lm_features, *bigram, *self.rerank_features]
        return list(dict.fromkeys(names))
