"""Pairs that are held out to tune on teach nothing to the model that is tuned on them."""

import logging
import re

import tts_torch


def test_the_language_model_has_not_seen_the_held_out_targets(caplog):
    """Each target has a word that no other has, so only a model that saw the target can tell which side it goes on."""
    caplog.set_level(logging.INFO, "tts_torch")
    tts_torch.train(*names_on_either_side(1000), recipe="ghkm", tune_rounds=1, device="cpu", threads=1)
    (bleu,) = re.findall(r"BLEU on the 100 held-out pairs, .*: ([\d.]+)", caplog.text)
    assert 0 < float(bleu) < 80


def names_on_either_side(size):
    """A model-written corpus. Each name is its own translation, and every second one moves to the end."""
    trees = [f"(S (N name{at}) (V (T a) (T b) (T c)))" for at in range(size)]
    targets = [f"u v w name{at}" if at % 2 else f"name{at} u v w" for at in range(size)]
    links = ["0-3 1-0 2-1 3-2" if at % 2 else "0-0 1-1 2-2 3-3" for at in range(size)]
    return trees, targets, links


def test_cross_validation_does_not_train_on_a_fold_s_development_pairs(cli, tmp_path):
    flags = []
    for name, lines in zip(("trees", "target", "align"), names_on_either_side(100)):
        (tmp_path / name).write_text("\n".join(lines))
        flags += [f"--{name}", tmp_path / name]
    job = "crossval", *flags, "--recipe", "ghkm", "--folds", 2, "--tune-rounds", 1, "--threads", 1
    assert re.findall(r"templates from (\d+) pairs", cli(*job).err) == ["45", "45"]
    assert re.findall(r"templates from (\d+) pairs", cli(*job, "--no-tune").err) == ["50", "50"]
