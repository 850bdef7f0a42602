"""Internal. A translation system: the tables and weights of a model as plain data, with no device or search."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from tts_kernels.jit import Array
from tts_kernels.layout import GAPPED
from tts_torch.options import Recipe
from tts_torch.system.lm.external import KenlmModel
from tts_torch.system.lm.language_model import LanguageModel
from tts_torch.system.lm.ngram_table import LanguageModels, feature_names
from tts_torch.system.lm.ngrams import Ngrams
from tts_torch.system.memory.journal import Journal
from tts_torch.system.memory.memory import KNOWN, LEARNED_TEMPLATES, MEMORY_FEATURES, Memory, memory_weight
from tts_torch.system.memory.pairs import Pairs
from tts_torch.system.memory.remembered import Remembered
from tts_torch.system.memory.wording import WordingScorer
from tts_torch.system.parts import AsArray, AsJson, optional_part
from tts_torch.system.roles.labeller import Labeller
from tts_torch.system.scorers.built_in import (
    ClassScorer,
    ContextScorer,
    KenlmScorer,
    LengthScorer,
    NgramScorer,
    RepeatScorer,
)
from tts_torch.system.scorers.interface import Scorer
from tts_torch.system.scorers.neural.scorer import NeuralScorer
from tts_torch.system.scorers.pretrained.judge import Choice, Judge, PretrainedScorer
from tts_torch.system.scorers.reranking.reranker import Reranker
from tts_torch.templates.automaton import Transitions
from tts_torch.templates.omission import Omissions
from tts_torch.templates.template_table import TemplateTable

if TYPE_CHECKING:  # A model of trees never waits for the libraries that raw text needs.
    from tts_torch.text.conventions import Conventions

Calibration = Mapping[str, Mapping[str, float]]  # the coefficients of the `word` and the `sentence` confidence
SECOND_LENGTH = "rerank_words"  # Makes up for the other scorers' liking for length, which the search must not feel.
_USUAL_LIST = 50  # candidates, for the scorers of a recipe that asks for none


def languages_of(text: Mapping[str, Any] | None) -> tuple[str, str] | None:
    """The source's and the target's language code in a record of conventions, of which trees have none."""
    return None if text is None else (text["source"]["language"], text["target"]["language"])


@dataclass(frozen=True, eq=False, kw_only=True)
class System:
    recipe: Recipe
    weights: Mapping[str, float]
    templates: TemplateTable
    transitions: Transitions
    language_models: tuple[LanguageModel, ...] = ()
    kenlm: KenlmModel | None = None  # rescores beside language_models, or stands in for them if there are none
    saved_tables: LanguageModels | None = None  # those of a model's file, or else they are made when needed
    chosen_scorers: tuple[Scorer, ...] | None = None  # in the place of the model's own, for one job; never saved
    judge: Judge | None = None  # the recipe's pretrained model, which stays open from one copy of a system to the next
    memory: Memory | None = None  # the pairs that it has learned since its training, if there are any
    journal: Journal | None = None  # of the folder that it was opened from, or else first saved in

    # The name of each of these is its name in a saved model, so it can never change.
    remembered: Remembered | None = optional_part(Remembered)
    reranker: Reranker | None = optional_part(Reranker)
    neural: NeuralScorer | None = optional_part(NeuralScorer)
    subtree_bigram: Ngrams | None = optional_part(Ngrams)
    labeller: Labeller | None = optional_part(Labeller)
    role_probabilities: Array | None = optional_part(AsArray)  # float32 [T, 2], refined and syntactic; theta mixes them
    source_classes: Mapping[str, int] | None = optional_part(AsJson)  # tags for trees that no parser made
    calibration: Calibration | None = optional_part(AsJson)
    text: Mapping[str, Any] | None = optional_part(AsJson)  # how raw text is read and written; see `conventions`
    user_features: Mapping[str, str] | None = optional_part(AsJson)  # those that were tuned, each with its scorer
    parser_identity: Mapping[str, str] | None = optional_part(AsJson)  # the spaCy pipeline's version and path
    seen_pairs: Array | None = optional_part(AsArray)  # uint32, sorted: a hash of each training pair, for tuning
    negation: Mapping[str, Any] | None = optional_part(AsJson)  # a Negation's record; formats 1 and 2 have none
    omissions: Omissions | None = optional_part(Omissions)  # nor have they these

    def __post_init__(self) -> None:
        if self.saved_tables is None or self.saved_tables.models != tuple(self.language_models):
            object.__setattr__(self, "saved_tables", LanguageModels(self.language_models))
        choice = Choice.of(self.recipe, self.languages) if self.recipe.pretrained else None
        if choice != (self.judge and self.judge.choice):
            object.__setattr__(self, "judge", choice and Judge(choice))
        if self.knows_lines or not self.weights.keys().isdisjoint(MEMORY_FEATURES):
            weights, added = self.trained_weights, filter(MEMORY_FEATURES.__contains__, self.feature_names)
            object.__setattr__(self, "weights", weights | dict.fromkeys(added, memory_weight(weights)))

    @property
    def trained_weights(self) -> dict[str, float]:
        """The weights without those of a memory's features, which follow from them."""
        return {name: weight for name, weight in self.weights.items() if name not in MEMORY_FEATURES}

    @property
    def knows_lines(self) -> bool:
        return self.memory is not None or self.remembered is not None

    @property
    def learned_pairs(self) -> Pairs:
        return self.memory.pairs if self.memory else {}

    def with_learned(self, pairs: Pairs, journal: Journal | None) -> "System":
        """Make the same system with other learned pairs."""
        changed = replace(self, memory=Memory(pairs, self.memory) if pairs else None, journal=journal)
        if "conventions" in vars(self):
            vars(changed)["conventions"] = self.conventions
        return changed

    def language_model_tables(self) -> LanguageModels:
        assert self.saved_tables is not None
        return self.saved_tables

    @property
    def languages(self) -> tuple[str, str] | None:
        """The source's and the target's language code, or None for a system that translates trees."""
        return languages_of(self.text)

    @cached_property
    def conventions(self) -> "Conventions":
        """How a system of raw text reads and writes it."""
        from tts_torch.text.conventions import Conventions

        assert self.text is not None
        return Conventions.from_record(self.text)

    @property
    def _exact_list_length(self) -> int:
        """The recipe's `rescore`. The decoding option of that name is the length of any second pass, in one job."""
        return self.recipe.rescore

    @property
    def searches_exactly(self) -> bool:
        """Whether the search goes without the language model, and so prunes nothing."""
        return bool(self._exact_list_length)

    @property
    def guiding_models(self) -> LanguageModels | None:
        """The language models that the search queries, if there are any."""
        return self.language_model_tables() if self.language_models and not self.searches_exactly else None

    @cached_property
    def scorers(self) -> tuple[Scorer, ...]:
        """The scorers of whole translations. This is the one place that knows which there are."""
        if self.chosen_scorers is not None:
            return self.chosen_scorers
        scorers: list[Scorer] = []
        if self.language_models:
            scorers.append(NgramScorer(self.language_model_tables(), guides_search=bool(self.guiding_models)))
        if self.kenlm:
            scorers.append(KenlmScorer(self.kenlm, stands_in=not self.language_models))
        if self.searches_exactly and "words" in self.templates.feature_names:  # Huang's length bonus
            scorers.append(LengthScorer("words", 1.5))
        if self.reranker:
            scorers += [ContextScorer(self.reranker), ClassScorer(self.reranker), LengthScorer(SECOND_LENGTH, 0.2)]
            if GAPPED in self.reranker.kinds:  # The first release's rerankers have neither these nor repeats.
                scorers.append(RepeatScorer())
            if self.memory:
                scorers.append(WordingScorer(self.memory))
        if self.neural:
            scorers.append(self.neural)
        return (*scorers, PretrainedScorer(self.judge)) if self.judge else tuple(scorers)

    @cached_property
    def second_pass_features(self) -> list[str]:
        """The features that the search cannot see."""
        return [name for scorer in self.scorers if not scorer.guides_search for name in scorer.weights]

    @property
    def second_pass_length(self) -> int:
        """How many of the search's translations the second pass sorts, or 0 if there is none."""
        return self._exact_list_length or ((self.recipe.rerank or _USUAL_LIST) if self.second_pass_features else 0)

    @property
    def lm_features(self) -> list[str]:
        return feature_names(len(self.language_models) or bool(self.kenlm))

    @cached_property
    def feature_names(self) -> list[str]:
        """Every feature's name: the table's first, in its order, and the second pass's last."""
        bigram = [] if self.subtree_bigram is None else ["subtree_bigram"]
        memory = [KNOWN] * self.knows_lines + [LEARNED_TEMPLATES] * bool(self.memory)
        names = [*self.templates.feature_names, "unk", *self.lm_features, *bigram, *memory, *self.second_pass_features]
        return list(dict.fromkeys(names))
