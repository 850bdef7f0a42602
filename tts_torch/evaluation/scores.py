"""BLEU and chrF with their intervals, from sacrebleu."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from sacrebleu.metrics import BLEU, CHRF

from tts_torch.progress import log

RESAMPLES = 1000
_UNSPACED = re.compile("[\u0e00-\u0eff\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff]")
_LONGEST_MEAN_WORD = 3.0  # characters; segmented Chinese and Japanese have about 1.5


class Score(NamedTuple):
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


def make_metric(
    metric: str,
    texts: Sequence[Sequence[str]],
    tokenize: str = "auto",
    order: int | None = None,
    lowercase: bool = False,
) -> Any:
    """`texts` are all the hypotheses and references, which `auto` looks at."""
    if metric == "chrf":
        return CHRF(char_order=order or CHRF.CHAR_ORDER, lowercase=lowercase)
    if tokenize in ("auto", "none", "13a", "intl") and any(map(is_unsegmented, texts)):
        outcome = (
            "so this is character BLEU" if tokenize == "auto" else "so word BLEU will be near zero: try --tokenize char"
        )
        log.warning("the text has no spaces between its words, %s", outcome)
        tokenize = "char" if tokenize == "auto" else tokenize
    return BLEU(
        tokenize="none" if tokenize == "auto" else tokenize, max_ngram_order=order or 4, lowercase=lowercase, force=True
    )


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
