"""Training with no development set, and with no parser."""

import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tts_torch
from tts_kernels.ragged import Ragged
from tts_torch.apps.demo import toy_corpus
from tts_torch.formats.trees import read_trees
from tts_torch.training import pipeline
from tts_torch.training.stages import holdout
from tts_torch.training.stages.pinning import with_pins
from tts_torch.trees.flat import flat_tree


@given(st.integers(0, 2**32), st.integers(1100, 3000))
def test_no_held_out_source_is_left_in_training(seed, kinds):
    numbers = np.random.default_rng(seed).integers(kinds, size=4000)
    sources = [["Word" if at % 2 else "word", str(number)] for at, number in enumerate(numbers)]
    split = holdout.hold_out([sources[:1500], sources[1500:]], np.full(4000, 2), seed)
    held = set(numbers[split.development])
    assert 100 <= len(held) == len(split.development) <= len(set(numbers)) // 10
    assert split.training.tolist() == [at for at, number in enumerate(numbers) if number not in held]


def test_a_cut_at_some_length_does_not_shorten_the_held_out_translations():
    random = np.random.default_rng(0)
    sizes = random.integers(5, 31, 20_000)
    pairs = [([str(at)] * size, ["b"] * round(size * random.uniform(0.5, 1.5))) for at, size in enumerate(sizes)]
    sources, targets = zip(*(pair for pair in pairs if len(pair[1]) <= 30))

    def ratio(lines):
        return sum(len(targets[line]) for line in lines) / sum(len(sources[line]) for line in lines)

    assert ratio(range(len(sources))) < 0.95
    split = holdout.hold_out([sources], np.array(list(map(len, targets))), 0)
    assert ratio(split.development) == pytest.approx(1, abs=0.03)


@pytest.fixture
def small_is_enough(monkeypatch):
    monkeypatch.setattr(holdout, "LEAST_SOURCES", 300)


def same_tables(first, second):
    return np.array_equal(first._system.templates.features, second._system.templates.features)


def test_train_tunes_on_held_out_pairs_and_then_puts_them_back(small_is_enough, caplog):
    caplog.set_level(logging.INFO, "tts_torch")
    tuned, untuned = (tts_torch.train(*toy_corpus("train"), tune=tune, tune_rounds=1) for tune in (True, False))
    assert caplog.text.count("BLEU-chrF on the 25 held-out pairs") == 1
    assert "templates from 375 pairs" in caplog.text and same_tables(tuned, untuned)
    assert tuned._system.calibration and not untuned._system.calibration
    ratios = [model.weights["rerank_words"] / model.weights["lm"] for model in (tuned, untuned)]
    assert ratios[0] != pytest.approx(ratios[1]) == 0.2


def test_a_small_corpus_trains_untuned_and_says_so(caplog):
    assert tts_torch.train(*toy_corpus("train")).weights == tts_torch.train(*toy_corpus("train"), tune=False).weights
    assert caplog.text.count("the model is not tuned: holding out a dev set takes 1,000") == 1


def test_given_language_models_are_kept_out_of_tuning(small_is_enough, cli, toy, tmp_path):
    cli("lm", toy / "train.target", "--out", tmp_path / "lm")  # It has seen the held-out pairs.
    options = {"recipe": "travatar", "tune_rounds": 1}
    estimated, given = (tts_torch.train(*toy_corpus("train"), lm=lm, **options) for lm in (None, [tmp_path / "lm"] * 2))
    assert given.weights["lm"] == given.weights["lm2"] == estimated.weights["lm"] / 2
    assert given.weights["direct"] == estimated.weights["direct"]


def test_a_tiny_share_stays_out_unless_every_pair_s_links_are_wanted(small_is_enough, monkeypatch, tmp_path):
    monkeypatch.setattr(pipeline, "_WORTH_RETURNING", 0.5)
    options = {"recipe": "ghkm", "tune_rounds": 1}
    whole, part = (
        tts_torch.train(*toy_corpus("train"), tune=False, **options),
        tts_torch.train(*toy_corpus("train"), **options),
    )
    assert part._system.templates.count.sum() < whole._system.templates.count.sum()
    assert same_tables(whole, tts_torch.train(*toy_corpus("train"), write_links=tmp_path / "links", **options))
    assert (tmp_path / "links").read_text().splitlines() == toy_corpus("train").align


def test_pinned_words_are_linked_only_to_their_partners():
    links, pins = Ragged.of([[0, 0, 0, 1, 1, 0, 2, 2, 3, 3]]), Ragged.of([[1, 1, 2, -1]])
    assert with_pins(links, pins).row(0) == [0, 0, 1, 1, 3, 3]


def test_a_flat_tree_breaks_at_punctuation_and_sets_brackets_aside():
    tree = flat_tree(["so", ",", "a", "-LRB-", "b", ";", "c", "-RRB-", "d", "-", "e", "-RRB-"])
    aside = "(PRN (P -LRB-) (X (W b)) (P ;) (X (W c)) (P -RRB-))"
    assert str(tree) == f"(ROOT (S (X (W so)) (P ,) (X (W a) {aside} (W d) (W -) (W e)) (P -RRB-)))"


@given(st.lists(st.sampled_from(["a", ",", "-LRB-", "-RRB-", "-LSB-", "-RSB-"]), min_size=1))
def test_any_words_make_a_well_formed_tree(words):
    assert list(read_trees([str(flat_tree(words))])) == [flat_tree(words)] and flat_tree(words).words == words


def test_with_no_parser_trees_and_their_words_give_the_same_model(tmp_path):
    (trees, target, links), test = toy_corpus("train"), toy_corpus("test")
    train_words, test_words = ([" ".join(tree.words) for tree in read_trees(lines)] for lines in (trees, test.trees))
    tts_torch.train(train_words, target, links, parser="none", out=tmp_path)
    loaded, from_trees = tts_torch.load(tmp_path), tts_torch.train(trees, target, links, parser="none")
    translations = loaded.translate(test_words)
    assert translations == from_trees.translate(test.trees)
    assert tts_torch.score(translations, test.target).score > 50
    assert len({label for label in translations[0]._traced.tree.labels if label.startswith("C")}) > 3
