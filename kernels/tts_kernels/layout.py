"""The arrays that kernels take and return: NumPy arrays on the host, torch tensors on a device."""

from typing import Any, NamedTuple

from tts_kernels.ragged import Ragged

Tensor = Any

# A pattern is its nodes in preorder, each a token `symbol * 4 + kind`, with CLOSE after a node's children.
WORD, VARIABLE, OPEN, CLOSE = range(4)

UNKNOWN, BEGIN, END = 1, 2, 3  # The n-gram ids of <unk>, <s> and </s>.

# A language-model state is `n-gram id * 2 + grows`, where `grows` says that the state is the whole string
# and that more words can lengthen it. N-gram 0 has no words, so EMPTY is both states of the empty string.
EMPTY = 1

# The flags of an n-gram: whether it can be a left or a right state, and whether that state can grow.
LEFT_GROWS, IS_LEFT, RIGHT_GROWS, IS_RIGHT = 1, 2, 4, 8
FLAG_BITS = 4

# The columns of a state's row in an NgramTable.
REST_COST, STATE_LENGTH, STATE_WORDS = range(3)

# Built-in patterns, each with one template, are numbered on from the table's own. COPY and TERM put out
# their edge's literal words. GLUE + n keeps n children in order.
GOAL, PASS, TERM, COPY = range(4)
GLUE = COPY

NO_MARGIN = 1 << 60

# The kinds of gram that the context models score. Kinds 1 to 3 are n-grams of that order. A GAPPED gram is a word with
# the one GAP places before it. A PLACED gram is a word with its quarter of the sentence, or the end with the length.
GAPPED, PLACED = 4, 5
GAP, QUARTERS = 3, 4
REPEAT_WINDOW = 10  # A word is a repeat if it is among this many before it.

LINK_SOURCE, LINK_TARGET = range(2)  # The columns of word links.


class NodeGraph(NamedTuple):
    """The nodes of a batch of trees, children first. A word is a node with no expansions."""

    symbol: Tensor  # int32 [N]
    level: Tensor  # int32 [N], height above the words
    expansion_splits: Tensor  # int64 [N + 1]; several binarisations give a node several expansions
    expansion_symbol: Tensor  # int32 [X], the label that a pattern needs at its root
    child_splits: Tensor  # int64 [X + 1]
    children: Tensor  # int32 [child_splits[-1]]


class Automaton(NamedTuple):
    """All patterns as one bottom-up tree automaton.

    A key is `state << 32 | input`. From state 0 the input is an OPEN token. After that there is one input for
    each child: a WORD or VARIABLE token, or `state * 4 + CLOSE` for a nested fragment.
    """

    keys: Tensor  # int64 [slots], a cuckoo table
    states: Tensor  # int32 [slots]
    pattern: Tensor  # int32 [states], the pattern that ends here, or -1
    nested: Tensor  # bool [states], whether a larger pattern contains this fragment
    rank: int  # the most variables in a pattern, at least 1


class Matches(NamedTuple):
    """Where patterns match, ordered by node, then expansion, then the children's own matches."""

    node: Tensor  # int32 [E]
    pattern: Tensor  # int32 [E]
    tails: Tensor  # int32 [E, rank], the nodes under the variables, padded with -1


class NgramTable(NamedTuple):
    """Language models as a bag of n-grams: a string scores the sum of the n-grams that occur in it."""

    keys: Tensor  # int64 [slots], a cuckoo table of `id of the n-gram's suffix << 32 | first word`
    entries: Tensor  # int64 [slots], `score << 32 | id << FLAG_BITS | flags`
    left_rows: Tensor  # int32 [states, order + 1]: rest cost, length, the ids of its prefixes
    right_rows: Tensor  # int32 [states, order + 1]: rest cost, length, its words from the last back


SUMMAND, LEFT_REST, RIGHT_REST = range(3)
LARGEST_NGRAM_SCORE = (1 << 30) - 1  # In fixed point, where it has to fit 32 bits.
LARGEST_SCORE = 1 << 36  # of a template or a whole translation, in fixed point


class UnweightedNgrams(NamedTuple):
    """What an NgramTable is made from, under any weights."""

    keys: Tensor  # int64 [slots]
    grams: Tensor  # int32 [slots]
    values: Tensor  # float64 [features, 3, G]: each n-gram's SUMMAND, LEFT_REST and RIGHT_REST
    flags: Tensor  # uint8 [G]
    left_rows: Tensor  # int32 [states, order + 1], with no rest costs
    right_rows: Tensor  # int32 [states, order + 1]
    words: int


class SentenceScorer(NamedTuple):
    """Unweighted language models, for whole sentences: each word adds the row of the longest n-gram that it ends."""

    keys: Tensor  # int64 [slots], as in NgramTable
    grams: Tensor  # int32 [slots]
    totals: Tensor  # float64 [G, features], the terms of an n-gram and of all its suffixes


# The columns of a run of words. A target's first run has FIRST_SLOT, and the others VARIABLE_BEFORE.
LEFT_STATE, RIGHT_STATE = 0, 1
FIRST_SLOT = VARIABLE_BEFORE = 2


class TemplateScores(NamedTuple):
    """Templates under one set of weights, best first within each pattern.

    A right-hand side is a run of words followed by one slot for each variable: the variable and the next run.
    """

    pattern_splits: Tensor  # int64 [patterns + 1]
    score: Tensor  # int64 [T], fixed point, with the language-model score of the runs
    start: Tensor  # int32 [T, 3]: the first run's left and right states, and the first slot
    slots: Tensor  # int32 [slots, 3]: the run's left and right states, and the variable before it


class WordRuns(NamedTuple):
    """Targets cut at their variables, with each run of words scored on its own."""

    score: Tensor  # int64 [targets]
    start: Tensor  # int32 [targets, 3], as in TemplateScores
    slots: Tensor  # int32 [variables, 3]


class Forest(NamedTuple):
    """The patterns that apply at each node. Nodes are sorted by level, and each has an edge."""

    level_splits: Tensor  # int64 [levels + 1]
    edge_splits: Tensor  # int64 [N + 1]
    pattern: Tensor  # int32 [E]
    bias: Tensor  # int64 [E], added to the score of each of the edge's templates
    literal: Tensor  # int32 [E, 2], the states of words that the edge itself supplies, or EMPTY
    tail_splits: Tensor  # int64 [E + 1]
    tails: Tensor  # int32 [tail_splits[-1]]


class Beam(NamedTuple):
    templates: int  # how many templates a node tries
    candidates: int  # how many combinations a node scores for each variable
    items: int  # how many items a node keeps
    margin: int  # how far below the best a combination or an item may score, in fixed point
    keep_arcs: bool  # whether to keep recombined candidates, which k-best lists need


class ScoredForest(NamedTuple):
    """What the search kept of a Forest. An item is a node with a state, and an arc is one way to build it."""

    item_splits: Tensor  # int64 [N + 1]; a node's items are best first
    item_score: Tensor  # int64 [I]
    arc_splits: Tensor  # int64 [I + 1]
    arc_score: Tensor  # int64 [A]
    arc_edge: Tensor  # int32 [A]
    arc_template: Tensor  # int32 [A], a row of TemplateScores
    tail_splits: Tensor  # int64 [A + 1]
    tails: Tensor  # int32 [tail_splits[-1]], items in target order


class Yields(NamedTuple):
    """What the arcs of a scored forest put out."""

    targets: Ragged
    target: Tensor  # int32 [T], by row of TemplateScores
    literals: Ragged
    literal: Tensor  # int32 [E], or -1


class Steps(NamedTuple):
    """The derivations of translations, in preorder with children in target order."""

    splits: Tensor  # int64 [H + 1]
    template: Tensor  # int32 [S]
    literal: Tensor  # int32 [S], or -1
    bigram: Tensor  # float64 [S], the subtree bigram's log10 probability
    node: Tensor  # int32 [S], of the NodeGraph


CELL_BITS = 15
LEFT_FACTOR, RIGHT_FACTOR = range(2)


class SpanProgram(NamedTuple):
    """The inside pass of (tree, target) pairs, as arithmetic on charts: matrices over target spans.

    A chart is the product of two earlier charts, or a weighted sum of terms. A term is an earlier chart or
    a single cell. Charts are numbered within their pair, and a pair's last chart is its root.
    """

    lengths: Tensor  # int32 [B], target words
    chart_splits: Tensor  # int64 [B + 1]
    factors: Tensor  # int32 [C, 2], or -1 for a sum
    level: Tensor  # int32 [C], above those of the charts that it reads
    term_splits: Tensor  # int64 [C + 1]
    source: Tensor  # int32 [U], a chart, or `-1 - (start << CELL_BITS | end)` for a cell
    template: Tensor  # int32 [U], whose weight multiplies the term; -1 for the weight 1


class Posteriors(NamedTuple):
    log_likelihood: Tensor  # float64 [B], -inf where there is no derivation
    uses: Tensor  # float64 [U], the expected uses of each term
    doubtful: Tensor  # bool [B], where scaled arithmetic may have lost a derivation


# An outside value above this, in the scale in which a chart was summed, means that cells too small for float64
# could matter.
OUTSIDE_LIMIT = 1e200
LEAST_DIVISOR = 1e-300  # of a sum, which keeps a finite scale even if all its cells underflow


STEP_TEMPLATE, STEP_PARENT, STEP_START, STEP_END = range(4)


class ViterbiSteps(NamedTuple):
    """Each pair's best derivation in preorder, with children in target order; no steps if it has none."""

    splits: Tensor  # int64 [B + 1]
    steps: Tensor  # int32 [steps, 4]: template, parent step within the pair (-1), target start and end
