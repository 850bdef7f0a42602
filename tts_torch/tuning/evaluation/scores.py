"""BLEU and chrF with their intervals, from sacrebleu, for translations in files or in lists."""

import json
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from sacrebleu.metrics import BLEU, CHRF

from tts_torch.formats import kinds
from tts_torch.formats.lines import Lines
from tts_torch.formats.scripts import is_raw, is_unsegmented
from tts_torch.options import METRICS, TOKENIZERS
from tts_torch.runtime.api import public
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log

RESAMPLES = 1000
_DIGITS = 12
_USUAL_TOKENIZERS = {"zh": "zh", "ja": "ja-mecab", "ko": "ko-mecab"}  # sacrebleu's; it uses 13a for the rest


class Score(NamedTuple):
    """A corpus's score.

    Attributes:
        name: The metric's name.
        score: Its value, from 0 to 100.
        low: The lower end of the 95% bootstrap interval.
        high: The upper end.
        signature: Sacrebleu's record of the settings.
        details: For BLEU, the n-gram precisions and the length ratio.
    """

    name: str
    score: float
    low: float
    high: float
    signature: str
    details: str

    def __str__(self) -> str:
        return (
            f"{self.name} = {self.score:.2f} (95%: {self.low:.2f} to {self.high:.2f}) {self.details}".rstrip()
            + f"\n{self.signature}"
        )


def _automatic_tokenizer(texts: Sequence[Sequence[str]], language: str | None) -> str:
    if usual := _USUAL_TOKENIZERS.get(re.split("[-_]", language or "")[0].lower()):
        return usual
    if any(map(is_unsegmented, texts)):
        log.warning("the text has no spaces between its words, so this is character BLEU")
        return "char"
    return "13a" if language or (texts and is_raw(texts[-1])) else "none"


def make_metric(
    metric: str,
    texts: Sequence[Sequence[str]],
    *,
    tokenize: str = "auto",
    order: int | None = None,
    lowercase: bool = False,
    language: str | None = None,
) -> Any:
    """Make sacrebleu's metric. `texts` are the hypotheses and then the references, which `auto` looks at."""
    for name, value, choices in (("metric", metric, METRICS), ("tokenize", tokenize, TOKENIZERS)):
        if value not in choices:
            raise TtsError(f"{name} takes {', '.join(choices)}, not {value!r}")
    if metric == "chrf":
        return CHRF(char_order=order or CHRF.CHAR_ORDER, lowercase=lowercase)
    if tokenize == "auto":
        tokenize = _automatic_tokenizer(texts, language)
    elif tokenize in ("none", "13a", "intl") and any(map(is_unsegmented, texts)):
        log.warning(
            f"the text has no spaces between its words, so word BLEU will be near zero: try {spelt('tokenize', 'char')}"
        )
    try:
        return BLEU(tokenize=tokenize, max_ngram_order=order or 4, lowercase=lowercase, force=True)
    except RuntimeError:
        raise TtsError(f"the tokeniser {tokenize} needs MeCab: install sacrebleu[{tokenize[:2]}]") from None


def metric_name(metric: Any) -> str:
    if isinstance(metric, CHRF):
        return "chrF"
    return "BLEU" if metric.max_ngram_order == 4 else f"BLEU-{metric.max_ngram_order}"


def corpus_score(metric: Any, hypotheses: Sequence[str], references: Sequence[Sequence[str]]) -> Score:
    """Score a corpus. The interval is centred on the score, and as wide as the middle 95% of the resampled ones."""
    result = metric.corpus_score(hypotheses, references, n_bootstrap=RESAMPLES)
    # Only in print does sacrebleu show the interval, and not at all for a score of 0.
    printed = json.loads(result.format(_DIGITS, signature=str(metric.get_signature()), is_json=True))
    value, half = result.score, printed.get("confidence_var", 0.0)
    details = ""
    if isinstance(metric, BLEU):
        details = "/".join(f"{precision:.1f}" for precision in result.precisions) + f", length ratio {result.ratio:.3f}"
    return Score(
        metric_name(metric), value, max(value - half, 0), min(value + half, 100), str(metric.get_signature()), details
    )


def _refuse_columns(readers: Sequence[Lines], texts: Sequence[Sequence[str]]) -> None:
    """Refuse a file with more tabs than another on most lines. Its columns may be references, ids or sources."""
    tabs = [[line.strip().count("\t") for line in lines] for lines in texts]
    fewest = list(map(min, zip(*tabs)))
    for reader, counts in zip(readers, tabs):
        with_columns = [number for number, (count, least) in enumerate(zip(counts, fewest), 1) if count > least]
        if 2 * len(with_columns) > len(fewest):
            advice = "give each set of references in a file of its own, with nothing else on its lines"
            raise reader.error(with_columns[0], f"most lines have columns, with tabs between them: {advice}")


def read_texts(sources: Sequence[Source], encoding: str | None) -> list[list[str]]:
    """Read the lines of the hypotheses and then of the others, which must be as many."""
    readers = [Lines(source, encoding, "references" if at else "hypotheses") for at, source in enumerate(sources)]
    texts = [[line for _, line in kinds.of_kind(reader, "sentences")] for reader in readers]
    size = min(map(len, texts))
    for reader, lines in zip(readers, texts):
        if any(line.strip() for line in lines[size:]):
            shortest = readers[list(map(len, texts)).index(size)].name
            raise reader.error(size + 1, f"it has {len(lines)} lines, but {shortest} has {size}")
    if size == 0:
        raise TtsError(f"{readers[0].name}: there is no text in it")
    _refuse_columns(readers, texts)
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
) -> Score:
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
    scorer = make_metric(metric, texts, tokenize=tokenize, order=order, lowercase=lowercase, language=language)
    return corpus_score(scorer, texts[0], texts[1:])
