"""Whether the training pairs are parallel, and cut into words."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged
from tts_torch.alignment.lexicon import learned_support
from tts_torch.alignment.offsets import convincing_gain, describe, misplaced
from tts_torch.formats.scripts import IDEOGRAPHS, KANA, UNSPACED_ALPHABETS, is_raw, is_unsegmented
from tts_torch.runtime.errors import spelt
from tts_torch.runtime.progress import log
from tts_torch.runtime.vocabulary import Sentences
from tts_torch.training.work.shards import Shards
from tts_torch.tuning.overlap import pair_hashes

_SAMPLE = 500  # lines
_MOST_CHARACTERS = 400  # of a raw text
_LETTER = rf"[^\W{IDEOGRAPHS}{KANA}{UNSPACED_ALPHABETS}]"
_ROUGH_WORD = re.compile(rf"({_LETTER}{{1,5}}|[{KANA}{UNSPACED_ALPHABETS}]{{1,2}}|\S)(?:(?<={_LETTER}){_LETTER}*)?")
_MOST_RAW, _MOST_COPIED = 0.3, 0.9  # shares of the lines
_FEWEST_COPIED = 10  # A few names or codes may rightly be the same on both sides.


def rough_words(texts: Iterable[str]) -> Ragged:
    """Cut texts into stems, marks and characters, which serve in any language and cost far less than tokenising."""
    return Sentences.of([_ROUGH_WORD.findall(text[:_MOST_CHARACTERS].lower()) for text in texts]).rows


def check_parallel(
    name: str, parts: Iterable[tuple[Ragged, Ragged]], place: Callable[[int], str] | None = None
) -> None:
    """Warn if the shards' sources and targets are not parallel. `place` gives the file and line of a pair."""
    supports = np.hstack([learned_support(*part) for part in parts])
    count = supports.shape[1]
    if stretches := misplaced(supports, convincing_gain(count)):
        where = place(stretches[0].start) if place else f"{name}:{stretches[0].start + 1}"
        log.warning("%s: the two sides are not parallel: %s", where, describe(stretches, count))


def sampled_sides(shards: Shards) -> Iterator[list[list[str]]]:
    """Take some lines from the middle shard: their source words, and then their target words."""
    for strings, rows in shards.lines(len(shards) // 2):
        yield Sentences(strings, rows.take(np.arange(0, rows.rows, rows.rows // _SAMPLE + 1))).lists()


def _share(flags: Sequence[bool]) -> float:
    return sum(flags) / max(len(flags), 1)


def check_given_words(shards: Shards, trees_name: str, target_name: str) -> None:
    """Warn of what is wrong with a corpus of trees, whose words are the user's."""
    sources, targets = (list(map(" ".join, side)) for side in sampled_sides(shards))
    raw = f"{spelt('source')} and {spelt('target')}, and {spelt('languages')}"
    advice = f"tokenise it, or have that done by giving raw text with {raw}"
    for name, texts in ((trees_name, sources), (target_name, targets)):
        if is_unsegmented(texts):
            log.warning("%s: the text is not segmented: it has no spaces between its words: %s", name, advice)
            return
    if is_raw(targets) and _share([is_raw([text]) for text in targets if text]) > _MOST_RAW:
        log.warning("%s: the text is not tokenised: commas and stops cling to its words: %s", target_name, advice)
    copied = [left.lower() == right.lower() for left, right in zip(sources, targets) if right]
    if len(copied) >= _FEWEST_COPIED and _share(copied) > _MOST_COPIED:
        log.warning("%s: it has the same text as %s, and not its translation", target_name, trees_name)
    check_parallel(target_name, ((left.rows, right.rows) for left, right in map(shards.lines, shards)))


def check_made_words(shards: Shards, name: str, languages: Sequence[str]) -> None:
    """Warn if raw text was not cut into words, since the wrong language brings the wrong tokeniser."""
    for side, language, lines in zip(("source", "target"), languages, sampled_sides(shards)):
        if is_unsegmented(list(map(" ".join, lines))):
            cause = f"the {side} is not segmented: it has no spaces, which the tokeniser for {language} needs"
            log.warning(f"%s: %s: are the codes in {spelt('languages')} right, and in the right order?", name, cause)


def seen_pairs(shards: Shards) -> Array:
    """Hash the training pairs, so that tuning will know them: uint32, sorted and distinct."""
    return np.unique(np.concatenate([pair_hashes(shards.sources(shard), shards.targets(shard)) for shard in shards]))
