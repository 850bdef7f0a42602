"""Whether a language model that was given is one of the target's text."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from tts_kernels.jit import Array
from tts_torch.runtime.progress import log
from tts_torch.system.lm.external import KenlmModel
from tts_torch.system.lm.language_model import LanguageModel
from tts_torch.training.inputs.checks import sample_of
from tts_torch.training.work.shards import Shards

_MOST_SURPRISE = 2.0  # log10; a large model knows other languages' words too, but as rare ones
_LEAST_EXPECTED = 0.5  # share of the running words


def _log_probabilities(model: LanguageModel | KenlmModel, words: list[str]) -> Array:
    """Of single words, in base 10. KenLM tells only whether it knows one."""
    if isinstance(model, KenlmModel):
        return np.where(model.features([word] for word in words)[:, 1] > 0, -np.inf, 0)
    ids = model.vocabulary.find_all(words)
    return np.where(ids >= 0, model.ngrams.logprob[ids + 1], -np.inf)


def _expected_share(model: LanguageModel | KenlmModel, text: Sequence[str]) -> float:
    """Of the running words, those that are not far rarer in the model than they are here."""
    counts = Counter(text)
    shares = np.array(list(counts.values())) / len(text)
    # A word that was seen once may be as rare as you like.
    least = np.where(shares * len(text) > 1.5, np.log10(shares) - _MOST_SURPRISE, -99)
    return float(shares[_log_probabilities(model, list(counts)) > least].sum())


def check_language_model(model: LanguageModel | KenlmModel, name: str, shards: Shards) -> None:
    source, target = (
        [word for words in sample_of(side) for word in words if any(map(str.isalpha, word))]
        for side in shards.lines(len(shards) // 2)
    )
    if not target or (share := _expected_share(model, target)) >= _LEAST_EXPECTED:
        return
    others = {
        "a model of the source language, and not of the target's": [word.lower() for word in source],
        "a model of lower-cased text, which the target is not": [word.lower() for word in target],
        "a model of text in capitals, which the target is not": [word.upper() for word in target],
    }
    shares = {kind: _expected_share(model, text) for kind, text in others.items() if text}
    kind = max(shares, key=shares.__getitem__)
    if shares[kind] < max(2 * share, _LEAST_EXPECTED / 5):
        kind = "a model of another language, or of text that is tokenised differently"
    lacking = f"{1 - share:.0%} of the target's words are unknown or very rare in this language model"
    log.warning("%s: %s: it looks like %s", name, lacking, kind)
