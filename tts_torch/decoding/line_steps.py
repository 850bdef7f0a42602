"""What is done to raw lines before and after the search, as plain data that any process can run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple, TypeVar

from tts_torch.decoding.results.doubts import LinkedSentence, Proofreader
from tts_torch.decoding.results.line_notes import Proofread, line_notes
from tts_torch.runtime.notes import Note
from tts_torch.runtime.progress import log
from tts_torch.text.analysis import Line, parse_sentences
from tts_torch.text.finishing import Finisher
from tts_torch.text.line_reader import LineReader
from tts_torch.text.restoring import Finished, ModelSentence
from tts_torch.trees.tree import Tree

_Sentence = TypeVar("_Sentence")
Ways = list[list[list[_Sentence]]]  # for each reading of a line, its best ways to translate all of its sentences


class Parsed(NamedTuple):
    """What the search needs of a line."""

    readings: list[list[Tree]]  # for each reading, a tree for each sentence
    warning: str


class Searched(NamedTuple):
    """What the search made of a line."""

    number: int
    text: str
    ways: Ways[ModelSentence]


class Choice(NamedTuple):
    """A way that gives a text of its own."""

    reading: int
    way: int
    line: Line
    finished: Finished


class Summary(NamedTuple):
    """The little of a choice that most callers read."""

    reading: int
    way: int
    text: str
    notes: list[Note]


@dataclass(frozen=True)
class LineSteps:
    reader: LineReader
    parser: str
    finisher: Finisher
    _remembered: dict[int, list[Line]] = field(default_factory=dict, init=False)  # from parsing until finishing

    def readings(self, text: str) -> list[Line]:
        """Cut a line into tokens and sentences, and mask what must come through untouched."""
        return list(map(self.finisher.terms.unmasked, self.reader.readings(text)))

    def load(self) -> None:
        """Load the tokeniser and the parser."""
        line = self.reader.readings("It works.")[0]
        parse_sentences([(line, sentence) for sentence in line.sentences], self.parser)

    def parse(self, first: int, texts: Sequence[str]) -> list[Parsed]:
        """Read and parse lines, which are numbered from `first`."""
        read = list(map(self.readings, texts))
        self._remembered.update(enumerate(read, first))
        sentences = [(line, sentence) for readings in read for line in readings for sentence in line.sentences]
        trees = iter(parse_sentences(sentences, self.parser))
        return [Parsed([list(islice(trees, len(one.sentences))) for one in lines], lines[0].warning) for lines in read]

    def _distinct(self, reading: int, line: Line, searched: Searched) -> list[Choice]:
        distinct: dict[str, Choice] = {}
        for way, sentences in enumerate(searched.ways[reading]):
            finished = self.finisher.finish(line, sentences)
            if finished.is_copy:
                log.warning("a line is left untranslated, as its markup could not be kept: %.60r", finished.text)
            distinct.setdefault(finished.text, Choice(reading, way, line, finished))
        return list(distinct.values())

    def finish(self, searched: Searched) -> list[Choice]:
        """Give a line's distinct finished texts, best first. Of a line with two readings, one is chosen."""
        first, *others = self._remembered.pop(searched.number, None) or self.readings(searched.text)
        choices = self._distinct(0, first, searched)
        if not others:
            return choices
        kept = [one for one in choices if self.reader.keeps_wholes(others[0], one.finished.text)]
        return kept if kept and kept[0] is choices[0] else self._distinct(1, others[0], searched)


@dataclass(frozen=True)
class SummarisingSteps(LineSteps):
    """The steps as another process takes them. It finds the notes at once, as it does not keep the lines."""

    proofreader: Proofreader

    def _summary(self, choice: Choice, linked: Ways[LinkedSentence]) -> Summary:
        parts = [Proofread(one.source, self.proofreader.doubts(one)) for one in linked[choice.reading][choice.way]]
        return Summary(
            choice.reading, choice.way, choice.finished.text, line_notes(choice.line, parts, choice.finished)
        )

    def summarise(self, lines: Sequence[tuple[Searched, Ways[LinkedSentence]]]) -> list[list[Summary]]:
        """Finish lines, and give what is quick to send."""
        return [[self._summary(choice, linked) for choice in self.finish(line)] for line, linked in lines]
