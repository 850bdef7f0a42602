"""The steps that raw lines take before and after a search that knows only trees."""

import heapq
import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from tts_torch.decoding.finished_candidates import finished_candidates
from tts_torch.decoding.results.line_translation import LineTranslation, model_sentence
from tts_torch.decoding.results.translation import Translation
from tts_torch.decoding.search.decoded import Decoded
from tts_torch.formats.glossary import Term
from tts_torch.formats.kinds import read_input_texts
from tts_torch.formats.lines import Lines
from tts_torch.formats.path_lists import can_only_be_a_path
from tts_torch.formats.plain import PARSER_BATCH
from tts_torch.options import DecodingOptions, checked_patterns
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.batching import within_budget
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log
from tts_torch.system.scorers.interface import Texts
from tts_torch.system.system import System
from tts_torch.text.analysis import Line, parse_sentences
from tts_torch.text.finishing import Finisher
from tts_torch.text.line_reader import LineReader
from tts_torch.text.terms import RawTerms
from tts_torch.trees.tree import Tree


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


class RawLines:
    """One job's way with raw text: the model's conventions, and the job's glossary and parser."""

    def __init__(self, system: System, terms: Iterable[Term], options: DecodingOptions) -> None:
        self._conventions, self._options = system.conventions, options
        self._parser, self._terms = options.parser or system.recipe.parser, RawTerms(system.conventions, terms)
        self.terms = self._terms.terms  # in the model's words
        self._finisher = Finisher(system.conventions, self._terms)
        as_typed = system.recipe.copy_numbers if options.copy_numbers is None else options.copy_numbers
        protect = checked_patterns(options.protect or ())
        self._reader = LineReader(system.conventions, protect, as_typed, system.templates.symbols)

    def analyse(self, source: Source) -> Iterator[Line]:
        """Cut each line into tokens and sentences, and mask what must come through untouched."""
        for text in raw_lines(source, self._options.encoding):
            yield from self._readings(text)

    def _readings(self, text: str) -> Iterator[Line]:
        return map(self._terms.unmasked, self._reader.readings(text))

    def parse(self, lines: Iterable[Line]) -> Iterator[Tree | None]:
        """Give a tree for each sentence. A line with no sentence gets None, so that it is answered too."""
        for batch in within_budget(
            lines, lambda line: len(line.sentences) or 1, PARSER_BATCH, self._options.batch_size
        ):
            trees = iter(parse_sentences([(line, one) for line in batch for one in line.sentences], self._parser))
            for line in batch:
                yield from islice(trees, len(line.sentences)) if line.sentences else [None]

    def finish_candidates(self, decoded: Decoded) -> Texts:
        return finished_candidates(decoded, self._readings, self._finisher)

    def finish(self, lines: Iterator[Line], lists: Iterator[list[Translation]]) -> Iterator[list[Translation]]:
        """Give each line's distinct finished texts, best first. Of a line with two readings, one is chosen."""
        readings, has_warned = self._finish_readings(lines, lists), False
        for line, translations in readings:
            if line.warning and not has_warned:
                log.warning("%s", line.warning)
                has_warned = True
            if line.has_second_reading:
                second, others = next(readings)
                kept = [one for one in translations if self._reader.keeps_wholes(second, one.text)]
                translations = kept if kept and kept[0] is translations[0] else others
            yield translations

    def _finish_readings(
        self, lines: Iterator[Line], lists: Iterator[list[Translation]]
    ) -> Iterator[tuple[Line, list[Translation]]]:
        """Join the lists of each reading's sentences."""
        for first, line in zip(lists, lines):  # The lists go first, as it is they that pass on an error in the input.
            sentences = [first, *islice(lists, len(line.sentences) - 1)] if line.sentences else []
            distinct: dict[str, Translation] = {}
            for parts in best_combinations(sentences, self._options.nbest):
                finished = self._finisher.finish(line, list(map(model_sentence, parts)))
                if finished.is_copy:
                    log.warning("a line is left untranslated, as its markup could not be kept: %.60r", finished.text)
                distinct.setdefault(finished.text, LineTranslation(line, parts, finished))
            yield line, list(distinct.values())
