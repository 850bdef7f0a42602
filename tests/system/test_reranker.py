import math
import zlib
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tts_torch
from tests import oracles
from tts_kernels.layout import GAPPED, PLACED
from tts_kernels.ragged import Ragged, owners_of
from tts_torch.apps.demo import toy_corpus
from tts_torch.decoding.search.plan import plan_search
from tts_torch.formats.treebanks.penn import parse_tree
from tts_torch.options import DecodingOptions
from tts_torch.system.scorers.reranking.classes import word_classes
from tts_torch.system.scorers.reranking.context import STEPS, grams_of, log_odds
from tts_torch.system.scorers.reranking.context_features import context_features
from tts_torch.system.scorers.reranking.reranker import CONTEXT_KINDS

CONTEXT = ["context1", "context2", "context3", "context_gap", "context_place"]
SECOND_PASS = [*CONTEXT, "class_lm", "rerank_words", "repeats"]


def sentences(shortest):
    return st.lists(st.lists(st.integers(0, 4), min_size=shortest, max_size=5), min_size=1, max_size=6)


def spelt_gram(row, at, kind):
    def word(back):
        return row[at - back] if 0 <= at - back < len(row) else None

    if kind == PLACED:
        return word(0), len(row) if at == len(row) else math.floor(at / (len(row) + 1) * 4)
    return tuple(map(word, (0, 3) if kind == GAPPED else range(kind)))


@given(st.lists(st.lists(st.integers(-1, 2), max_size=8), max_size=6), st.sampled_from(list(CONTEXT_KINDS)))
def test_two_grams_share_a_hash_only_if_they_are_equal(rows, kind):
    spelt = [spelt_gram(row, at, kind) for row in rows for at in range(len(row) + 1)]
    hashes = grams_of(Ragged.of(rows), kind).values.tolist()
    assert len(set(zip(spelt, hashes, strict=True))) == len(set(spelt)) == len(set(hashes))


@pytest.mark.parametrize(("target", "count"), [("a b", 0), ("a a b a", 2), ("a b c d e f g h i j a k l b", 1)])
def test_a_repeat_is_a_word_among_the_ten_before_it(backend, target, count):
    links = " ".join(f"0-{at}" for at in range(len(target.split())))
    options = {
        "recipe": "ghkm",
        "alignment": ("grow-diag-final-and",),
        "device": backend.device,
        "backend": backend.name,
    }
    (found,) = tts_torch.train(["(S (T x))"], [target], [links], rerank=2, **options).translate("(S (T x))")
    assert (found.text, found.features["repeats"]) == (target, count)


@given(st.lists(st.none() | oracles.trees(), min_size=1, max_size=3), st.data())
def test_context_features_are_the_checksums_of_their_texts(shapes, data):
    def any_text(strings):
        return [data.draw(st.text("a é中😀\ud800", max_size=7)) for _ in strings]

    def expected(tree):
        words, labels = [word.rstrip(" ") for word in tree.words], tree.labels
        texts = ["", *words, *(word[:5] for word in words), *map(" ".join, pairwise(["", *words]))]
        texts += ["\t".join(labels[at] for at in [node, *below]) for node, below in enumerate(tree.children()) if below]
        return sorted({zlib.crc32(text.encode(errors="replace")) >> 1 for text in texts})

    trees = [shape and parse_tree(oracles.brackets(shape)) for shape in shapes]
    trees = [tree and tree._replace(words=any_text(tree.words), labels=any_text(tree.labels)) for tree in trees]
    assert list(map(context_features(trees).row, range(len(trees)))) == [
        expected(tree) if tree else [] for tree in trees
    ]


@given(sentences(0), sentences(0), st.data())
def test_log_odds_equal_the_plain_sum(features, grams, data):
    weights = np.array(data.draw(st.lists(st.sampled_from([-127, -1, 0, 127]), min_size=8, max_size=8)), np.int8)
    cuts = data.draw(st.lists(st.integers(0, len(grams)), min_size=len(features) - 1, max_size=len(features) - 1))
    splits = np.array([0, *sorted(cuts), len(grams)])
    expected = [
        sum(int(weights[feature ^ gram]) for feature in features[owner] for gram in row)
        * math.sqrt(20 / (len(features[owner]) or 1))
        for owner, row in zip(owners_of(splits), grams)
    ]
    assert log_odds(weights, Ragged.of(features), splits, Ragged.of(grams)) * STEPS == pytest.approx(expected)


@given(sentences(1), st.integers(1, 3))
def test_no_single_move_improves_the_classes(rows, count):
    text = [5, *(word for row in rows for word in [*row, 5])]

    def likelihood(classes):
        pairs, sizes = Counter(pairwise(classes[word] for word in text)), Counter(classes[word] for word in text[1:])
        return sum(times * math.log(times / sizes[a] / sizes[b]) for (a, b), times in pairs.items())

    found = word_classes([Ragged.of(rows[:2]), Ragged.of(rows[2:])], 5, count, sweeps=20)[0].tolist()
    moves = [[*found[:word], other, *found[word + 1 :]] for word in range(6) for other in range(count)]
    assert likelihood(found) >= max(map(likelihood, moves)) - 1e-8


def test_the_class_model_is_a_model_of_classes_times_each_word_s_share():
    """Only `v` and `w` keep the same company, so only they share a class."""
    trees, links = ["(S (T a) (T b))"] * 4, ["0-0 1-1"] * 4
    (found,) = tts_torch.train(trees, ["u v"] * 3 + ["u w"], links, recipe="ghkm", rerank=2).nbest(trees[0], 2)
    (merged,) = tts_torch.train(trees, ["u v"] * 4, links, recipe="ghkm", lm_order=6).translate(trees[0])
    shares = {one.text: 10 ** (one.features["class_lm"] - merged.features["lm"]) for one in found}
    assert shares == pytest.approx({"u v": 0.75, "u w": 0.25}, rel=1e-5)


def test_a_word_that_no_template_sees_chooses_the_sense():
    trees = [f"(S (T {word}) (T and) (T bank))" for word in ("river", "money")]
    corpus = trees * 20, ["R and shore", "M and lender"] * 20, ["0-0 1-1 2-2"] * 40
    options = {"recipe": "ghkm", "case": "keep"}
    assert len({one.text.split()[-1] for one in tts_torch.train(*corpus, **options).translate(trees)}) == 1
    assert [one.text for one in tts_torch.train(*corpus, **options, rerank=5).translate(trees)] == corpus[1][:2]


def test_the_second_pass_sorts_the_search_s_list_by_all_the_weights(toy_model, backend):
    model, trees = tts_torch.load(toy_model, backend.device, backend=backend.name), toy_corpus("test").trees[:10]
    model.weights = dict.fromkeys(SECOND_PASS, 0.0)
    lists = model.nbest(trees, 50)
    model.weights = dict(zip(SECOND_PASS, [-3, 1, -2, 1, -1, -1, 1, 2], strict=True))
    scores = [
        {one.text: np.dot(*zip(*((model.weights[k], v) for k, v in one.features.items()))) for one in each}
        for each in lists
    ]
    found = model.translate(trees, rescore=50)
    assert [one.text for one in found] == [max(each, key=each.get) for each in scores]
    assert [one.score for one in found] == pytest.approx([max(each.values()) for each in scores], abs=1e-4)
    assert [one.text for one in found] != [first.text for first, *_ in lists]


@pytest.mark.parametrize(
    ("margin", "is_lean", "text"),
    [(0.0, True, "v"), (1.1, False, "v"), (0.9, False, "u"), (1.6, True, "v"), (1.4, True, "u")],
)
def test_the_second_pass_sees_only_what_is_within_the_margin(backend, margin, is_lean, text):
    """The search puts `v` 1 behind, and the second pass would choose it."""
    corpus = ["(S (T a))"] * 11, ["u"] * 10 + ["v"], ["0-0"] * 11
    options = {"recipe": "ghkm", "normalize": "tree", "device": backend.device, "backend": backend.name}
    model = tts_torch.train(*corpus, rerank=5, rerank_margin=margin, lean_search=is_lean, **options)
    (both,) = model.nbest(corpus[0][0], 2)
    lead = both[0].features["lm"] - both[1].features["lm"]
    model.weights = dict.fromkeys(model.weights, 0.0) | {"lm": 1.0, "class_lm": -5.0}
    model.weights = {"direct": (1 - lead) / (both[0].features["direct"] - both[1].features["direct"])}
    assert [one.text for one in model.nbest(corpus[0][0], 2)[0]] == ["v", "u"]
    assert model.translate(corpus[0][0])[0].text == text


def test_a_recipe_s_search_width_multiplies_the_candidates_and_the_beam(toy_model):
    system = tts_torch.load(toy_model, "cpu")._system
    wider = replace(system, recipe=replace(system.recipe, search_width=4))
    asked = plan_search(DecodingOptions(nbest=2, candidates=1600, beam=400), system)
    assert plan_search(DecodingOptions(nbest=2), wider) == asked


def test_a_lean_search_narrows_only_a_job_that_asks_for_no_width(toy_model):
    lean = tts_torch.load(toy_model, "cpu")._system
    full = replace(lean, recipe=replace(lean.recipe, lean_search=False))
    assert [plan_search(DecodingOptions(), system).beam[:3] for system in (lean, full)] == [
        (50, 400, 50),
        (400, 400, 100),
    ]
    for name in ("nbest", "candidates", "beam", "rescore"):
        asked = DecodingOptions(**{name: 2})
        assert plan_search(asked, lean) == plan_search(asked, full)


def test_tuning_learns_to_trust_the_context():
    """The commoner sense is far likelier, and the context starts with weights that oppose it."""
    trees = [f"(S (T {word}) (T a) (T b) (T bank))" for word in ["money"] * 9 + ["river"]]
    targets = ["M a b lender"] * 9 + ["R a b shore"]
    model = tts_torch.train(trees * 9, targets * 9, ["0-0 1-1 2-2 3-3"] * 90, recipe="ghkm", rerank=5)
    model.weights = dict.fromkeys(CONTEXT, -0.05)
    assert model.translate(trees[-1])[0].text == "R a b lender"
    assert model.tune(trees, targets) == pytest.approx(100)
    assert model.translate(trees[-1])[0].text == "R a b shore"
