"""Turning a given pair into what a model keeps of it. That depends on the pair and on the trained model alone."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from tts_torch.alignment.one_pair import align_pair
from tts_torch.decoding.learning.lexicon import Lexicon
from tts_torch.system.memory.pairs import SURE, AlignedSentence, LearnedPair
from tts_torch.system.system import System
from tts_torch.templates.fitting import Fitter
from tts_torch.trees.flat import NO_PARSER
from tts_torch.trees.tree import Tree, escaped, unescape

Span = tuple[int, int]
_LONGEST = 200  # words on either side of a pair of sentences that is aligned
_WIDEST_RATIO, _SLACK = 4.0, 3  # Beyond this ratio of words, each side with some added, a pair gives no templates.
_LONGEST_NAME = 4  # words. A longer sentence that is its own translation was probably left untranslated.
_PINNED, _BARRED = 1e9, 1e-9  # the ratios of a pinned word with its partner, and with any other word


class SentencePair(NamedTuple):
    """Two sentences in the model's words, and where each word is in its text."""

    source: list[str]
    target: list[str]
    source_spans: list[Span]
    target_spans: list[Span]
    pins: Sequence[int] = ()  # as in an Example


def _spaced(words: Sequence[str]) -> list[Span]:
    return [(end - len(word) - 1, end - 1) for word, end in zip(words, accumulate(len(word) + 1 for word in words))]


class Lessons:
    """A trained model's way of reading and aligning new pairs."""

    def __init__(self, system: System) -> None:
        self._conventions, self._lexicon = system.conventions if system.text else None, Lexicon(system)
        self._fitted = Fitter(system.templates, lowercase=system.recipe.case == "lower", respell=system.text is None)

    def tree_key(self, tree: Tree) -> str:
        """Give the form in which a tree is looked up, which is the `source` of its translations."""
        return " ".join(map(unescape, self._fitted(tree).words))

    def sentence_pairs(self, source: str, target: str) -> list[SentencePair]:
        """Cut two raw texts into sentences, or for a model of trees, a key and a target into words."""
        if self._conventions is None:
            sources, targets = source.split(" "), target.split(" ")
            return [SentencePair(escaped(sources), targets, _spaced(sources), _spaced(targets))]
        from tts_torch.text.examples import located_examples  # A model of trees never waits for the libraries of text.

        return [
            SentencePair(list(self._fitted(example.tree).words), example.target, *spans, example.pins)
            for example, *spans in located_examples(self._conventions, source, target, NO_PARSER)
        ]

    def links(self, pair: SentencePair) -> list[int]:
        """Align two sentences, as AlignedSentence has it. Pinned words are linked to their partners alone."""
        if max(len(pair.source), len(pair.target)) > _LONGEST:
            return []
        ratios, pins = self._lexicon.ratios(pair.source, pair.target), list(zip(pair.pins[::2], pair.pins[1::2]))
        sources, targets = ([pin[side] for pin in pins if pin[side] >= 0] for side in range(2))
        ratios[sources], ratios[:, targets] = _BARRED, _BARRED
        for i, j in (pin for pin in pins if min(pin) >= 0):
            ratios[i, j] = _PINNED
        links, chances = align_pair(ratios)
        return np.column_stack([links, np.rint(chances * SURE).astype(np.int64)]).ravel().tolist()

    def _aligned(self, pair: SentencePair, links: list[int] | None = None) -> list[AlignedSentence]:
        """Align two sentences if they are fit to give templates. A piece with no partner is kept out of those."""
        source, target = list(pair.source), list(pair.target)
        shorter, longer = sorted([len(source), len(target)])
        is_copy = shorter > _LONGEST_NAME and "".join(source).lower() == "".join(target).lower()
        if longer > min(_LONGEST, _WIDEST_RATIO * (shorter + _SLACK)) or is_copy:
            return []
        for i, j in zip(pair.pins[::2], pair.pins[1::2]):
            if j < 0:
                source[i] = ""
            elif i < 0:
                target[j] = ""
        familiarity = list(map(self._lexicon.familiarity, pair.source))
        return [AlignedSentence(" ".join(source), " ".join(target), links or self.links(pair), familiarity)]

    def of_texts(self, source: str, target: str) -> LearnedPair | str:
        """Learn a pair of raw texts, or else say why it cannot be right."""
        from tts_torch.text.known_lines import key_of, placeholder_fault, shape_of

        if not (source.strip() and target.strip()):
            return f"the {'target' if source.strip() else 'source'} is empty"
        if fault := placeholder_fault(source, target):
            return fault
        sentences = [one for pair in self.sentence_pairs(source.strip(), target.strip()) for one in self._aligned(pair)]
        return LearnedPair(source, target, key_of(source), shape_of(key_of(source)), sentences)

    def of_tree(self, tree: Tree | None, target: Sequence[str], links: Sequence[int]) -> LearnedPair | str:
        """Learn a tree and its target's words, with any links that were given as source, target, source, target..."""
        if tree is None or not target:
            return "the target is empty" if tree else "the source is empty, or has no parse"
        pair = SentencePair(list(self._fitted(tree).words), list(target), [], [])
        given = [end for link in sorted(set(zip(links[::2], links[1::2]))) for end in (*link, SURE)]
        return LearnedPair(str(tree), " ".join(target), self.tree_key(tree), 0, self._aligned(pair, given))


def lessons_of(system: System) -> Lessons:
    """Give the lessons of a system's table. They are kept with it, for the words that they have looked up."""
    kept = vars(system.templates)
    return kept.get("lessons") or kept.setdefault("lessons", Lessons(system))
