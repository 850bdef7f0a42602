"""Whether a development set suits a model, as the model's own translations of it show."""

import re
from collections.abc import Callable, Sequence
from itertools import chain, groupby

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import owners_of
from tts_torch.alignment import offsets
from tts_torch.decoding.search.decoder import Decoder
from tts_torch.decoding.translating import best_texts
from tts_torch.formats.corpus import DevelopmentSet, Parallel
from tts_torch.formats.lines import split_words
from tts_torch.formats.scripts import IDEOGRAPHS, KANA, is_unsegmented
from tts_torch.options import DecodingOptions
from tts_torch.runtime.progress import log
from tts_torch.runtime.vocabulary import Sentences, Vocabulary
from tts_torch.system.pretrained import without_pretrained
from tts_torch.system.system import System
from tts_torch.tuning.overlap import pair_hashes

LONGEST = 200  # words on either side; tuning decodes each sentence dozens of times
_ENOUGH_PAIRS, _ENOUGH_SHARE = 100, 0.9  # Either will do, of what is left to tune on.
_MOST_SHARED = 0.1  # Short sentences recur by themselves.
_FEWEST_WORDS = 20  # for a verdict on them
_MOST_COPIED, _LEAST_KNOWN, _LEAST_FOUND = 0.9, 0.3, 0.15
_COMMON, _ABSENT = 0.06, 0.003  # shares of the words that have a trait
_FEWEST_WITH_A_TRAIT = 10  # words that the references should have had
_TRAITS: dict[str, Callable[[str], object]] = {
    "capitals": str.istitle,
    "words with punctuation clinging to them": re.compile(r"[^\W\d]{3}[,.?!]$").search,
    "words of several characters": re.compile(f"[{IDEOGRAPHS}{KANA}]{{2}}").search,
}
_FEWEST_LINES, _LEAST_SUPPORT = 40, 0.03  # Even a model of 40 pairs gives its own references more, on average.
_GAIN_A_LINE, _LEAST_GAIN = 0.6, 6.0  # A few lines cannot give much evidence.


def _share(words: Sequence[str], test: Callable[[str], object]) -> float:
    return sum(map(bool, map(test, words))) / max(len(words), 1)


def _lettered(sentences: Sequence[Sequence[str]]) -> list[str]:
    return [word for word in chain.from_iterable(sentences) if any(map(str.isalpha, word))]


def _other_tokenization(output: list[str], references: list[str], vocabulary: Sequence[str]) -> str | None:
    """Say how the references are tokenised unlike `output`, which has only words that the model knows."""
    for trait, has in _TRAITS.items():
        ours, theirs = _share(output, has), _share(references, has)
        if theirs > _COMMON and _share(vocabulary, has) < _ABSENT:
            return f"the references have {trait}, and the training target had none"
        if theirs < _ABSENT and ours > max(_COMMON, _FEWEST_WITH_A_TRAIT / len(references)):
            return f"the references have no {trait}, and the training target had many"
    return None


def _other_words(system: System, translations: list[list[str]], targets: list[list[str]]) -> str | None:
    """Why the references' words cannot be those that the model writes, if they cannot."""
    known, output, references = system.templates.words, _lettered(translations), _lettered(targets)
    learned, share = (
        [word for word in output if known.find(word) >= 0],
        _share(references, lambda w: known.find(w) >= 0),
    )
    advice = "tokenise both alike"
    if share < _LEAST_KNOWN and is_unsegmented([" ".join(words) for words in targets]) and not is_unsegmented(learned):
        return f"the references are not segmented: they have no spaces between their words: {advice}"
    if min(len(output), len(references)) < _FEWEST_WORDS:
        return None
    if len(learned) < (1 - _MOST_COPIED) * len(output):
        return "the model knows hardly any word of the sources: are they in another language, or the sides swapped?"
    if share < _LEAST_KNOWN and _share(learned, set(references).__contains__) < _LEAST_FOUND:
        return f"the model lacks {1 - share:.0%} of the references' words: are they in another language?"
    cause = None if system.text else _other_tokenization(learned, references, known.strings)
    return cause and f"{cause}: {advice}"


def _supports(translations: list[list[str]], targets: list[list[str]]) -> Array:
    """Score each translation beside the references near it, taking a word to be in its own half of the time."""
    words = Vocabulary()
    references, found = words.add_rows(targets), words.add_rows(translations)
    lines_with = np.unique(owners_of(references.splits).astype(np.int64) * len(words) + references.values)
    counts = np.bincount(lines_with % max(len(words), 1), minlength=len(words))
    weight = np.log((len(targets) - counts + 0.5) / (counts + 0.5))
    lengths = list(map(offsets.standard_lengths, (found, references)))
    correlation = max(offsets.length_correlation(lengths[0], np.roll(lengths[1], by)) for by in offsets.OFFSETS)
    partner = np.where((counts > 0) & (weight > 0), np.arange(len(words)), -1)
    return offsets.support(found, references, offsets.Expectations(partner, weight, correlation))


def _misplaced(translations: list[list[str]], targets: list[list[str]]) -> list[offsets.Stretch]:
    count, supports = len(targets), _supports(translations, targets)
    found = offsets.misplaced(supports, min(offsets.convincing_gain(count), max(_GAIN_A_LINE * count, _LEAST_GAIN)))
    distinct = len({tuple(words) for words, target in zip(translations, targets) if words and target})
    in_place = supports[offsets.OWN].sum(dtype=np.float64)
    if not found and distinct >= _FEWEST_LINES and in_place < _LEAST_SUPPORT * distinct:
        return [offsets.Stretch(0, count, None)]
    return found


def _by_line(sentences: Sequence[Sequence[str]], lines: Array) -> list[list[str]]:
    """Join the sentences of each line of raw text."""
    groups = groupby(zip(lines.tolist(), sentences), lambda entry: entry[0])
    return [[word for _, words in group for word in words] for _, group in groups]


def _parallel_pairs(name: str, translations: list[list[str]], targets: list[list[str]], lines: Array) -> Array:
    """Find the pairs whose sides belong together, and warn of the others: bool [pairs]."""
    numbers, line_of = np.unique(lines, return_inverse=True)
    count, is_sound = len(numbers), np.ones(len(numbers), np.bool_)
    stretches = _misplaced(_by_line(translations, lines), _by_line(targets, lines))
    if stretches:
        first, cause = numbers[stretches[0].start], offsets.describe(stretches, count)
        log.warning("%s:%d: the two sides of the dev set are not parallel: %s", name, first, cause)
    for stretch in stretches:
        is_sound[stretch.start : stretch.stop] = False
    return is_sound[line_of]


def _is_enough(kept: Array) -> bool:
    return bool(kept.sum() >= _ENOUGH_PAIRS or kept.mean() >= _ENOUGH_SHARE)


def _unseen_pairs(system: System, development: DevelopmentSet) -> Array:
    """Find the pairs that are new: bool [pairs]. If too few are, all are kept, as that may be what is meant."""
    trees = development.versions[0].trees
    seen, sources = np.zeros(len(trees), np.bool_), Sentences.of([tree.words if tree else [] for tree in trees])
    if system.seen_pairs is None:
        return ~seen
    for version in development.versions:
        seen |= np.isin(pair_hashes(sources, Sentences.of(version.targets)), system.seen_pairs)
    seen = ~np.isin(development.lines, development.lines[~seen])  # A line of raw text counts whole or not at all.
    count, total = len(np.unique(development.lines[seen])), len(np.unique(development.lines))
    if count < _MOST_SHARED * total:
        return np.ones_like(seen)
    place, is_enough = f"{development.names[0]}:{development.lines[seen][0]}", _is_enough(~seen)
    effect = "they are left out of tuning" if is_enough else "its BLEU will be too high, and the weights will overfit"
    shared = f"{count:,} of the dev set's {total:,} pairs are also in the training data"
    log.warning("%s: %s, and this is the first: %s", place, shared, effect)
    return ~seen if is_enough else np.ones_like(seen)


def _without_long_pairs(development: DevelopmentSet) -> DevelopmentSet:
    lengths = [[len(tree.words) if tree else 0 for tree in development.versions[0].trees]]
    is_long = np.max(lengths + [list(map(len, version.targets)) for version in development.versions], axis=0) > LONGEST
    if is_long.all() or not is_long.any():
        return development
    place = f"{development.names[0]}:{development.lines[is_long][0]}"
    log.warning("%s: skipped %d dev pairs of over %d words, and this is the first", place, is_long.sum(), LONGEST)
    return development.take(np.flatnonzero(~is_long))


def fit_for_tuning(decoder: Decoder, development: DevelopmentSet, threads: int | None) -> list[Parallel]:
    """The pairs to tune on, beside each set of references. There are none if tuning on them would do harm."""
    development = _without_long_pairs(development)
    decoder = decoder.with_second_pass(without_pretrained(decoder.system))
    system, quickly = decoder.system, DecodingOptions(search="fast", rescore=1, threads=threads)
    translations = list(map(split_words, best_texts(decoder, development.versions[0].trees, quickly)))
    kept = np.ones(len(translations), np.bool_)
    for name, version in zip(development.names, development.versions):
        if cause := _other_words(system, translations, version.targets):
            log.warning("%s: the dev set does not match the model: %s", name, cause)
            kept[:] = False
        else:
            kept &= _parallel_pairs(name, translations, version.targets, development.lines)
    if not _is_enough(kept):
        log.warning("the model is not tuned on that dev set, so its starting weights stay")
        return []
    if not kept.all():
        log.warning("tuning goes on with the other %s dev pairs", f"{kept.sum():,}")
    development = development.take(np.flatnonzero(kept))
    return development.take(np.flatnonzero(_unseen_pairs(system, development))).versions
