"""Spelling the words of a given language model or phrase table as the corpus spells them."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from tts_torch.runtime.progress import log
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.lm.language_model import LanguageModel
from tts_torch.system.lm.ngrams import SPECIAL_WORDS
from tts_torch.templates.template_table import TemplateTable
from tts_torch.training.work.shards import Shards
from tts_torch.trees.graph import PHRASE
from tts_torch.trees.spelling import MOSES_ESCAPE, known_spelling, with_moses_escapes, without_moses_escapes


def _has_moses_escapes(words: Iterable[str]) -> bool:
    """Whether more words have an escape than have a character that Moses would have escaped."""
    return sum(1 if MOSES_ESCAPE.search(word) else -(with_moses_escapes(word) != word) for word in words) > 0


def _respelt(vocabulary: Vocabulary, corpus: Collection[str]) -> Vocabulary:
    """Each word keeps its number. One that the corpus lacks follows the corpus's habit."""
    taken, is_escaped, words = set(vocabulary.strings), _has_moses_escapes(corpus), []
    for word in vocabulary.strings:
        spelt = word if word == PHRASE or word in SPECIAL_WORDS else known_spelling(word, corpus.__contains__)
        if is_escaped and spelt not in corpus and word not in SPECIAL_WORDS:
            spelt = with_moses_escapes(without_moses_escapes(word))
        words.append(word if spelt in taken else spelt)
        taken.add(spelt)
    return Vocabulary(words)


def _share_in(vocabulary: Vocabulary, corpus: Collection[str]) -> float:
    return sum(word in corpus for word in vocabulary.strings) / max(len(vocabulary), 1)


def in_corpus_spelling(
    models: Sequence[LanguageModel], phrases: TemplateTable | None, shards: Shards
) -> tuple[list[LanguageModel], TemplateTable | None]:
    """Moses's tools escape `'` as `&apos;`, and a corpus may have been through them or not."""
    if not models and phrases is None:
        return [], None
    targets = {word for shard in range(len(shards)) for word in shards.targets(shard).strings}
    if phrases is not None:
        sources = {word for shard in range(len(shards)) for word in shards.sources(shard).strings}
        phrases = replace(phrases, symbols=_respelt(phrases.symbols, sources), words=_respelt(phrases.words, targets))
        sides = (phrases.symbols, sources, targets), (phrases.words, targets, sources)
        if all(_share_in(words, other) > _share_in(words, own) for words, own, other in sides):
            log.warning("the phrase table looks reversed: its source phrases are in the target's language")
    return [LanguageModel(_respelt(one.vocabulary, targets), one.ngrams, one.rest_costs) for one in models], phrases
