"""Estimation in parts, against estimation in one piece."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import oracles
from tts_kernels.ragged import Ragged
from tts_torch.runtime.devices import choose_backend
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.lm.kneser_ney import estimate, histogram, least_counts
from tts_torch.training.stages.language_models import TargetText, estimate_model
from tts_torch.training.work.job import Job
from tts_torch.training.work.pieces import Pieces

TEXTS = st.lists(st.lists(st.sampled_from(["a", "b", "c", "<s>"]), min_size=1, max_size=8), min_size=2, max_size=30)


def in_parts(folder, sentences, order, limit, memory):
    job, words = Job(choose_backend("cpu"), pieces=Pieces(folder), memory=memory), Vocabulary()
    rows = words.add_rows(sentences)
    for shard, share in enumerate(np.array_split(np.arange(rows.rows), 2)):
        job.pieces.write(f"text-{shard}", {"sentences": Ragged.take(rows, share)})
    text = TargetText(job.pieces, 2, words, np.bincount(rows.values), rows.rows)
    return estimate_model(text, words.strings, job, order=order, limit=limit)


@given(TEXTS, st.integers(1, 5), st.sampled_from([500, 1 << 30]))
def test_an_unpruned_model_is_the_one_from_one_piece(tmp_path_factory, sentences, order, memory):
    ours, whole = in_parts(tmp_path_factory.mktemp("lm"), sentences, order, 0, memory), estimate(sentences, order)
    assert ours.vocabulary.strings == whole.vocabulary.strings
    for found, expected in zip([*ours.ngrams, ours.rest_costs], [*whole.ngrams, whole.rest_costs], strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-7)


@given(TEXTS, st.integers(3, 4), st.integers(1, 60))
def test_a_pruned_model_keeps_the_commoner_n_grams_and_sums_to_one(tmp_path_factory, sentences, order, limit):
    sentences = [[word for word in sentence if word != "<s>"] or ["a"] for sentence in sentences]
    found = in_parts(tmp_path_factory.mktemp("lm"), sentences, order, limit, 2000)
    vocabulary, ngrams = found.vocabulary, found.ngrams
    entries = {
        tuple(vocabulary[word - 1] for word in words): (float(ngrams.logprob[gram]), float(ngrams.backoff[gram]))
        for length in range(1, order + 1)
        for gram, words in enumerate(ngrams.words(length).tolist(), ngrams.splits[length])
    }
    bounded, lengths = [("<s>", *sentence, "</s>") for sentence in sentences], range(2, order + 1)
    seen = [
        Counter(padded[at : at + size] for padded in bounded for at in range(len(padded) - size + 1))
        for size in lengths
    ]
    least = least_counts(np.stack([histogram(np.array([*counts.values()], int)) for counts in seen]), limit)
    expected = {gram for counts, fewest in zip(seen, least) for gram, count in counts.items() if count >= fewest}
    assert {gram for gram in entries if len(gram) > 1} == expected and len(expected) <= 10 * limit
    assert (least == 1).all() == (sum(map(len, seen)) <= limit)
    model, words = oracles.BackoffModel(entries, order), [word for word in vocabulary.strings if word != "<s>"]
    for context in {gram[:-1] for counts in seen for gram in counts}:
        assert sum(10 ** model.logprob((*context, word)) for word in words) == pytest.approx(1, abs=1e-5)
