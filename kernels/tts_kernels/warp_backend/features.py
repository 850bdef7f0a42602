"""The features of whole translations and the second pass's scores, a thread for each translation.

Every sum is made in the host's order, and no product is fused with an addition, so the bits are the host's.
"""

import warp as wp

from tts_kernels.layout import BEGIN, COPY, END, GAP, GAPPED, PLACED, QUARTERS, REPEAT_WINDOW
from tts_kernels.warp_backend.hypotheses import StepRows
from tts_kernels.warp_backend.lookup import FIRST_MULTIPLIER, Rows, find, pair_key, row_of, scramble, to_fixed_point
from tts_kernels.warp_backend.native import Doubles, Floats, Ints, Longs, configure

configure(__name__)


@wp.struct
class StepValues:
    template_features: Floats  # [templates, table_columns]
    templates: int
    table_columns: int  # the table's features, which come first
    literal_features: Doubles  # [literals, F]
    unknown: int  # the column of `unk`
    bigram: int  # of the subtree bigram, or -1


@wp.struct
class Scorer:
    """A SentenceScorer."""

    keys: Longs
    grams: Ints
    totals: Doubles
    columns: int


@wp.struct
class Context:
    weights: wp.array[wp.int8]  # [kinds, slots], for grams of kind 1, 2 and so on
    kinds: int
    steps: wp.float64  # of a weight, in one unit of log odds
    word: Ints  # the reranker's number for each target word, or -1
    features: Rows  # of each sentence
    damping: Doubles  # of each sentence
    sentence: Ints  # of each hypothesis


@wp.struct
class Table:
    values: Doubles  # [H, columns]
    columns: int


@wp.func
def _step_feature(values: StepValues, steps: StepRows, row: int, column: int, columns: int) -> wp.float64:
    total = wp.float64(0.0)
    for step in range(int(steps.splits[row]), int(steps.splits[row + 1])):
        template = steps.template_[step]
        literal = steps.literal[step]
        if template < values.templates and column < values.table_columns:
            total += wp.float64(values.template_features[template * values.table_columns + column])
        if column == values.unknown and template >= values.templates + COPY:
            total += wp.float64(1.0)
        if column == values.bigram:
            total += steps.bigram[step]
        if literal >= 0:
            total += values.literal_features[literal * columns + column]
    return total


@wp.kernel
def sum_steps(values: StepValues, steps: StepRows, features: Table) -> None:
    row = wp.tid()
    for column in range(features.columns):
        features.values[row * features.columns + column] = _step_feature(values, steps, row, column, features.columns)


@wp.func
def _unigram(gram_of_word: Ints, words: Rows, first: int, last: int, position: int) -> int:
    if position < first:
        return BEGIN
    return gram_of_word[words.values[position]] if position < last else END


@wp.func
def _sentence_total(scorer: Scorer, gram_of_word: Ints, words: Rows, row: int, column: int) -> wp.float64:
    first, last = row_of(words.splits, row)
    total = wp.float64(0.0)
    for position in range(first - 1, last + 1):
        gram = _unigram(gram_of_word, words, first, last, position)
        for earlier in range(position - 1, first - 2, -1):
            slot = find(scorer.keys, pair_key(gram, _unigram(gram_of_word, words, first, last, earlier)))
            if slot < 0:
                break
            gram = scorer.grams[slot]
        total += scorer.totals[gram * scorer.columns + column]
    return total


@wp.kernel
def score_ngrams(scorer: Scorer, gram_of_word: Ints, words: Rows, features: Table) -> None:
    row = wp.tid()
    for column in range(scorer.columns):
        features.values[row * features.columns + column] = _sentence_total(scorer, gram_of_word, words, row, column)


@wp.kernel
def score_classes(scorer: Scorer, class_of_word: Ints, within_class: Doubles, words: Rows, features: Table) -> None:
    row = wp.tid()
    first, last = row_of(words.splits, row)
    within = wp.float64(0.0)
    for position in range(first, last):
        within += within_class[words.values[position]]
    features.values[row] = _sentence_total(scorer, class_of_word, words, row, 0) + within


@wp.kernel
def count_repeats(words: Rows, features: Table) -> None:
    row = wp.tid()
    first, last = row_of(words.splits, row)
    count = int(0)
    for position in range(first, last):
        for earlier in range(wp.max(first, position - REPEAT_WINDOW), position):
            if words.values[earlier] == words.values[position]:
                count += 1
                break
    features.values[row] = wp.float64(count)


@wp.func
def _gram_hash(context: Context, words: Rows, first: int, last: int, position: int, kind: int) -> int:
    """As `grams_of` in tts_torch.system.scorers.reranking.context."""
    code = scramble(wp.int64(kind), FIRST_MULTIPLIER)
    for back in range(2 if kind >= GAPPED else kind):
        at = position - back * (GAP if kind == GAPPED else 1)
        token = context.word[words.values[at]] + 2 if first <= at and at < last else 0
        if kind == PLACED and back == 1:
            token = QUARTERS * (position - first) // (last - first + 1) if position < last else last - first
        code = scramble(code ^ wp.int64(token), FIRST_MULTIPLIER)
    return int((code ^ (code >> wp.int64(29))) & wp.int64(0x7FFFFFFF))


@wp.func
def _log_odds(context: Context, words: Rows, row: int, kind: int) -> wp.float64:
    sentence = context.sentence[row]
    slots = context.weights.shape[0] // context.kinds
    first, last = row_of(words.splits, row)
    first_feature, last_feature = row_of(context.features.splits, sentence)
    total = wp.int64(0)
    for position in range(first, last + 1):
        gram = _gram_hash(context, words, first, last, position, kind)
        for feature in range(first_feature, last_feature):
            total += wp.int64(
                context.weights[(kind - 1) * slots + ((context.features.values[feature] ^ gram) & (slots - 1))]
            )
    return wp.float64(total) * context.damping[sentence] / context.steps


@wp.kernel
def score_context(context: Context, words: Rows, features: Table) -> None:
    row = wp.tid()
    for column in range(context.kinds):
        features.values[row * features.columns + column] = _log_odds(context, words, row, column + 1)


@wp.kernel
def weigh_features(features: Table, weights: Doubles, scale: wp.float64, score: Longs) -> None:
    row = wp.tid()
    total = wp.float64(0.0)
    for column in range(features.columns):
        total += features.values[row * features.columns + column] * weights[column]
    score[row] = to_fixed_point(total, scale)
