"""One translation, and the way back to the templates that made it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import accumulate
from typing import TYPE_CHECKING, Any, NamedTuple

from tts_torch.decoding.results.confidence import UNCALIBRATED, Traced, confidence_of
from tts_torch.decoding.results.derivation import Derivation, Step, derivation_of
from tts_torch.decoding.results.doubts import Doubt, LinkedSentence, linked_sentence, proofreader_of
from tts_torch.decoding.results.explain.html import section, styled
from tts_torch.decoding.results.explain.outline import PlacedSentence, PlacedWord, outline
from tts_torch.decoding.results.explain.plain_text import explanation
from tts_torch.decoding.results.links import word_links
from tts_torch.decoding.search.decoded import Decoded
from tts_torch.runtime.notes import Note, in_order, note_on, trust_after
from tts_torch.runtime.progress import log
from tts_torch.trees.tree import unescape


@dataclass(frozen=True)
class Link:
    """A source word, and a target word that came from it. Spans count characters from 0 and leave out their end.

    Attributes:
        source_span: Where the first is in `Translation.source`.
        target_span: Where the second is in `Translation.text`.
    """

    source_span: tuple[int, int]
    target_span: tuple[int, int]


@dataclass(frozen=True)
class Word:
    """A word of a translation.

    Attributes:
        text: The word.
        span: Where it is in `Translation.text`, in characters.
        confidence: The chance that a reference translation has this word.
    """

    text: str
    span: tuple[int, int]
    confidence: float


class Annotation(NamedTuple):
    words: list[Word]
    confidence: float
    is_calibrated: bool
    heeds_notes: bool = False  # A model of format 1 or 2 keeps the confidences that it had.


def searched_words(decoded: Decoded, sentence: int) -> list[str]:
    """Give the words of a tree that has translations. A forced term is one of them, and may have spaces inside."""
    tree = decoded.trees[sentence]
    assert tree is not None  # A failed parse has no rows.
    return [word.rstrip(" ") for word in tree.words]


def _spans(words: list[str]) -> list[tuple[int, int]]:
    """Find where each word is, once they are joined by single spaces."""
    return [(end - len(word) - 1, end - 1) for word, end in zip(words, accumulate(len(word) + 1 for word in words))]


@cache
def _warn_of_no_calibration() -> None:
    log.warning("the model was never tuned on a development set, so its confidences only rank: they are not calibrated")


@dataclass
class Translation:
    """One translation of a line or a tree. That of a failed parse has an empty text and no features.

    Attributes:
        text: The finished text, or for a model of trees, the words with spaces between them.
        score: The weighted sum of the features.
        features: Each feature's value, by its name.
    """

    text: str
    score: float
    features: dict[str, float]
    _origin: tuple[Decoded, int, int] | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        return self.text

    @classmethod
    def _found(cls, text: str, score: float, origin: tuple[Decoded, int, int]) -> "Translation":
        """A translation whose features stay with the back end until they are first read."""
        translation = cls.__new__(cls)
        translation.text, translation.score, translation._origin = text, score, origin
        return translation

    if not TYPE_CHECKING:  # A type checker would take any misspelt attribute to exist.

        def __getattr__(self, name: str) -> dict[str, float]:
            if name != "features" or self._origin is None:
                raise AttributeError(f"'Translation' object has no attribute {name!r}")
            decoded, _, row = self._origin
            self.features = dict(zip(decoded.system.feature_names, decoded.features[row].tolist()))
            return self.features

    @cached_property
    def _traced(self) -> Derivation | None:
        return None if self._origin is None else derivation_of(*self._origin)

    @cached_property
    def _sentence(self) -> Traced | None:
        if self._origin is None or self._traced is None:
            return None
        links = word_links(self._origin[0]).sources_of(self._origin[2])
        return Traced(self.text.split(" ") if links else [], self.features, self._traced, links)

    @cached_property
    def _source_words(self) -> list[str]:
        return [] if self._origin is None else list(map(unescape, searched_words(*self._origin[:2])))

    @cached_property
    def _links(self) -> list[Link]:
        if self._origin is None:
            return []
        sources, links = _spans(self._source_words), word_links(self._origin[0]).sources_of(self._origin[2])
        return [Link(sources[at], span) for span, linked in zip(_spans(self.text.split(" ")), links) for at in linked]

    @cached_property
    def _annotation(self) -> Annotation:
        if self._origin is None or (traced := self._sentence) is None:
            return Annotation([], 0.0, True)
        system = self._origin[0].system
        confidence = confidence_of(system.calibration or UNCALIBRATED, system.templates, traced)
        words = list(map(Word, traced.words, _spans(traced.words), confidence.words))
        return Annotation(words, confidence.sentence, system.calibration is not None, system.negation is not None)

    @property
    def _confidences(self) -> Annotation:
        if not self._annotation.is_calibrated:
            _warn_of_no_calibration()
        return self._annotation

    @property
    def source(self) -> str:
        """The text that was translated: a raw line as it was given, or a tree's words as the model saw them."""
        return " ".join(self._source_words)

    @property
    def links(self) -> list[Link]:
        """Which source word each target word came from, in target order. A word may have several links, or none."""
        return self._links

    @property
    def words(self) -> list[Word]:
        """Each word of `text`, with its place and its confidence."""
        return self._confidences.words

    @property
    def confidence(self) -> float:
        """The share of the translation's n-grams, of one to four words, that a reference is expected to have.

        It is then lowered for each of the `notes`, as such faults matter more than their share of the n-grams.
        """
        found = self._confidences
        return found.confidence * trust_after(self.notes, self.source) if found.heeds_notes else found.confidence

    @property
    def _linked(self) -> LinkedSentence:
        assert self._origin is not None  # It is read only where there was a tree.
        return linked_sentence(*self._origin, self.text)

    @cached_property
    def _doubts(self) -> list[Doubt]:
        return [] if self._origin is None else proofreader_of(self._origin[0].system).doubts(self._linked)

    @cached_property
    def _notes(self) -> list[Note]:
        spans = _spans(self._source_words) if self._doubts else []
        return [
            note_on(self.source, (spans[words[0]][0], spans[words[-1]][1]), kind, sentence)
            for kind, words, sentence, _ in self._doubts
        ]

    @property
    def notes(self) -> list[Note]:
        """What is doubtful in the translation, in the order of the source."""
        return in_order(self._notes)

    @property
    def derivation(self) -> list[Step]:
        """The templates that were used, each before those that fill its variables."""
        return self._traced.steps if self._traced else []

    def explain(self) -> str:
        """Describe the derivation.

        Returns:
            Any notes, and then indented text with each template, the words that it covers, and its features.
        """
        return explanation(self.text, self.score, self.features, self._traced, self.notes)

    def _placed_sentences(self) -> list[PlacedSentence]:
        if (traced := self._traced) is None:
            return []
        readers = (traced.node_step[node] for node in traced.tree.tags())
        source = list(map(PlacedWord, _spans(self._source_words), readers))
        target = list(map(PlacedWord, _spans(self.text.split(" ")), traced.word_step))
        return [PlacedSentence([step.parent for step in traced.steps], source, target)]

    def _derivations(self) -> list[tuple[str, Derivation]]:
        """Give each sentence's words, as the model wrote them, and its derivation. A known line has none."""
        return [(self.text, self._traced)] if self._traced else []

    def _html_sections(self) -> list[str]:
        return [section(self.text, self.score, self.features, self._traced, self.notes)]

    def _repr_html_(self) -> str:
        return styled(self._html_sections())

    def __getstate__(self) -> dict[str, Any]:
        """Give a copy its derivation, so that it does not carry the whole model to another process."""
        names = "features", "_traced", "_source_words", "_links", "_annotation", "_notes"
        traced = {name: getattr(self, name) for name in names}
        return {**vars(self), **traced, "_origin": None}


def html_sections(translation: Translation) -> list[str]:
    """One for each of its sentences, for a page that draws several translations."""
    return translation._html_sections()


def outline_of(translation: Translation, in_colour: bool) -> str:
    """Explain a translation to a person, in the words of its source and its text."""
    if not translation.source:
        return translation.explain()
    return outline(translation.source, translation.text, translation._placed_sentences(), translation.notes, in_colour)


def translations_of(decoded: Decoded) -> Iterator[list[Translation]]:
    """Each sentence's list, best first."""
    splits, texts, scores = decoded.splits.tolist(), decoded.texts(), decoded.score.tolist()
    for sentence in range(len(decoded.trees)):
        yield [
            Translation._found(texts[row], scores[row], (decoded, sentence, row))
            for row in range(splits[sentence], splits[sentence + 1])
        ] or [Translation("", 0.0, {})]
