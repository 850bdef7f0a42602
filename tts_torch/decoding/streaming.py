"""Raw lines through a search that knows only trees."""

import heapq
import os
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice

from tts_torch.decoding.results.line_translation import LineTranslation
from tts_torch.decoding.results.translation import Translation
from tts_torch.formats.lines import Lines, refuse_file_names
from tts_torch.formats.plain import PARSER_BATCH
from tts_torch.formats.sentences import read_input_texts
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.batching import within_budget
from tts_torch.runtime.errors import TtsError
from tts_torch.text.analysis import Line
from tts_torch.text.conventions import Conventions
from tts_torch.text.parsing import parse_sentences
from tts_torch.text.terms import RawTerms
from tts_torch.trees.tree import Tree

Search = Callable[[Iterable[Tree | None]], Iterator[list[Translation]]]
_FILE_NAME = re.compile(r"-|\S*[/\\]\S*|[^\n]*\w\.[A-Za-z]\w{0,4}")


def raw_lines(source: Source, encoding: str | None) -> Iterator[str]:
    """A lone string is a text, unless it is or looks like the name of a file."""
    if isinstance(source, str) and not os.path.exists(source) and not _FILE_NAME.fullmatch(source):
        source = [source]
    lines = Lines(source, encoding)
    if isinstance(source, str | os.PathLike):
        yield from (line for _, line in read_input_texts(lines))
        return
    refuse_file_names(source, "input")
    for number, line in enumerate(source, 1):
        if not isinstance(line, str):
            raise TtsError(f"<input>:{number}: the model translates raw text, but this is a {type(line).__name__}")
        yield line.removesuffix("\n")


def best_combinations(lists: Sequence[Sequence[Translation]], count: int) -> list[list[Translation]]:
    """The `count` best ways to take one from each list, by their summed scores."""
    best: list[tuple[float, list[Translation]]] = [(0.0, [])]
    for options in lists:
        # Both are sorted, so the i-th so far can reach only the first count / i options.
        pairs = (
            (score + option.score, chosen, option)
            for rank, (score, chosen) in enumerate(best, 1)
            for option in options[: count // rank]
        )
        best = [(score, [*chosen, last]) for score, chosen, last in heapq.nlargest(count, pairs, lambda pair: pair[0])]
    return [chosen for _, chosen in best]


def translate_lines(
    conventions: Conventions,
    texts: Iterable[str],
    search: Search,
    *,
    parser: str,
    terms: RawTerms,
    nbest: int,
    batch_size: int | None,
) -> Iterator[list[Translation]]:
    """Each line's distinct translations, best first. With a `batch_size` of 1, nothing is read ahead."""
    waiting: deque[Line] = deque()

    def trees() -> Iterator[Tree | None]:
        lines = (terms.unmasked(conventions.read_source(text)) for text in texts)
        for batch in within_budget(lines, lambda line: len(line.sentences) or 1, PARSER_BATCH, batch_size):
            parsed = iter(parse_sentences([(line, one) for line in batch for one in line.sentences], parser))
            for line in batch:
                waiting.append(line)
                yield from islice(parsed, len(line.sentences)) if line.sentences else [None]  # So it is answered too.

    lists = search(trees())
    for first in lists:
        line = waiting.popleft()
        own = list(chain([first], islice(lists, len(line.sentences) - 1))) if line.sentences else []
        distinct: dict[str, Translation] = {}
        for parts in best_combinations(own, nbest):
            translation = LineTranslation(conventions, line, parts, terms)
            distinct.setdefault(translation.text, translation)
        yield list(distinct.values())
