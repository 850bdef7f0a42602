"""Tuning stops when a round changes nothing, and its last line accounts for its score."""

import logging
import re

import pytest

import tts_torch
from tts_torch.apps.demo import toy_corpus
from tts_torch.tuning.rounds import History, Rounds


def tuned(caplog, tuner, rounds):
    """Give the weights, the rounds' scores and the last line."""
    caplog.set_level(logging.INFO, "tts_torch")
    model = tts_torch.train(*toy_corpus("test"), recipe="ghkm", features="direct,words", tune=False, device="cpu")
    model.weights = {"lm": 0.01, "words": -1}
    caplog.clear()
    model.tune(*toy_corpus("dev")[:2], tuner=tuner, rounds=rounds, threads=1)
    scores = re.findall(r"tuning round \d+: dev BLEU ([\d.]+)", caplog.text)
    return dict(model.weights), scores, re.findall("tuned: dev BLEU (.*)", caplog.text)[0]


@pytest.mark.parametrize("tuner", ["risk", "mert"])
def test_the_rounds_end_once_one_changes_nothing(tuner, caplog):
    _, scores, last_line = tuned(caplog, tuner, 30)
    assert len(scores) < 30 and scores[-1] == scores[-2] and "changed nothing" in caplog.text
    assert re.fullmatch(rf"{scores[-1]}, from [\d.]+|({'|'.join(scores)}), .* best round's weights", last_line)


@pytest.mark.parametrize("tuner", ["risk", "mert"])
def test_rounds_that_change_something_give_the_weights_of_a_tuner_that_never_stops(tuner, caplog, monkeypatch):
    weights, scores, _ = tuned(caplog, tuner, 2)
    assert scores[0] != scores[1]
    monkeypatch.setattr(Rounds, "_has_settled", lambda *_: False)
    assert tuned(caplog, tuner, 2)[0] == weights


def test_a_final_score_that_is_not_the_last_rounds_is_accounted_for():
    history = History()
    history.scores = [20.0, 30.0, 29.9]
    assert history.account_of(29.901) == "" and "best round" in history.account_of(30.0)
    assert "the search that translating uses" in history.account_of(30.5)
    history.afterwards.append("of the mean")
    assert history.account_of(30.5).endswith("because of the mean")
