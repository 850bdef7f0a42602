"""What a sentence's word links show to be doubtful: a negation that is lost or added, and a word that is left out."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

from tts_kernels.layout import COPY
from tts_torch.decoding.results.links import word_links
from tts_torch.decoding.search.decoded import Decoded
from tts_torch.runtime.notes import NEGATION, OMITTED, UNKNOWN
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.system import System
from tts_torch.templates.negation import Negation, is_in_a_tag
from tts_torch.templates.negators import recognised_language
from tts_torch.templates.omission import Omissions, omissions_in
from tts_torch.templates.template_table import TemplateTable
from tts_torch.trees.tree import unescape

_ADDED = "The translation has a negation that {} does not account for, so it may say the opposite."
_REACH = 2  # words from a negator to a verb whose translation may hold it
_SHORTEST_FUSED = 3  # letters. A shorter sign is a particle, which may be there for another reason.


class Doubt(NamedTuple):
    kind: str  # of its note
    words: range  # of the source
    sentence: str | None = None  # if it is not the kind's usual one
    is_homograph: bool = False  # whether it is about a negator that can also be another word


class LinkedSentence(NamedTuple):
    """A sentence and its translation, in the model's words."""

    source: Sequence[str]
    target: Sequence[str]
    sources: Sequence[Sequence[int]]  # the source words that each target word is linked to
    copied: Collection[int]  # the source words that were copied as unknown
    terms: Collection[int]  # those that a glossary translated, for which its writer answers


@dataclass(frozen=True)
class Proofreader:
    """Finds the doubts in one model's translations."""

    negation: Negation
    omissions: Omissions
    symbols: Vocabulary
    words: Vocabulary

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Leave out the tests that `negation` has compiled, which cannot be pickled."""
        return Proofreader, (replace(self.negation), self.omissions, self.symbols, self.words)

    def doubts(self, sentence: LinkedSentence) -> list[Doubt]:
        source, is_negator = sentence.source, self.negation.is_negator
        negators = [at for at, word in enumerate(source) if is_negator(word)]
        lost = [at for at in negators if not is_in_a_tag(source, at) and not self._is_placed(sentence, at, negators)]
        words = {NEGATION: lost, UNKNOWN: sentence.copied, OMITTED: self._left_out(sentence, negators)}
        kinds = {at: kind for kind in (OMITTED, UNKNOWN, NEGATION) for at in words[kind]}  # The gravest stays.
        homographs = [at for at in lost if self.negation.is_homograph(source[at].rstrip(" "))]
        doubts = [Doubt(kind, range(at, at + 1), None, at in homographs) for at, kind in kinds.items()]
        if not negators and self._adds_a_negation(sentence):
            doubts.append(Doubt(NEGATION, range(len(source)), _ADDED))
        return doubts

    def _is_placed(self, sentence: LinkedSentence, negator: int, negators: Sequence[int]) -> bool:
        """Whether a target word bears the negator, and does not belong to another one."""
        negation = self.negation
        if negator in sentence.copied or negator in sentence.terms:
            return negator in sentence.terms
        knows_bearers = negation.is_learned or negation.target_negators
        for word, linked in zip(sentence.target, sentence.sources):
            if negator in linked:
                if not knows_bearers or negation.is_bearer(word):
                    return True
            elif negation.is_bearer(word) and not any(at in negators for at in linked):
                is_near = len(word) >= _SHORTEST_FUSED and any(abs(at - negator) <= _REACH for at in linked)
                if is_near or negation.is_sure(word):
                    return True
        return False

    def _adds_a_negation(self, sentence: LinkedSentence) -> bool:
        """Whether a negator with no link is in the translation of a source that has no word to cause one."""
        unlinked = (word for word, linked in zip(sentence.target, sentence.sources) if not linked)
        return any(map(self.negation.is_sure, unlinked)) and not any(map(self.negation.may_cause, sentence.source))

    def _left_out(self, sentence: LinkedSentence, negators: Sequence[int]) -> Iterator[int]:
        """Find the content words that have no translation, and no link but to light words."""
        source, is_light, find = sentence.source, self.omissions.is_light_word, self.words.find
        weighty = (linked for word, linked in zip(sentence.target, sentence.sources) if not is_light(find(word)))
        for at in sorted(set(range(len(source))).difference(negators, sentence.terms, sentence.copied, *weighty)):
            if self.omissions.is_content_word(symbol := self.symbols.find(source[at])):
                translations = self.words.lookup(self.omissions.translations_of(symbol))
                found = (linked for word, linked in zip(sentence.target, sentence.sources) if word in translations)
                # A translation that is linked only to another use of the word is that one's.
                if all(at not in linked and source[at] in (source[i] for i in linked) for linked in found):
                    yield at


def _negation_of(system: System) -> Negation:
    """Give what the model learned. One that was imported, or saved in format 1 or 2, gets its languages' lists."""
    if system.negation is not None:
        return Negation(**system.negation)
    sides = zip(system.languages or ("und", "und"), (system.templates.symbols, system.templates.words))
    source, target = (recognised_language(words.find) if code == "und" else code for code, words in sides)
    return Negation.from_lists(source, target)


_PROOFREADERS: WeakKeyDictionary[TemplateTable, Proofreader] = WeakKeyDictionary()


def proofreader_of(system: System) -> Proofreader:
    """Make a model's proofreader, once."""
    table = system.templates
    if (found := _PROOFREADERS.get(table)) is None:
        omissions = system.omissions or omissions_in(table)
        found = _PROOFREADERS[table] = Proofreader(_negation_of(system), omissions, table.symbols, table.words)
    return found


def linked_sentence(decoded: Decoded, sentence: int, row: int, text: str) -> LinkedSentence:
    """Cut one translation out of its batch. Its positions count the words of the tree that was searched."""
    links, tree, built_in = word_links(decoded), decoded.trees[sentence], len(decoded.system.templates)
    assert tree is not None  # A failed parse has no rows.
    sources, copied, terms = links.sources_of(row), set[int](), set[int]()
    words = links.words_of(row)
    for template, literal, linked in zip(links.template[words].tolist(), links.literal_step[words].tolist(), sources):
        for at in linked if literal >= 0 else ():
            if template != built_in + COPY or tree.words[at].endswith(" "):  # A forced term is copied, too.
                terms.add(at)
            elif any(map(str.isalpha, unescape(tree.words[at]))):
                copied.add(at)
    return LinkedSentence(tree.words, text.split(" ") if sources else [], sources, copied, terms)
