"""Dropping the pairs that would teach the model nothing, or something false."""

import unicodedata
from collections import defaultdict
from statistics import median

from tts_torch.errors import TtsError
from tts_torch.formats.bitext import Bitext
from tts_torch.progress import log

_WIDEST_RATIO = 3.0  # of lengths, against the corpus's usual ratio
_SLACK = 10  # characters added to both sides, since a short text's ratio says little


def _comparable(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def clean_pairs(bitext: Bitext) -> list[tuple[str, str]]:
    """The pairs to learn from. The log counts the others, by cause."""
    dropped: dict[str, list[int]] = defaultdict(list)
    pairs, total = [], 0
    for pair in bitext.pairs:
        source, target = map(_comparable, pair[:2])
        total += 1
        if not source or not target:
            dropped["empty"].append(pair.line)
        elif source == target:
            dropped["untranslated"].append(pair.line)
        else:
            pairs.append((pair, len(source), len(target)))
    usual, kept = median([target / source for _, source, target in pairs] or [1]), []
    for pair, source_length, target_length in pairs:
        ratio = (target_length / usual + _SLACK) / (source_length + _SLACK)
        if 1 / _WIDEST_RATIO <= ratio <= _WIDEST_RATIO:
            kept.append((pair.source.strip(), pair.target.strip()))
        else:
            dropped["wildly unequal in length"].append(pair.line)
    causes = ", ".join(f"{len(lines):,} {cause} (first at line {lines[0]})" for cause, lines in dropped.items())
    if not kept:
        raise TtsError(f"{bitext.name}: no pair can be used for training: {causes or 'there is no text in it'}")
    if dropped:
        log.warning("%s: dropped %s of %s pairs: %s", bitext.name, f"{total - len(kept):,}", f"{total:,}", causes)
    return kept
