from itertools import pairwise

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import tts_torch
from tts_kernels.ragged import Ragged, splits_of
from tts_torch.apps.demo import toy_corpus
from tts_torch.system.scorers.neural import learning
from tts_torch.system.scorers.neural.learning import Learner, Pairs, batches_of, network_loss
from tts_torch.system.scorers.neural.network import Networks, Padded
from tts_torch.system.scorers.neural.prefixes import log_probabilities, tries_of
from tts_torch.system.scorers.neural.subwords import BOUNDARY, DIRECTIONS, Subwords, learn_subwords, oriented

rows = st.lists(st.integers(2, 4), max_size=4)
batches = st.lists(st.tuples(rows, st.lists(rows, max_size=4)), min_size=1, max_size=3)


def small_networks():
    torch.manual_seed(0)
    return Networks(8, 8, 16)


def one_by_one(network, source, target):
    encoded = network.encoder(Padded.of(Ragged.of([source]), "cpu"))
    states = network.decode(encoded, torch.tensor([[BOUNDARY, *target]]))[0]
    return network.logits(states).log_softmax(dim=1)[range(len(states)), [*target, BOUNDARY]].sum().item()


def arrays_of(batch):
    sources, lists = zip(*batch)
    return (
        Ragged.of(sources),
        Ragged.of([row for candidates in lists for row in candidates]),
        splits_of(list(map(len, lists))),
    )


@given(batches, st.sampled_from(list(DIRECTIONS)))
def test_scoring_tries_equals_scoring_each_pair_alone(batch, name):
    network, pairs = (
        small_networks().eval().by_name[name],
        [(source, target) for source, candidates in batch for target in candidates],
    )
    turned = {
        "neural": pairs,
        "neural_reverse": [(s, t[::-1]) for s, t in pairs],
        "neural_inverse": map(reversed, pairs),
    }
    expected = [one_by_one(network, *pair) for pair in turned[name]]
    assert log_probabilities(network, *oriented(DIRECTIONS[name], *arrays_of(batch))) == pytest.approx(
        expected, abs=1e-4
    )


@given(batches.filter(lambda batch: any(candidates for _, candidates in batch)))
def test_each_distinct_prefix_is_one_node(batch):
    _, candidates, splits = arrays_of(batch)
    prefixes = {
        (at, *row[:end])
        for at, (_, candidates) in enumerate(batch)
        for row in candidates
        for end in range(len(row) + 1)
    }
    assert sum(len(places) for places, _ in tries_of(Padded.of(candidates, "cpu"), splits).levels) == len(prefixes)


def test_subwords_spell_their_words_and_take_any_text():
    subwords = Subwords(learn_subwords({"low": 50, "lower": 20, "Ｗ，": 30, "<s>": 9}))
    found = subwords.cut(["lower Ｗ， low", "", "😀 \ud800"])
    assert (
        subwords.joined(found.row(0)) == "lower Ｗ， low" and found.lengths.tolist()[:2] == [3, 0] and 0 in found.row(2)
    )


def copying(seed):
    sentences = Ragged.of(np.random.default_rng(seed).integers(2, 8, (400, 2)))
    return Pairs(sentences, sentences)


@given(st.lists(st.tuples(rows, rows), min_size=1, max_size=4))
def test_the_loss_is_the_smoothed_cross_entropy_when_every_subword_is_a_rival(pairs):
    network, (sources, targets) = small_networks().eval().by_name["neural"], map(Ragged.of, zip(*pairs))
    source, target = network.encoder(Padded.of(sources, "cpu")), Padded.of(targets, "cpu")
    logits = network.logits(network.decode(source, target.previous())[target.is_real])
    expected = torch.nn.functional.cross_entropy(logits, target.subwords[target.is_real], label_smoothing=0.1)
    assert network_loss(network, source, targets, np.random.default_rng(0)).item() == pytest.approx(
        expected.item(), 1e-4
    )


def test_an_epoch_has_each_pair_once_in_batches_of_bounded_size():
    sentences = Ragged.of([[2] * length for length in [0, 900, *range(60)] * 3])
    found = batches_of(Pairs(sentences, sentences), np.random.default_rng(0))
    assert all(len(batch) == 1 or len(batch) * (sentences.lengths[batch].max() + 1) <= 800 for batch in found)
    assert len(found) < 15 and sorted(np.concatenate(found)) == list(range(sentences.rows))


def test_shared_weights_are_saved_once_and_stay_shared():
    weights = small_networks().weights()
    forward, reverse, inverse = Networks.of(weights).by_name.values()
    assert sum("embedding" in name for name in weights) == 2 and forward.encoder is reverse.encoder
    assert forward.embedding is reverse.embedding is inverse.encoder.embedding is not inverse.embedding
    assert np.array_equal(inverse.embedding.weight.detach(), weights["source.embedding.weight"])


@pytest.mark.parametrize("may_use_bfloat16", [False, True])
def test_the_networks_learn_and_resume_to_the_same_weights(monkeypatch, may_use_bfloat16):
    if not may_use_bfloat16:
        monkeypatch.setattr(learning, "_has_fast_bfloat16", lambda device: False)
    monkeypatch.setattr(learning, "_BATCH_SUBWORDS", 60)
    monkeypatch.setattr(learning, "_WARM_UP", 5)
    monkeypatch.setattr(learning, "_AVERAGE_EVERY", 1)
    whole, resumed = (Learner(small_networks(), 5, 1e6, 0) for _ in range(2))
    while not whole.is_finished:
        if len(whole.losses) == 4:
            resumed.resume(whole.checkpoint())
        whole.run_epoch(copying(0), copying(1))
    resumed.run_epoch(copying(0), copying(1))
    assert whole.losses[-1] < 2 / 3 * np.log(6) - 0.1  # which is the best that it could do without the source
    assert resumed.losses == whole.losses and all(np.array_equal(resumed.best[k], v) for k, v in whole.best.items())


def test_training_stops_when_the_held_out_pairs_get_worse_or_time_is_up(monkeypatch):
    monkeypatch.setattr(learning, "_WARM_UP", 1)
    monkeypatch.setattr(learning, "_AVERAGE_EVERY", 1)
    pairs, others = (Pairs(Ragged.of([[2]] * 9), Ragged.of([[word] * 5] * 9)) for word in (3, 4))
    learner = Learner(small_networks(), 50, 1e6, 0)
    while not learner.is_finished:
        learner.run_epoch(pairs, others)
    assert len(learner.losses) < 20 and min(learner.losses) < learner.losses[-1]
    forward, reverse, inverse = Networks.of(learner.best).by_name.values()
    kept = [-one_by_one(network, [2], [4] * 5) / 6 for network in (forward, reverse)]
    assert np.mean([*kept, -one_by_one(inverse, [4] * 5, [2]) / 2]) == pytest.approx(min(learner.losses))
    hurried = Learner(small_networks(), 50, 1e-9, 0)
    hurried.run_epoch(pairs, others)
    assert hurried.is_finished


def test_the_recipe_trains_saves_and_scores_alike_in_any_batch(cli, tmp_path):
    corpus, trees, state = (
        [part[:150] for part in toy_corpus("train")],
        toy_corpus("test").trees[:6],
        torch.get_rng_state(),
    )
    trained = tts_torch.train(*corpus, recipe="neural", neural_epochs=2, rerank=5, out=tmp_path / "model", device="cpu")
    model = tts_torch.load(tmp_path / "model", "cpu")
    lists = model.nbest(trees, 5)
    assert torch.equal(torch.get_rng_state(), state) and lists == trained.nbest(trees, 5)
    for candidates, alone in zip(lists, model.nbest(trees, 5, batch_size=1)):
        assert [one.text for one in candidates] == [one.text for one in alone]
        assert [one.score for one in candidates] == pytest.approx([one.score for one in alone], abs=0.01)
    model.weights = {"neural_reverse": -1000}
    for candidates in model.nbest(trees, 5):
        assert all(a.features["neural_reverse"] <= b.features["neural_reverse"] < 0 for a, b in pairwise(candidates))
    assert model.nbest(trees, 5) != lists
    word = lists[0][0].source.split()[0]
    assert "TERM" in model.translate(trees[0], glossary={word: "TERM"})[0].text
    assert "neural_inverse=" in cli("explain", tmp_path / "model", stdin=trees[0]).out
