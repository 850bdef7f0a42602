"""Scoring translations that are in files or in lists."""

import os
from collections.abc import Iterable, Sequence

from tts_torch.formats import kinds
from tts_torch.formats.lines import Lines
from tts_torch.runtime.api import public
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError
from tts_torch.tuning.evaluation import scores


def read_texts(sources: Sequence[Source], encoding: str | None) -> list[list[str]]:
    """The lines of the hypotheses and then of the others, which must be as many."""
    readers = [Lines(source, encoding, "references" if at else "hypotheses") for at, source in enumerate(sources)]
    texts = [[line for _, line in kinds.read_texts(reader)] for reader in readers]
    size = min(map(len, texts))
    for reader, lines in zip(readers, texts):
        if any(line.strip() for line in lines[size:]):
            shortest = readers[list(map(len, texts)).index(size)].name
            raise reader.error(size + 1, f"it has {len(lines)} lines, but {shortest} has {size}")
    if size == 0:
        raise TtsError(f"{readers[0].name}: there is no text in it")
    return [lines[:size] for lines in texts]


def _strings(source: Source) -> Source:
    if isinstance(source, str | os.PathLike):
        return source
    if not isinstance(source, Iterable):
        raise TtsError(f"each set of references is a path or a list of texts, not {source!r:.60}")
    items = list(source)
    for number, item in enumerate(items, 1):
        if item is None or (isinstance(item, Iterable | os.PathLike) and not isinstance(item, str)):
            advice = "join words with spaces, and give each further set of references as an argument of its own"
            raise TtsError(f"score takes lists of texts, but item {number} is of type {type(item).__name__}: {advice}")
    return list(map(str, items))


@public
def score(
    hypotheses: Source,
    references: Source,
    *more_references: Source,
    metric: str = "bleu",
    language: str | None = None,
    tokenize: str = "auto",
    order: int | None = None,
    lowercase: bool = False,
    encoding: str | None = None,
) -> scores.Score:
    """Score a corpus with sacrebleu.

    Args:
        hypotheses: A path, or a list of texts or of `Translation`s.
        references: A path or a list of texts, one for each hypothesis.
        *more_references: Each is another such set.
        metric: `bleu` or `chrf`.
        language: The code of raw text's language, for which `auto` picks sacrebleu's usual tokeniser.
        tokenize: BLEU's tokeniser. `auto` is `none` for tokenised text, `13a` for raw, and `char` if it has no spaces.
        order: The longest n-gram; by default 4 for BLEU and 6 for chrF.
        lowercase: Whether to ignore case.
        encoding: That of files which are not Unicode.

    Returns:
        The score, its 95% bootstrap interval, and sacrebleu's signature.

    Raises:
        TtsError: If the sets differ in size, or an option is bad.
    """
    if order is not None and order < 1:
        raise TtsError(f"order must be at least 1, not {order}")
    texts = read_texts(list(map(_strings, (hypotheses, references, *more_references))), encoding)
    return scores.score(scores.make_metric(metric, texts, tokenize, order, lowercase, language), texts[0], texts[1:])
