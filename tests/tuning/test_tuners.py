from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
import sacrebleu
from hypothesis import given
from hypothesis import strategies as st

import tts_torch
from tts_kernels.ragged import Ragged
from tts_torch.apps.demo import toy_corpus
from tts_torch.options import TUNERS, TUNING_METRICS
from tts_torch.runtime.devices import choose_backend
from tts_torch.tuning.line_searches import length_ratio_search, line_search
from tts_torch.tuning.metrics import log_metric, metric_of
from tts_torch.tuning.pool import Pool
from tts_torch.tuning.references import references_for
from tts_torch.tuning.risk import expected_log_metric, minimum_risk

TREES = ["(S (T a))", "(S (T b))"]
sentences = st.lists(st.sampled_from(["a", "b", "ab"]), min_size=1, max_size=7)


def statistics(references, sentence, hypotheses, metric="bleu"):
    columns = [
        known.statistics(np.array(sentence, np.int32), Ragged.of([known.units_of(one).values for one in hypotheses]))
        for known in references_for(references, metric)
    ]
    return np.hstack(columns)


@given(st.lists(st.tuples(sentences, sentences, sentences), min_size=1, max_size=3))
def test_the_metrics_equal_sacrebleus(rows):
    totals = {
        metric: statistics([row[1:] for row in rows], range(len(rows)), [row[0] for row in rows], metric).sum(axis=0)
        for metric in TUNING_METRICS
    }
    hypotheses, *references = ([" ".join(words) for words in column] for column in zip(*rows))
    for metric, tokenize in (("bleu", "none"), ("char-bleu", "char")):
        theirs = sacrebleu.corpus_bleu(hypotheses, references, tokenize=tokenize)
        assert totals[metric].tolist() == [*theirs.counts, *theirs.totals, theirs.ref_len]
        assert min(theirs.counts) == 0 or metric_of(totals[metric]) == pytest.approx(theirs.score)
    assert metric_of(totals["chrf"]) == pytest.approx(sacrebleu.corpus_chrf(hypotheses, references).score)
    assert totals["bleu-chrf"].tolist() == [*totals["bleu"], *totals["chrf"]]


@pytest.mark.parametrize(("words", "cost"), [(20, 1), (25, 1), (30, np.exp(-0.2))])
def test_the_joint_metric_is_a_mean_that_also_pays_for_too_many_words(words, cost):
    bleu, chrf = np.array([9, 5, 3, 1, words, 18, 16, 14, 25.0]), np.array([9, 7, 5, 3, 2, 1.0, *range(20, 8, -1)])
    both = np.append(bleu, chrf)
    assert metric_of(both) == pytest.approx(np.sqrt(metric_of(bleu) * metric_of(chrf) * cost))
    assert 100 * np.exp(log_metric(both, np.zeros(len(both)))) == pytest.approx(metric_of(both), rel=0.005)


@pytest.mark.parametrize("totals", [[9, 5, 3, 1, 20, 18, 16, 14, 25], [9, 7, 5, 3, 2, 1, *range(20, 8, -1)]])
def test_the_smooth_metric_is_the_metric_s_logarithm(totals):
    totals = np.array(totals, np.float64)
    assert 100 * np.exp(log_metric(totals, np.zeros(len(totals)))) == pytest.approx(metric_of(totals))


@st.composite
def pools(draw):
    sizes = draw(st.lists(st.integers(1, 5), min_size=1, max_size=3))
    sentence = np.repeat(range(len(sizes)), sizes)
    metric = draw(st.sampled_from(TUNING_METRICS))
    rows = statistics([[draw(sentences)] for _ in sizes], sentence, [draw(sentences) for _ in sentence], metric)
    features = [[draw(st.integers(-2, 2)) for _ in range(2)] for _ in sentence]
    return Pool(np.cumsum([0, *sizes]), np.array(features, np.float32), rows)


@given(pools())
def test_the_line_search_equals_trying_every_stretch(pool):
    score, slope = pool.features.T.astype(np.float64)
    steps = sorted(
        {
            (score[a] - score[b]) / (slope[b] - slope[a])
            for a, b in combinations(range(len(score)), 2)
            if slope[a] != slope[b]
        }
    )
    trials = (np.array([-99, *steps]) + np.array([*steps, 99])) / 2
    step, value = line_search(pool, score, slope)
    assert value == pytest.approx(max(pool.metric(np.array([1, trial])) for trial in trials))
    assert value == pytest.approx(pool.metric(np.array([1, step])))


@given(pools())
def test_the_gradient_of_the_expected_metric(pool):
    weights = np.array([0.3, -0.2])
    slopes = [
        (expected_log_metric(pool, weights + step)[0] - expected_log_metric(pool, weights - step)[0]) / 2e-6
        for step in np.eye(2) * 1e-6
    ]
    assert expected_log_metric(pool, weights)[1] == pytest.approx(slopes, abs=1e-5)


@given(pools())
def test_minimum_risk_ends_where_no_small_step_gains(pool):
    """With no anchor, the objective is the expected metric less a cost for the weights' size."""
    varying, units, count = pool.varying(), pool.feature_units(2.0), len(pool.splits) - 1

    def objective(weights):
        return expected_log_metric(pool, weights)[0] - 0.5 / count * ((weights * units * varying) ** 2).sum() / 2

    found = minimum_risk(pool, pool, np.array([1.0, -0.5]), np.zeros(2), np.ones(2, bool), units)
    nearby = (found + varying * step for step in product([-0.05, 0, 0.05], repeat=2))
    assert objective(found) >= max(map(objective, nearby)) - 1e-6


def test_huangs_tuner_brings_the_length_ratio_to_one():
    hypotheses = ["abcdefgh"[:length] for length in range(1, 9)]
    features = np.array([[-(len(words) ** 2) / 4, len(words), -len(words)] for words in hypotheses], np.float32)
    pool = Pool(np.array([0, 8]), features, statistics([["abcdx"]], [0] * 8, hypotheses))
    weights = length_ratio_search(pool, np.array([1.0, 0, 0]), ["direct", "words", "lm"])
    assert weights[0] == 1 and pool.totals(weights)[4] == 5


@pytest.mark.parametrize("tuner", TUNERS)
def test_tuning_mends_bad_weights_and_repeats_itself(tuner):
    development, results = toy_corpus("dev"), []
    for threads in (1, 2):
        model = tts_torch.train(*toy_corpus("test"), recipe="ghkm", features="direct,words", device="cpu")
        model.weights = {"lm": 0.01, "words": -1}
        before = sacrebleu.corpus_bleu(
            [one.text for one in model.translate(development.trees)], [development.target]
        ).score
        after = model.tune(development.trees, development.target, tuner=tuner, rounds=3, seed=1, threads=threads)
        results.append(dict(model.weights))
    assert after > before + 3 and results[0] == results[1]


def two_ways(common, rare):
    """A model that prefers the common translation of its first tree, and the long one of its second."""
    targets = [common] * 9 + [rare, "p q r s", "p"]
    links = [" ".join(f"0-{at}" for at in range(len(target.split()))) for target in targets]
    trees = TREES[:1] * 10 + TREES[1:] * 2
    model = tts_torch.train(trees, targets, links, recipe="ghkm", lm_order=0, features="direct,words", tune=False)
    model.weights = {"direct": 0.03, "words": 0.1, "unk": 0}
    assert [one.text for one in model.translate(TREES)] == [common, "p q r s"]
    return tts_torch.Model(replace(model._system, seen_pairs=None), choose_backend("cpu"))  # To tune on its own pairs.


@pytest.mark.parametrize("tuner", ["mert", "risk", "grid"])
@pytest.mark.parametrize("metric", ["bleu", "char-bleu", "chrf"])
def test_each_tuner_maximises_the_metric_that_it_is_given(tuner, metric):
    """One translation has more of the reference's words, and the other more of its characters."""
    by_words, by_characters, reference = "a b c d x", "abcd long er wor ds", "a b c d longerwords"
    best, other = (by_words, by_characters) if metric == "bleu" else (by_characters, by_words)
    model = two_ways(other, best)
    value = model.tune(TREES * 100, [reference, "p q r s"] * 100, tuner=tuner, metric=metric, rounds=3)
    assert [one.text for one in model.translate(TREES)] == [best, "p q r s"]
    options = {"bleu": {"tokenize": "none"}, "char-bleu": {"tokenize": "char"}, "chrf": {"metric": "chrf"}}[metric]
    assert value == pytest.approx(tts_torch.score([best, "p q r s"], [reference, "p q r s"], **options).score)


def test_tuning_never_leaves_a_model_worse(monkeypatch, caplog):
    model = two_ways("a b c d", "w x y z")
    before = dict(model.weights)
    monkeypatch.setattr("tts_torch.tuning.rounds.Rounds.by_line_search", lambda self, *_: -self._start)
    assert model.tune(TREES[:1], ["a b c d"]) == pytest.approx(100)
    assert model.weights == before and "the weights that gave 100.00 are kept" in caplog.text
