"""Each template feature against a figure that is worked out here, from the templates' text or by hand."""

import math
import re
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tts_torch
from tts_torch.decoding.search.subtree_bigram import estimate_bigram

PLAIN = {"recipe": "ghkm", "normalize": "tree", "lm_order": 0, "tune": False, "device": "cpu"}


def table_of(trees, targets, links, **options):
    return tts_torch.train(trees, targets, links, **PLAIN | options)._system.templates


def values(table, name):
    return {table.format(row): float(value) for row, value in enumerate(table.feature(name))}


def counts(table):
    return {table.format(row): float(table.count[row]) for row in range(len(table))}


def kneser_ney(pairs, given, predicted):
    """An absolute discount of 0.8, whose mass goes to what is predicted by the most different things."""
    total, kinds = (
        sum(weight for (condition, _), weight in side.items() if condition == given)
        for side in (pairs, Counter(set(pairs)))
    )
    continuation = sum(other == predicted for _, other in pairs) / len(pairs)
    return math.log((pairs[given, predicted] - 0.8 + 0.8 * kinds * continuation) / total)


def as_string(pattern):
    return tuple(word or "gap" for word in re.findall(r'"(\w+)"|x\d+:', pattern))


pair = st.tuples(*map(st.sampled_from, ["AB", "TU", "ab", "ab", "uv", "uv", ["0-0 1-1", "0-1 1-0", "0-0 0-1 1-1"]]))


@settings(max_examples=10)
@given(st.lists(pair, min_size=1, max_size=8))
def test_the_smoothed_features_equal_plain_kneser_ney(rows):
    trees = [f"({label} ({tag} {first}) (T {second}))" for label, tag, first, second, *_ in rows]
    names = "smooth,smooth_inverse,string,string_inverse"
    table = table_of(trees, [" ".join(row[4:6]) for row in rows], [row[6] for row in rows], compose=2, features=names)
    for name in names.split(","):
        sides, pairs = {}, Counter()
        for text, count in counts(table).items():
            pattern, target = text.split(" ||| ")
            source = as_string(pattern) if name.startswith("string") else pattern
            sides[text] = (target, source) if name.endswith("inverse") else (source, target)
            pairs[sides[text]] += count
        expected = {text: kneser_ney(pairs, *pair) for text, pair in sides.items()}
        assert values(table, name) == pytest.approx(expected, abs=1e-5), name


def test_agreement_and_rarity_count_over_all_alignments(tmp_path):
    """The first alignment sees `a -> u` three times, and the second sees it once and `a -> v` twice."""
    files = [tmp_path / "first", tmp_path / "second"]
    files[0].write_text("0-0 1-1\n" * 3)
    files[1].write_text("0-0 1-1\n" + "0-1 1-0\n" * 2)
    table = table_of(["(S (T a) (U b))"] * 3, ["u v"] * 3, files, features="agreement,singleton,doubleton")
    rows = ["ROOT ( x0:S ) ||| x0", 'T ( "a" ) ||| "u"', 'T ( "a" ) ||| "v"']
    assert [values(table, "agreement")[row] for row in rows] == pytest.approx([1, 2 / 3, 1 / 2])
    assert [values(table, "doubleton")[row] for row in rows] == [0, 0, 1]
    once = table_of(["(T a)"] * 6, list("uvvwww"), ["0-0"] * 6, features="singleton,doubleton")
    for name, expected in (("singleton", [1, 0, 0]), ("doubleton", [0, 1, 0])):
        assert [values(once, name)[f'T ( "a" ) ||| "{word}"'] for word in "uvw"] == expected


def test_unlinked_words_swaps_and_phrases_are_counted():
    """`b` and `c` have no links, nor has `z`. The three variables come out as 2, 0, 1."""
    trees = ["(S (T a) (T b) (T c) (U d))", "(V (T e) (T f) (T g))", "(W (T e) (T f) (T g))"]
    targets, links = ["u z w", "G E F", "G F E"], ["0-0 3-2", "0-1 1-2 2-0", "0-2 1-1 2-0"]
    table = table_of(trees, targets, links, features="deleted,inserted,reordered", phrases=3)
    expected = {
        'S ( x0:T T ( "b" ) T ( "c" ) x1:U ) ||| x0 "z" x1': [2, 1, 0, 0],
        "V ( x0:T x1:T x2:T ) ||| x2 x0 x1": [0, 0, 1, 0],
        "W ( x0:T x1:T x2:T ) ||| x2 x1 x0": [0, 0, 2, 0],
        'T ( "a" ) ||| "u"': [0, 0, 0, 0],
        '(phrase) ( "a" "b" ) ||| "u"': [1, 0, 0, 1],
    }
    found = [values(table, name) for name in ("deleted", "inserted", "reordered", "phrase")]
    assert {text: [values[text] for values in found] for text in expected} == expected


def test_lexical_weights_in_both_directions():
    """`u` has 5 links: 1 to `a`, 3 to `b` and 1 to `c`. `a` also has one to `v`. Of two unlinked words, one is `d`."""
    trees = ["(S (T a) (T b) (T d))", "(T a)", "(T b)", "(T b)", "(S (T c) (T e))"]
    table = table_of(trees, list("uvuuu"), ["0-0 1-0", "0-0", "0-0", "0-0", "0-0"], features="lex,lex_inverse")
    row = 'S ( T ( "a" ) T ( "b" ) T ( "d" ) ) ||| "u"'
    assert values(table, "lex")[row] == pytest.approx(math.log((1 / 2 + 1) / 2))
    assert values(table, "lex_inverse")[row] == pytest.approx(math.log(1 / 5 * 3 / 5 * 1 / 2))


def test_the_subtree_bigram_counts_each_pattern_under_its_parent():
    trees = ["(A (T a) (U b))"] * 3 + ["(B (T a) (T c))"] * 2
    system = tts_torch.train(trees, ["u v"] * 3 + ["u w"] * 2, ["0-0 1-1"] * 5, **PLAIN, subtree_bigram=True)._system
    table = system.templates
    number = {table.format(row).split(" ||| ")[0]: int(table.pattern[row]) for row in range(len(table))} | {"": -1}
    above_a, a, above_b, b = "ROOT ( x0:A )", "A ( x0:T x1:U )", "ROOT ( x0:B )", "B ( x0:T x1:T )"
    pairs = [("", above_a), (above_a, a), (a, 'T ( "a" )'), (a, 'U ( "b" )')] * 3
    pairs += [("", above_b), (above_b, b), (b, 'T ( "a" )'), (b, 'T ( "c" )')] * 2
    parents, children = np.array([[number[name] for name in pair] for pair in pairs], np.int32).T
    for found, expected in zip(system.subtree_bigram, estimate_bigram(parents, children, table.pattern_count)):
        assert np.array_equal(found, expected)
