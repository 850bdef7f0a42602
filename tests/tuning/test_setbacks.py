"""A round of tuning that loses ground is undone."""

import logging
import re

import numpy as np

import tts_torch
from tts_torch.apps.demo import toy_corpus


def test_after_a_setback_mert_goes_on_from_its_best_round_with_a_shorter_step(monkeypatch, caplog):
    """The line search is replaced by one that always proposes the opposite of the first weights."""
    starts = []

    def misleading(pool, weights, random):
        starts.append(weights)
        return -starts[0]

    monkeypatch.setattr("tts_torch.tuning.rounds.mert", misleading)
    caplog.set_level(logging.INFO, "tts_torch")
    model = tts_torch.train(*toy_corpus("test"), recipe="ghkm", features="direct,words", tune=False, device="cpu")
    model.tune(*toy_corpus("dev")[:2], tuner="mert", rounds=3, threads=1)
    scores = list(map(float, re.findall(r"tuning round \d: dev BLEU ([\d.]+)", caplog.text)))
    assert scores[1] < scores[0] - 1
    assert np.array_equal(starts[1], starts[0])
    assert scores[2] > scores[1]
