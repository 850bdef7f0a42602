"""Cutting a pair into sentences and aligning them. That depends on the pair and on the trained model alone."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_torch.alignment.one_pair import align_pair
from tts_torch.decoding.learning.drafts import Change, Draft
from tts_torch.decoding.learning.lexicon import Lexicon
from tts_torch.system.memory.pairs import SURE, AlignedSentence
from tts_torch.system.system import System
from tts_torch.templates.fitting import Fitter
from tts_torch.trees.flat import NO_PARSER, flat_tree
from tts_torch.trees.tree import Tree, escaped, unescape

Span = tuple[int, int]
_LONGEST = 200  # words on either side of a pair of sentences that is aligned
_WIDEST_RATIO, _SLACK = 4.0, 3  # Beyond this ratio of words, each side with some added, a pair gives no templates.
_LONGEST_NAME = 4  # words. A longer sentence that is its own translation was probably left untranslated.
_PINNED, _BARRED = 1e9, 1e-9  # the ratios of a pinned word with its partner, and with any other word
_DRAFTED, _CHANGED = 0.3, 100.0  # the chance of a translation that the draft has; the ratio of a lone change
_COMMONEST_TERM = 2e-3  # A change to a more frequent word is one of grammar, which holds only in its sentence.
_AGREEMENTS = (0.35, 0.75)  # with the rest of the draft, between which a change comes to count as a correction


class SentencePair(NamedTuple):
    """Two sentences in the model's words, and where each word is in its text."""

    tree: Tree
    target: list[str]
    source_spans: Sequence[Span] = ()
    target_spans: Sequence[Span] = ()
    pins: Sequence[int] = ()  # as in an Example
    links: Sequence[int] = ()  # any that were given, as source, target, source, target...

    @property
    def gives_templates(self) -> bool:
        shorter, longer = sorted([len(self.tree.words), len(self.target)])
        is_copy = shorter > _LONGEST_NAME and "".join(self.tree.words).lower() == "".join(self.target).lower()
        return longer <= min(_LONGEST, _WIDEST_RATIO * (shorter + _SLACK)) and not is_copy


def _spaced(words: Sequence[str]) -> list[Span]:
    return [(end - len(word) - 1, end - 1) for word, end in zip(words, accumulate(len(word) + 1 for word in words))]


def _pin(ratios: Array, pins: Sequence[int]) -> None:
    """Let pinned words be linked to their partners alone."""
    ratios[[i for i in pins[::2] if i >= 0]] = ratios[:, [j for j in pins[1::2] if j >= 0]] = _BARRED
    for i, j in zip(pins[::2], pins[1::2]):
        if min(i, j) >= 0:
            ratios[i, j] = _PINNED


def _corrections(size: int, links: Sequence[int], changes: Sequence[Change], frequency: Array) -> list[int]:
    """Say how surely each source word's translation is a corrected term, from 0 to SURE."""
    corrections = [0] * size
    for sources, targets, agreement in changes:
        strength = round(SURE * float(np.interp(agreement, _AGREEMENTS, (0, 1))))
        for i, j in zip(links[::3], links[1::3]) if strength else ():
            if j in targets and i in sources and frequency[j] < _COMMONEST_TERM:
                corrections[i] = strength
    return corrections


class Lessons:
    """A trained model's way of reading and aligning new pairs."""

    def __init__(self, system: System) -> None:
        self._conventions, self._lexicon = system.conventions if system.text else None, Lexicon(system)
        self._fitted = Fitter(system.templates, lowercase=system.recipe.case == "lower", respell=system.text is None)

    def tree_key(self, tree: Tree) -> str:
        """Give the form in which a tree is looked up, which is the `source` of its translations."""
        return " ".join(map(unescape, self._fitted(tree).words))

    def sentence_pairs(self, texts: Sequence[tuple[str, str]], parser: str = NO_PARSER) -> list[list[SentencePair]]:
        """Cut pairs of raw texts into sentences, or for a model of trees, keys and targets into words."""
        if self._conventions is None:
            sides = ((source.split(" "), target.split(" ")) for source, target in texts)
            return [
                [SentencePair(flat_tree(escaped(one)), other, _spaced(one), _spaced(other))] for one, other in sides
            ]
        from tts_torch.text.examples import located_examples  # A model of trees never waits for the libraries of text.

        located = located_examples(self._conventions, texts, parser)
        return [
            [SentencePair(one.tree, one.target, left, right, one.pins) for one, left, right in found]
            for found in located
        ]

    def _ratios(self, source: Sequence[str], target: Sequence[str], draft: Draft, changes: Sequence[Change]) -> Array:
        ratios, frequency = self._lexicon.ratios(source, target), self._lexicon.frequencies(target)
        drafted: dict[str, list[int]] = {}
        for word, linked in zip(*draft):
            drafted.setdefault(word.lower(), []).extend(linked)
        for j, word in enumerate(target):
            for i in drafted.get(word.lower(), ()):
                ratios[i, j] = max(ratios[i, j], _DRAFTED / frequency[j])
        for sources, targets, agreement in changes:
            for i in sources:
                for j in targets:
                    ratios[i, j] = max(ratios[i, j], min(_CHANGED, _DRAFTED / frequency[j]) * agreement**2)
        return ratios

    def aligned(self, pair: SentencePair, draft: Draft) -> AlignedSentence:
        """Align two sentences, unless they are too long. A piece with no partner is kept out of all templates."""
        source, target = list(self._fitted(pair.tree).words), list(pair.target)
        changes = list(draft.changes(target))
        links = [end for link in sorted(set(zip(pair.links[::2], pair.links[1::2]))) for end in (*link, SURE)]
        if not links and max(len(source), len(target)) <= _LONGEST:
            _pin(ratios := self._ratios(source, target, draft, changes), pair.pins)
            found, chances = align_pair(ratios)
            links = np.column_stack([found, np.rint(chances * SURE).astype(np.int64)]).ravel().tolist()
        familiarity = list(map(self._lexicon.familiarity, source))
        corrections = _corrections(len(source), links, changes, self._lexicon.frequencies(target))
        for i, j in zip(pair.pins[::2], pair.pins[1::2]):
            if j < 0:
                source[i] = ""
            elif i < 0:
                target[j] = ""
        return AlignedSentence(" ".join(source), " ".join(target), links, familiarity, corrections)


def lessons_of(system: System) -> Lessons:
    """Give the lessons of a system's table. They are kept with it, for the words that they have looked up."""
    kept = vars(system.templates)
    return kept.get("lessons") or kept.setdefault("lessons", Lessons(system))
