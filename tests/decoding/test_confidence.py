"""Word links, confidences and the public scoring function."""

import numpy as np
import pytest
import sacrebleu
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import tts_torch
from tts_torch.apps.demo import toy_corpus
from tts_torch.decoding.results.confidence import fit_logistic, matched_shares


def test_a_training_pair_s_translation_has_the_links_that_it_was_trained_with():
    trees, targets, links = toy_corpus("train")
    translations = tts_torch.train(trees, targets, links, recipe="travatar").translate(trees)
    exact = [(one, own) for one, target, own in zip(translations, targets, links) if one.text == target]
    same = 0
    for one, own in exact:
        ends = ((one.source[: link.source_span[0]], one.text[: link.target_span[0]]) for link in one.links)
        same += {f"{source.count(' ')}-{target.count(' ')}" for source, target in ends} == set(own.split())
    assert same > 0.95 * len(exact) > 300  # A template keeps only its commonest links.


def test_confidence_is_calibrated_and_ranks():
    train, dev, test = map(toy_corpus, ("train", "dev", "test"))
    few = [side[:25] for side in train]  # so that there are mistakes to find
    model = tts_torch.train(
        *few, dev_trees=dev.trees + train.trees[200:], dev_target=dev.target + train.target[200:], tune_rounds=1
    )
    translations, targets = model.translate(test.trees + train.trees[25:200]), test.target + train.target[25:200]
    claimed = np.array([word.confidence for one in translations for word in one.words])
    right = np.array([word.text in target.split() for one, target in zip(translations, targets) for word in one.words])
    low = claimed < np.median(claimed)
    assert right[low].mean() < right[~low].mean() - 0.1
    assert all(claimed[half].mean() == pytest.approx(right[half].mean(), abs=0.06) for half in (low, ~low))
    ranked = sorted(zip(translations, targets), key=lambda pair: pair[0].confidence)
    worst, best = (tts_torch.score(*zip(*half)).score for half in (ranked[:112], ranked[112:]))
    assert best > worst + 10


@given(st.lists(st.tuples(st.integers(0, 2), st.sampled_from([0, 0.5, 1])), min_size=4, max_size=12))
def test_the_regression_reaches_the_optimum(examples):
    values, labels = np.array([(0, 0), (2, 1), *examples]).T
    standard = (values - values.mean()) / values.std()

    def loss(weights):
        odds = weights[0] * standard + weights[1]
        return (np.logaddexp(0, odds) - labels * odds).sum() + (2.0 * weights[0] ** 2 + 0.1 * weights[1] ** 2) / 2

    slope, bias = minimize(loss, [0, 0]).x
    fitted = fit_logistic([{"x": value} for value in values], labels, 2.0)
    assert fitted["x"] * values + fitted["bias"] == pytest.approx(slope * standard + bias, abs=1e-3)


words = st.lists(st.sampled_from("ab"), min_size=1, max_size=6)


@given(words, st.lists(words, min_size=1, max_size=2))
def test_matches_are_clipped_as_bleu_s_are(hypothesis, references):
    counts = sacrebleu.sentence_bleu(" ".join(hypothesis), list(map(" ".join, references))).counts
    assert [sum(matched_shares(hypothesis, references, order)) for order in (1, 2, 3, 4)] == pytest.approx(counts)


def test_raw_text_is_scored_as_sacrebleu_scores_it(cli, tmp_path):
    ours, theirs = ["The cat, too, sat on a mat.", "Is it here?"], ["The cat sat on a mat, too.", "It is here."]
    assert tts_torch.score(ours, theirs).score == pytest.approx(sacrebleu.corpus_bleu(ours, [theirs]).score)
    assert tts_torch.score(ours, theirs, metric="chrf").score == pytest.approx(
        sacrebleu.corpus_chrf(ours, [theirs]).score
    )
    assert tts_torch.score(ours, theirs, ours).score == pytest.approx(100)
    assert "tok:none" in tts_torch.score(["mr. li sat , too ."], ["mr. li sat ."]).signature
    (tmp_path / "zh").write_text("汤姆买了 3 辆车。\n", "utf-8")
    assert "tok:zh" in cli("score", tmp_path / "zh", tmp_path / "zh", "--language", "zh-CN").out
    for references, message in [(theirs[:1], "<hypotheses>:2: it has 2 lines"), ([theirs], "lists of texts")]:
        with pytest.raises(tts_torch.TtsError, match=message):
            tts_torch.score(ours, references)
