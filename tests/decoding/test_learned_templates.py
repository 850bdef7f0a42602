"""The algorithms of learning, each against a brute-force oracle."""

import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tts_kernels.ragged import Ragged
from tts_torch.alignment import one_pair
from tts_torch.decoding.search.learned_matching import EVIDENCE, NODE, SOURCE, TAIL, TARGET, matching_templates
from tts_torch.decoding.search.learned_templates import source_words
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.memory.layout import WORD
from tts_torch.system.memory.memory import Memory
from tts_torch.system.memory.pairs import AlignedSentence, LearnedPair, merged, with_pairs
from tts_torch.system.memory.wording import wording_evidence
from tts_torch.trees.flat import flat_tree
from tts_torch.trees.graph import FIRST_WORD, WIDTH, build_graph


def sentences(letters, most):
    return st.lists(st.sampled_from(letters), min_size=1, max_size=most)


@st.composite
def pairs(draw):
    source, target = draw(sentences("abc", 4)), draw(sentences("xyz", 4))
    links = draw(st.sets(st.tuples(st.integers(0, len(source) - 1), st.integers(0, len(target) - 1)), max_size=4))
    flat, none = [end for link in sorted(links) for end in (*link, 9)], [0] * len(source)
    texts = " ".join(source), " ".join(target)
    return LearnedPair(*texts, texts[0], 0, [AlignedSentence(*texts, flat, none, none)])


def index_of(history):
    """Learn one pair at a time, so that each index is made from the one before. Also gives the current sentences."""
    memory = None
    for pair in history:
        memory = Memory(with_pairs(memory.pairs if memory else {}, [pair]), memory)
        index = memory.index
    current = [pair for at, pair in enumerate(history) if all(pair.key != later.key for later in history[at + 1 :])]
    return index, [pair.sentences[0] for pair in current]


def target_span(sentence, start, end):
    links = list(zip(sentence.links[::3], sentence.links[1::3]))
    if (start, end) == (0, len(sentence.source.split())):
        return 0, len(sentence.target.split())
    inside = [j for i, j in links if start <= i < end]
    if inside and all(start <= i < end for i, j in links if min(inside) <= j <= max(inside)):
        return min(inside), max(inside) + 1
    return None


def targets_of(current, left, right):
    """Every target of a pattern, whose variable is after `left` unless `right` is None."""
    for sentence in current:
        source, target = sentence.source.split(), sentence.target.split()
        for start, width in product(range(len(source)), [0] if right is None else range(1, len(source))):
            gap = start + len(left), start + len(left) + width
            end = gap[1] + len(right or ())
            if end <= len(source) and source[start : gap[0]] == left and source[gap[1] : end] == (right or []):
                whole, inner = target_span(sentence, start, end), target_span(sentence, *gap) if width else None
                if whole and not width:
                    yield tuple(target[slice(*whole)])
                elif whole and inner and inner != whole:
                    yield *target[whole[0] : inner[0]], "X", *target[inner[1] : whole[1]]


@given(st.lists(pairs(), min_size=1, max_size=2), st.data())
def test_templates_are_those_that_the_links_allow(history, data):
    history += data.draw(st.lists(st.sampled_from(history), max_size=2))
    (index, current), symbols = index_of(history), Vocabulary()
    near = [pair.source.split() for pair in history] + [[*pair.source.split()[:-1], "b", "d"] for pair in history]
    near += [["d", *words[1:]] for words in near] + [[words[0], "d", *words[2:]] for words in near]
    graph = build_graph([flat_tree(words) for words in [*near, data.draw(sentences("abcd", 5))]], symbols, "both")
    rows, evidence = matching_templates(index.arrays, graph, source_words(graph, symbols, index))

    def words_of(node):
        start, width = graph.extent[node, [FIRST_WORD, WIDTH]]
        return symbols.lookup(graph.nodes.symbol[graph.words[start : start + width]].tolist())

    def runs(side, vocabulary, span):
        return [vocabulary.lookup(side[start:end, WORD].tolist()) for start, end in (span[:2], span[2:4])]

    phrases, with_variables = {}, set()
    for row, values in zip(rows, evidence):
        left, right = runs(index.arrays.source, index.source_words, row[SOURCE:])
        before, after = runs(index.arrays.target, index.target_words, row[TARGET:])
        if row[TAIL] < 0:
            assert left == words_of(row[NODE])
            count = math.exp(values[EVIDENCE.index("log count")])
            assert count == pytest.approx(list(targets_of(current, left, None)).count(tuple(before)))
            phrases.setdefault(tuple(left), set()).add(tuple(before))
        else:
            assert left + words_of(row[TAIL]) + right == words_of(row[NODE])
            assert (*before, "X", *after) in set(targets_of(current, left, right))
            with_variables.add(tuple(words_of(row[NODE])))
    for node in np.flatnonzero(graph.nodes.level):
        expected = set(targets_of(current, words := words_of(node), None))
        assert len(phrases.get(tuple(words), ())) == min(len(expected), 3)
        gaps = (targets_of(current, words[:at], words[at + 1 :]) for at in range(len(words) if len(words) > 2 else 0))
        assert expected or tuple(words) in with_variables or not any(any(found) for found in gaps)


@given(
    st.lists(pairs(), min_size=1, max_size=4),
    sentences("abcd", 4),
    st.lists(sentences("wxyz", 5), min_size=1, max_size=3),
)
def test_wording_counts_the_n_grams_of_targets_whose_sources_share_a_word(history, source, translations):
    index, current = index_of(history)
    targets = [f" {one.target} " for one in current if set(one.source.split()) & set(source)]
    sources = Ragged.of([index.source_words.find_all(source, 0)] * 2)
    words = Ragged.of([index.target_words.find_all(one, 0) for one in translations * 2])
    evidence = wording_evidence(index.arrays, sources, np.arange(3) * len(translations), words)
    for row, one in zip(evidence, translations * 2):
        grams = ([f" {' '.join(one[at : at + n])} " for at in range(len(one) - n + 1)] for n in (1, 2, 3))
        assert row[1:4].tolist() == [sum(any(gram in target for target in targets) for gram in part) for part in grams]
        assert (row[4:] <= row[1:4]).all() and ((row[4:] > 0) == (row[1:4] > 0)).all()


@given(st.integers(1, 3), st.integers(1, 4), st.integers(0, 99))
def test_the_aligner_s_posteriors_are_sums_over_all_alignments(n, m, seed):
    ratios = np.random.default_rng(seed).choice([0.01, 1.0, 1.0, 50.0], (n, m))

    def weight(last, i):
        return one_pair._ANY_JUMP / n + dict(enumerate(one_pair._JUMPS, -one_pair._LONGEST_BACK)).get(i - last, 0)

    expected, total = np.zeros((n + 1, m)), 0.0
    for path in product(range(-1, n), repeat=m):
        chance, last = 1.0, -1
        for j, i in enumerate(path):
            if i < 0:
                chance *= one_pair._NULL
            else:
                chance *= (1 - one_pair._NULL) * ratios[i, j] * weight(last, i) / sum(weight(last, k) for k in range(n))
                last = i
        expected[path, range(m)] += chance
        total += chance
    assert one_pair._posteriors(ratios) == pytest.approx(expected[:n] / total)


@given(sentences("abcd", 4), st.lists(st.tuples(st.booleans(), st.sampled_from("abcde")), max_size=5))
def test_merging_another_process_s_changes_keeps_both(start, changes):
    def learned(pairs, keys):
        return with_pairs(pairs, (LearnedPair(key, "", key, 0, []) for key in keys))

    before = after = learned({}, start)
    for learns, key in changes:
        after = learned(after, key) if learns else {name: pair for name, pair in after.items() if name[0] != key}
    assert list(merged(before, before, after)) == list(after)
    assert set(merged(learned(before, "z"), before, after)) == {*after, ("z", "")}
