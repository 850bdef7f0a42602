"""The steps that raw lines take before and after a search that knows only trees."""

import heapq
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from operator import attrgetter, methodcaller
from typing import NamedTuple, TypeVar

from tts_kernels.signals import HeldSignals
from tts_torch.decoding.finished_candidates import finished_candidates
from tts_torch.decoding.line_steps import LineSteps, Parsed, Searched, SummarisingSteps, Summary, Ways
from tts_torch.decoding.results.doubts import proofreader_of
from tts_torch.decoding.results.line_translation import LineTranslation, model_sentence
from tts_torch.decoding.results.translation import Translation
from tts_torch.decoding.search.decoded import Decoded
from tts_torch.formats.glossary import Term
from tts_torch.formats.kinds import read_input_texts
from tts_torch.formats.lines import Lines
from tts_torch.formats.path_lists import can_only_be_a_path
from tts_torch.options import DecodingOptions, checked_patterns
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.batching import within_budget
from tts_torch.runtime.deputies import Deputy
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.launch import processes_on_machine
from tts_torch.runtime.parallel import read_ahead, thread_count
from tts_torch.runtime.progress import log
from tts_torch.runtime.resources import memory_budget
from tts_torch.system.scorers.interface import Texts
from tts_torch.system.system import System
from tts_torch.text.analysis import Line
from tts_torch.text.finishing import Finisher
from tts_torch.text.line_reader import LineReader
from tts_torch.text.restoring import Finished
from tts_torch.text.terms import RawTerms
from tts_torch.trees.flat import NO_PARSER
from tts_torch.trees.tree import Tree

LONG_INPUT = 1_000_000  # characters, whose Python work takes several times as long as starting a worker process
_BATCH_SIZE, _LINE_COST = 20_000, 20  # characters in a batch, and those that each line counts for beside its text
_MOST_DEPUTIES = 8  # More would wait for this process.
_DEPUTY_BYTES, _PARSING_DEPUTY_BYTES = 300 << 20, 900 << 20
_Cut = TypeVar("_Cut")


def raw_lines(source: Source, encoding: str | None) -> Iterator[str]:
    """Read the texts of a file or a list. A lone string is a text, unless it is a path or can only be one."""
    if isinstance(source, str) and source != "-" and not os.path.exists(source):
        if can_only_be_a_path(source):
            raise TtsError(f"{source}: cannot read it: No such file or directory; if it is a text, give it in a list")
        source = [source]
    lines = Lines(source, encoding)
    if isinstance(source, str | os.PathLike):
        yield from (line for _, line in read_input_texts(lines))
        return
    for number, line in enumerate(source, 1):
        if not isinstance(line, str):
            raise TtsError(f"<input>:{number}: the model translates raw text, but this is a {type(line).__name__}")
        yield line.removesuffix("\n")


def best_combinations(lists: Sequence[Sequence[Translation]], count: int) -> list[list[Translation]]:
    """The `count` best ways to take one from each list, by their summed scores."""
    if len(lists) == 1:
        return [[option] for option in lists[0][:count]]
    scores, steps = [0.0], []
    for options in lists:
        # Both are sorted, so the i-th so far can reach only the first count / i options.
        ways = (
            (score + option.score, rank, option)
            for rank, score in enumerate(scores)
            for option in options[: count // (rank + 1)]
        )
        steps.append(heapq.nlargest(count, ways, lambda way: way[0]))
        scores = [score for score, _, _ in steps[-1]]

    def traced(rank: int) -> list[Translation]:
        chosen = []
        for step in reversed(steps):
            _, rank, option = step[rank]
            chosen.append(option)
        return chosen[::-1]

    return list(map(traced, range(len(scores))))


def _known_size(source: Source) -> int:
    """Count an input's characters roughly, if that can be done without reading it."""
    if isinstance(source, str | os.PathLike):
        return os.stat(source).st_size if os.path.isfile(source) else 0  # noqa: PTH116
    return sum(len(text) for text in source if isinstance(text, str)) if isinstance(source, list | tuple) else 0


def _deputies_wanted(options: DecodingOptions, parser: str) -> int:
    """Choose how many worker processes a long input gets."""
    threads = thread_count(options.threads)
    if threads == 1 or options.batch_size == 1:
        return 0
    each = _DEPUTY_BYTES if parser == NO_PARSER else _PARSING_DEPUTY_BYTES
    return min(threads, _MOST_DEPUTIES, memory_budget(None) // (each * processes_on_machine()))


class _Waiting(NamedTuple):
    """A line whose trees have gone to the search."""

    number: int
    text: str
    sizes: list[int]  # the sentences in each reading
    deputy: Deputy[SummarisingSteps] | None  # which parsed it, and so will finish it
    ends_batch: bool


_Batch = list[tuple[_Waiting, Ways[Translation]]]


def _each(cut: Callable[[Translation], _Cut], ways: Ways[Translation]) -> Ways[_Cut]:
    return [[list(map(cut, way)) for way in reading] for reading in ways]


def _searched(line: _Waiting, ways: Ways[Translation]) -> Searched:
    return Searched(line.number, line.text, _each(model_sentence, ways))


def _made_again(steps: LineSteps, text: str, reading: int, parts: Sequence[Translation]) -> tuple[Line, Finished]:
    line = steps.readings(text)[reading]
    return line, steps.finisher.finish(line, list(map(model_sentence, parts)))


class RawLines:
    """One job's way with raw text. A long input's batches go to worker processes, once those are ready."""

    def __init__(self, system: System, terms: Iterable[Term], options: DecodingOptions) -> None:
        conventions, self._system, self._options = system.conventions, system, options
        raw_terms = RawTerms(conventions, terms)
        self.terms = raw_terms.terms  # in the model's words
        as_typed = system.recipe.copy_numbers if options.copy_numbers is None else options.copy_numbers
        reader = LineReader(conventions, checked_patterns(options.protect or ()), as_typed, system.templates.symbols)
        self._steps = LineSteps(reader, options.parser or system.recipe.parser, Finisher(conventions, raw_terms))
        self._deputies: deque[Deputy[SummarisingSteps]] = deque()
        self._waiting: deque[_Waiting] = deque()
        self._lead = 0  # batches that are begun ahead of the one in hand, so that no deputy waits

    def _start_deputies(self) -> None:
        steps = self._steps
        for _ in range(_deputies_wanted(self._options, steps.parser)):
            tool = SummarisingSteps(steps.reader, steps.parser, steps.finisher, proofreader_of(self._system))
            self._deputies.append(Deputy(tool))
            self._deputies[-1].start(LineSteps.load)

    def _next_deputy(self) -> Deputy[SummarisingSteps] | None:
        for _ in range(len(self._deputies)):
            self._deputies.rotate()
            if self._deputies[0].is_ready:
                self._lead = 2 * len(self._deputies) + 2
                return self._deputies[0]
        return None

    def _begin_parsing(
        self, source: Source
    ) -> Iterator[tuple[int, list[str], Deputy[SummarisingSteps] | None, Callable[[], list[Parsed]]]]:
        """Give each batch's first number, its lines, its deputy, and a function that gives them parsed."""
        lines, number, size, is_long = raw_lines(source, self._options.encoding), 0, _known_size(source), False
        for texts in within_budget(lines, lambda text: len(text) + _LINE_COST, _BATCH_SIZE, self._options.batch_size):
            if not is_long and size >= LONG_INPUT:
                is_long = True
                self._start_deputies()
            job, deputy = methodcaller("parse", number, texts), self._next_deputy()
            yield number, texts, deputy, deputy.begin(job) if deputy else partial(job, self._steps)
            number, size = number + len(texts), size + sum(map(len, texts))

    def parse(self, source: Source) -> Iterator[Tree | None]:
        """Give a tree for each sentence. A line with no sentence gets None, so that it is answered too."""
        has_warned = False
        for first, texts, deputy, parsed in read_ahead(self._begin_parsing(source), lambda: self._lead):
            for number, (text, (readings, warning)) in enumerate(zip(texts, parsed()), first):
                if warning and not has_warned:
                    log.warning("%s", warning)
                    has_warned = True
                ends_batch = deputy is None or number + 1 == first + len(texts)
                self._waiting.append(_Waiting(number, text, list(map(len, readings)), deputy, ends_batch))
                for trees in readings:
                    yield from trees if trees else [None]

    def finish_candidates(self, decoded: Decoded) -> Texts:
        return finished_candidates(decoded, self._steps.readings, self._steps.finisher)

    def _with_ways(self, lists: Iterator[list[Translation]]) -> Iterator[tuple[_Waiting, Ways[Translation]]]:
        for first in lists:
            line = self._waiting.popleft()
            rest = chain([first], lists)
            readings = (list(islice(rest, size or 1))[:size] for size in line.sizes)
            yield line, [best_combinations(sentences, self._options.nbest) for sentences in readings]

    def _finish_here(self, batch: _Batch) -> Iterator[list[Translation]]:
        for line, ways in batch:
            choices = self._steps.finish(_searched(line, ways))
            yield [LineTranslation(one.line, ways[one.reading][one.way], one.finished) for one in choices]

    def _from_summaries(
        self, batch: _Batch, summaries: Callable[[], list[list[Summary]]]
    ) -> Iterator[list[Translation]]:
        for (line, ways), choices in zip(batch, summaries()):
            translations: list[Translation] = []
            for reading, way, text, notes in choices:
                remake = partial(_made_again, self._steps, line.text, reading, ways[reading][way])
                translations.append(LineTranslation.summarised(line.text, ways[reading][way], text, notes, remake))
            yield translations

    def _begin_finishing(self, batch: _Batch) -> Iterator[list[Translation]]:
        if (deputy := batch[0][0].deputy) is None:
            return self._finish_here(batch)
        lines = [(_searched(line, ways), _each(attrgetter("_linked"), ways)) for line, ways in batch]
        return self._from_summaries(batch, deputy.begin(methodcaller("summarise", lines)))

    def finish(self, lists: Iterator[list[Translation]]) -> Iterator[list[Translation]]:
        """Join the lists of the trees that `parse` gave into each line's distinct finished texts, best first."""
        batches = within_budget(self._with_ways(lists), lambda entry: entry[0].ends_batch, 1, None)
        try:
            for translations in read_ahead(map(self._begin_finishing, batches), lambda: self._lead):
                yield from translations
        finally:
            with HeldSignals():
                for deputy in self._deputies:
                    deputy.end()
