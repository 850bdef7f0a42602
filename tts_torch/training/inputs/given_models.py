"""The models that come from outside the corpus: reading them, checking them against it, and spelling as it does."""

import os
import zlib
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_torch.em.start import Start
from tts_torch.formats.lines import Lines, name_of
from tts_torch.options import Recipe
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.lm.arpa import read_arpa
from tts_torch.system.lm.external import KenlmModel, is_kenlm_binary
from tts_torch.system.lm.language_model import LanguageModel
from tts_torch.system.lm.ngrams import SPECIAL_WORDS
from tts_torch.system.roles.labeller import Labeller
from tts_torch.templates.phrase_table import read_phrase_pairs, read_phrase_table
from tts_torch.templates.template_table import TemplateTable
from tts_torch.training.inputs.checks import sampled_sides
from tts_torch.training.inputs.corpus import Files, Inputs
from tts_torch.training.work import names
from tts_torch.training.work.job import Job
from tts_torch.training.work.shards import Shards
from tts_torch.training.work.workspace import check_unchanged
from tts_torch.trees.graph import PHRASE
from tts_torch.trees.spelling import MOSES_ESCAPE, known_spelling, with_moses_escapes, without_moses_escapes

_MOST_SURPRISE = 2.0  # log10; a large model knows other languages' words too, but as rare ones
_LEAST_EXPECTED = 0.5  # share of the running words


class GivenModels(NamedTuple):
    language_models: Sequence[LanguageModel] = ()
    kenlm: KenlmModel | None = None
    lm_names: Sequence[str] = ()  # of the files of both, in that order
    labeller: Labeller | None = None
    phrases: TemplateTable | None = None
    templates: Start | None = None  # with the weights that a script has learned

    def facts(self) -> dict[str, Any]:
        """Sum up the models for `claim_work`. The phrases are read later, and checked apart."""
        models = _checksums(array for model in self.language_models for array in model.ngrams)
        labeller = self.labeller and _checksums(self.labeller.saved().values())
        facts = {"lm": (models, bool(self.kenlm)), "labeller": labeller}
        if start := self.templates:
            facts["templates"] = _checksums([*start.table.patterns, *start.table.targets, start.weights])
        return facts

    def replace_own_model(self, recipe: Recipe) -> bool:
        """Tell whether no language model is to be estimated. A KenLM model cannot guide a search that wants one."""
        return bool(self.language_models or (self.kenlm and recipe.rescore))

    def with_phrases(self, files: Files, recipe: Recipe) -> "GivenModels":
        """Add the phrase table, if there is one. It follows the corpus's case, which the recipe must have settled."""
        if files.phrase_table is None:
            return self
        phrases = read_phrase_table(files.phrase_table, files.encoding, lowercase=recipe.case == "lower")
        return self._replace(phrases=phrases)


def _checksums(arrays: Iterable[Array]) -> list[int]:
    return [zlib.crc32(np.ascontiguousarray(array).data) for array in arrays]


def read_given(files: Files, recipe: Recipe) -> GivenModels:
    """Read the language models and the labeller. A list is one model's lines if it has ARPA text's first line."""
    lm, encoding = files.lm, files.encoding
    sources = [] if lm is None else [lm]
    if isinstance(lm, list | tuple) and not any(isinstance(line, str) and line.strip() == "\\data\\" for line in lm):
        sources = list(lm)
    binary = [source for source in sources if is_kenlm_binary(source)]
    texts = [source for source in sources if not is_kenlm_binary(source)]
    if binary and not (recipe.rescore or recipe.rerank or recipe.neural_epochs):
        cause = "a KenLM binary model can only rescore, and this recipe has no second pass"
        raise TtsError(f"{binary[0]}: {cause}: add {spelt('rerank', 50)}, or give ARPA text")
    if len(binary) > 1:
        raise TtsError(f"{binary[1]}: a model can hold only one KenLM binary model: give the others as ARPA text")
    if isinstance(files.phrase_table, str | os.PathLike) and os.path.isfile(files.phrase_table):
        next(read_phrase_pairs(Lines(files.phrase_table, encoding)), None)  # Refuse another kind of file at once.
    return GivenModels(
        language_models=[read_arpa(source, encoding) for source in texts],
        kenlm=KenlmModel(Path(binary[0])) if binary else None,
        lm_names=[name_of(source, "lm") for source in texts + binary],
        labeller=None if files.labeller is None else Labeller.load(files.labeller),
    )


def _log_probabilities(model: LanguageModel | KenlmModel, words: list[str]) -> Array:
    """Look up single words, in base 10. KenLM tells only whether it knows one."""
    if isinstance(model, KenlmModel):
        return np.where(model.features([word] for word in words)[:, 1] > 0, -np.inf, 0)
    ids = model.vocabulary.find_all(words)
    return np.where(ids >= 0, model.ngrams.logprob[ids + 1], -np.inf)


def _expected_share(model: LanguageModel | KenlmModel, text: Sequence[str]) -> float:
    """Find the share of the running words that are not far rarer in the model than they are here."""
    counts = Counter(text)
    shares = np.array(list(counts.values())) / len(text)
    # A word that was seen once may be as rare as you like.
    least = np.where(shares * len(text) > 1.5, np.log10(shares) - _MOST_SURPRISE, -99)
    return float(shares[_log_probabilities(model, list(counts)) > least].sum())


def _check_language_model(model: LanguageModel | KenlmModel, name: str, shards: Shards) -> None:
    source, target = (
        [word for words in side for word in words if any(map(str.isalpha, word))] for side in sampled_sides(shards)
    )
    if not target or (share := _expected_share(model, target)) >= _LEAST_EXPECTED:
        return
    others = {
        "a model of the source language, and not of the target's": [word.lower() for word in source],
        "a model of lower-cased text, which the target is not": [word.lower() for word in target],
        "a model of text in capitals, which the target is not": [word.upper() for word in target],
    }
    shares = {kind: _expected_share(model, text) for kind, text in others.items() if text}
    kind = max(shares, key=shares.__getitem__)
    if shares[kind] < max(2 * share, _LEAST_EXPECTED / 5):
        kind = "a model of another language, or of text that is tokenised differently"
    lacking = f"{1 - share:.0%} of the target's words are unknown or very rare in this language model"
    log.warning("%s: %s: it looks like %s", name, lacking, kind)


def check_given(given: GivenModels, inputs: Inputs, job: Job) -> None:
    """Warn of a language model of other text. Refuse phrases that changed on resuming, and roles that nothing gives."""
    models: Sequence[LanguageModel | KenlmModel] = [*given.language_models, *filter(None, [given.kenlm])]
    with job.timer.stage("checking"):
        for name, model in zip(given.lm_names, models):
            _check_language_model(model, name, inputs.shards)
    table = given.phrases
    checksums = table and _checksums([*table.patterns, *table.targets, table.features])
    check_unchanged(job, names.GIVEN_PHRASES, {"the phrase table": checksums})
    needs_roles = inputs.shards.recipe.role_labels != "none" and given.labeller is None
    if (
        needs_roles
        and inputs.development
        and any(tree.frames is None for tree in inputs.development.versions[0].parsed)
    ):
        advice = f"give {spelt('dev_roles')} or {spelt('labeller')}"
        raise TtsError(f"the development trees have no semantic roles: {advice}")


def _has_moses_escapes(words: Iterable[str]) -> bool:
    """Tell whether more words have an escape than have a character that Moses would have escaped."""
    return sum(1 if MOSES_ESCAPE.search(word) else -(with_moses_escapes(word) != word) for word in words) > 0


def _respelt(vocabulary: Vocabulary, corpus: Collection[str]) -> Vocabulary:
    """Spell each word as the corpus does, or else by the corpus's habit. Each keeps its number."""
    taken, is_escaped, words = set(vocabulary.strings), _has_moses_escapes(corpus), []
    for word in vocabulary.strings:
        spelling = word if word == PHRASE or word in SPECIAL_WORDS else known_spelling(word, corpus.__contains__)
        if is_escaped and spelling not in corpus and word not in SPECIAL_WORDS:
            spelling = with_moses_escapes(without_moses_escapes(word))
        words.append(word if spelling in taken else spelling)
        taken.add(spelling)
    return Vocabulary(words)


def _share_in(vocabulary: Vocabulary, corpus: Collection[str]) -> float:
    return sum(word in corpus for word in vocabulary.strings) / max(len(vocabulary), 1)


def in_corpus_spelling(given: GivenModels, shards: Shards) -> GivenModels:
    """Respell the models' words. Moses's tools escape `'` as `&apos;`, and a corpus may or may not do so."""
    phrases = given.phrases
    if not given.language_models and phrases is None:
        return given
    targets = {word for shard in shards for word in shards.targets(shard).strings}
    if phrases is not None:
        sources = {word for shard in shards for word in shards.sources(shard).strings}
        phrases = replace(phrases, symbols=_respelt(phrases.symbols, sources), words=_respelt(phrases.words, targets))
        sides = (phrases.symbols, sources, targets), (phrases.words, targets, sources)
        if all(_share_in(words, other) > _share_in(words, same) for words, same, other in sides):
            log.warning("the phrase table looks reversed: its source phrases are in the target's language")
    models = [LanguageModel(_respelt(lm.vocabulary, targets), lm.ngrams, lm.rest_costs) for lm in given.language_models]
    return given._replace(language_models=models, phrases=phrases)
