"""BLEU and chrF with their intervals, from sacrebleu."""

import json
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from sacrebleu.metrics import BLEU, CHRF

from tts_torch.formats.scripts import is_raw, is_unsegmented
from tts_torch.options import METRICS, TOKENIZERS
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
    tokenize: str = "auto",
    order: int | None = None,
    lowercase: bool = False,
    language: str | None = None,
) -> Any:
    """`texts` are the hypotheses and then the references, which `auto` looks at."""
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


def score(metric: Any, hypotheses: Sequence[str], references: Sequence[Sequence[str]]) -> Score:
    """The interval is the score plus and minus half the width of the middle 95% of the resampled scores."""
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
