from itertools import combinations

import numpy as np
import pytest
import sacrebleu
from hypothesis import given
from hypothesis import strategies as st

import tts_torch
from tts_kernels.ragged import Ragged
from tts_torch.demo import toy_corpus
from tts_torch.recipe import TUNERS
from tts_torch.tuning.bleu import References, bleu
from tts_torch.tuning.grids import length_ratio_search
from tts_torch.tuning.mert import line_search
from tts_torch.tuning.pool import Pool
from tts_torch.tuning.risk import expected_log_bleu

sentences = st.lists(st.sampled_from("abc"), min_size=1, max_size=7)


def statistics(references, sentence, hypotheses):
    known = References(references)
    return known.statistics(np.array(sentence), Ragged.of([known.vocabulary.find_all(words) for words in hypotheses]))


@given(st.lists(st.tuples(sentences, sentences, sentences), min_size=1, max_size=3))
def test_statistics_equal_sacrebleus(rows):
    totals = statistics([row[1:] for row in rows], range(len(rows)), [row[0] for row in rows]).sum(axis=0)
    hypotheses, *references = ([" ".join(words) for words in column] for column in zip(*rows))
    theirs = sacrebleu.corpus_bleu(hypotheses, references, tokenize="none")
    assert totals.tolist() == [*theirs.counts, *theirs.totals, theirs.ref_len]
    assert min(theirs.counts) == 0 or bleu(totals) == pytest.approx(theirs.score)


@st.composite
def pools(draw):
    sizes = draw(st.lists(st.integers(1, 5), min_size=1, max_size=3))
    sentence = np.repeat(range(len(sizes)), sizes)
    rows = statistics([[draw(sentences)] for _ in sizes], sentence, [draw(sentences) for _ in sentence])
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
    assert value == pytest.approx(max(bleu(pool.totals(np.array([1, trial]))) for trial in trials))
    assert value == pytest.approx(bleu(pool.totals(np.array([1, step]))))


@given(pools())
def test_the_gradient_of_expected_bleu(pool):
    weights = np.array([0.3, -0.2])
    slopes = [
        (expected_log_bleu(pool, weights + step)[0] - expected_log_bleu(pool, weights - step)[0]) / 2e-6
        for step in np.eye(2) * 1e-6
    ]
    assert expected_log_bleu(pool, weights)[1] == pytest.approx(slopes, abs=1e-5)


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
