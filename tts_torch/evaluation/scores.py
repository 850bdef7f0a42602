"""BLEU and chrF with their intervals, from sacrebleu."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from sacrebleu.metrics import BLEU, CHRF

from tts_torch.errors import TtsError
from tts_torch.progress import log
from tts_torch.recipe import METRICS, TOKENIZERS

RESAMPLES = 1000
_UNSPACED = re.compile("[\u0e00-\u0eff\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff]")
_LONGEST_MEAN_WORD = 3.0  # characters; segmented Chinese and Japanese have about 1.5
_ATTACHED, _DETACHED = re.compile(r"(?m)[^\W\d]{3}(, |[.?!]$)"), re.compile(r"(?m) (, |[.，。]( |$))")
_USUAL_TOKENIZERS = {"zh": "zh", "ja": "ja-mecab", "ko": "ko-mecab"}  # sacrebleu's; it uses 13a for the rest


class Score(NamedTuple):
    """A corpus's score, from 0 to 100."""

    name: str
    score: float
    low: float  # of the 95% bootstrap interval
    high: float
    signature: str
    details: str

    def __str__(self) -> str:
        return (
            f"{self.name} = {self.score:.2f} (95%: {self.low:.2f} to {self.high:.2f}) {self.details}".rstrip()
            + f"\n{self.signature}"
        )


def is_unsegmented(lines: Sequence[str]) -> bool:
    text = " ".join(lines)
    characters = len(_UNSPACED.findall(text))
    words = sum(1 for word in text.split() if _UNSPACED.search(word))
    return 4 * characters > len(text) and characters > _LONGEST_MEAN_WORD * words


def is_raw(lines: Sequence[str]) -> bool:
    """Whether commas and final stops cling to their words, as no tokeniser leaves them."""
    text = "\n".join(lines)
    return len(_ATTACHED.findall(text)) > 2 * len(_DETACHED.findall(text))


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
        log.warning("the text has no spaces between its words, so word BLEU will be near zero: try --tokenize char")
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
    value, half = result.score, float(result._ci)  # sacrebleu shows this only inside a formatted string.
    details = ""
    if isinstance(metric, BLEU):
        details = "/".join(f"{precision:.1f}" for precision in result.precisions) + f", length ratio {result.ratio:.3f}"
    return Score(
        metric_name(metric), value, max(value - half, 0), min(value + half, 100), str(metric.get_signature()), details
    )
