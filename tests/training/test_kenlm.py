"""A KenLM binary model in the second pass of a recipe whose search has a language model."""

import pickle
from pathlib import Path

import pytest

import tts_torch
from tts_torch.apps.demo import toy_corpus
from tts_torch.training.stages import holdout

kenlm = pytest.importorskip("kenlm")
BINARY = Path(__file__).parents[1] / "fixtures/dev-trigram.binary"
TRAINING, DEVELOPMENT, TREES = toy_corpus("train"), toy_corpus("dev"), toy_corpus("test").trees


def test_it_rescores_while_our_own_model_guides_the_search(backend, toy_model, tmp_path):
    tts_torch.train(*TRAINING, lm=BINARY, tune=False, out=tmp_path / "m", device="cpu")
    model, theirs = tts_torch.load(tmp_path / "m", backend.device, backend=backend.name), kenlm.Model(str(BINARY))
    plain = tts_torch.load(toy_model).nbest(TREES[:8], 50)
    for ours, expected in zip(model.nbest(TREES[:8], 50), plain, strict=True):
        assert {one.text: one.features["lm"] for one in ours} == {one.text: one.features["lm"] for one in expected}
        for one in ours:
            assert one.features["kenlm"] == pytest.approx(theirs.score(one.text))
            assert one.features["kenlm_unk"] == sum(word not in theirs for word in one.text.split())
    model.weights = {"kenlm": -1000.0}
    for best, translations in zip(model.translate(TREES[:8], rescore=50), plain):
        assert best.features["kenlm"] == pytest.approx(min(theirs.score(one.text) for one in translations))
    assert pickle.loads(pickle.dumps(model)).translate(TREES[:2]) == model.translate(TREES[:2])


def test_a_development_set_tunes_its_weight_and_arpa_text_may_guide(cli, toy, tmp_path):
    cli("lm", toy / "train.target", "--order", 2, "--out", tmp_path / "lm.arpa")
    development = {"dev_trees": DEVELOPMENT.trees, "dev_target": DEVELOPMENT.target, "tune_rounds": 1}
    model = tts_torch.train(*TRAINING, lm=[BINARY, tmp_path / "lm.arpa"], **development)
    assert [lm.ngrams.order for lm in model._system.language_models] == [2]
    assert model.weights["kenlm"] / model.weights["lm"] != pytest.approx(0.25)


def test_held_out_pairs_leave_its_weight_at_its_starting_share(monkeypatch, caplog):
    monkeypatch.setattr(holdout, "LEAST_SOURCES", 100)
    model = tts_torch.train(*TRAINING, lm=BINARY, tune_rounds=1)
    assert model.weights["kenlm"] == pytest.approx(0.25 * model.weights["lm"])
    assert "its weight is not tuned" in caplog.text


def test_a_second_binary_model_is_refused():
    with pytest.raises(tts_torch.TtsError, match="only one KenLM binary model"):
        tts_torch.train(*TRAINING, lm=[BINARY, BINARY])
