"""N-best lists as tensors."""

import pytest
import torch

import tts_torch
from tests.test_promises import FORMAT_2
from tts_torch.apps.demo import toy_corpus

TREES = toy_corpus("test").trees[:4]


def test_the_tensors_hold_the_lists_and_zeros(backend, toy_model):
    model, trees = tts_torch.load(toy_model, backend.device, backend=backend.name), [*TREES, "(())", "(NN zzz)"]
    batch, lists = model.nbest_batch(trees, 7), model.nbest(trees, 7)
    assert batch.mask.sum(1).tolist() == [*map(len, lists[:4]), 0, 1] and not batch.mask[:4].all()
    assert batch.translations == [*lists[:4], [], lists[5]]
    for row, translations in enumerate(batch.translations):
        for rank, found in enumerate(translations):
            assert dict(zip(batch.feature_names, batch.features[row, rank].tolist())) == found.features
            assert batch.scores[row, rank] == found.score
    assert not batch.features[~batch.mask].any() and not batch.scores[~batch.mask].any()
    assert batch.features.device == torch.device(backend.device)
    torch.testing.assert_close(batch.features @ batch.weights, batch.scores, atol=1e-4, rtol=0)


def test_a_user_s_scorer_adds_a_column_with_its_weight(toy_model):
    def letters(sources, candidates):
        return {"letters": [len(text) for texts in candidates for text in texts]}

    batch = tts_torch.load(toy_model).nbest_batch(TREES, 3, scorer=letters, scorer_weights={"letters": 0.25})
    assert (batch.feature_names[-1], batch.weights[-1]) == ("letters", 0.25)
    assert batch.features[batch.mask][:, -1].tolist() == [len(one.text) for row in batch.translations for one in row]
    torch.testing.assert_close(batch.features @ batch.weights, batch.scores, atol=1e-4, rtol=0)


def test_a_raw_line_sums_its_sentences_and_a_blank_one_is_masked():
    batch = tts_torch.load(FORMAT_2 / "raw").nbest_batch(["Tom bought the car. Mary saw the book.", ""], 2)
    assert batch.mask.tolist() == [[True, True], [False, False]]
    torch.testing.assert_close(batch.features @ batch.weights, batch.scores, atol=1e-4, rtol=0)


@pytest.mark.parametrize("trees", [[], ["(())"]])
def test_a_batch_with_no_translation_keeps_its_features(toy_model, trees):
    batch = tts_torch.load(toy_model).nbest_batch(trees, 3)
    assert batch.features.shape == (len(trees), 0, len(batch.weights)) and "lm" in batch.feature_names
