"""A command's flags reach the work that they are for."""

import json
import re

import pytest

import tts_torch
from tests.em import mislinked
from tts_torch.apps.demo import toy_corpus


def test_tune_s_flags_do_what_the_keywords_do(cli, toy, tmp_path):
    corpus = [side[:40] for side in toy_corpus("train")]
    model = tts_torch.train(*corpus, recipe="ghkm", tune=False, device="cpu", out=tmp_path / "model")
    job = "tune", tmp_path / "model", "--trees", toy / "dev.trees", "--target", toy / "dev.target", "--threads", 1
    job += "--tuner", "mert", "--metric", "chrf", "--rounds", 1, "--device", "cpu"
    for seed in (0, 1):
        cli(*job, "--seed", seed, "--out", tmp_path / str(seed))
    model.tune(toy / "dev.trees", toy / "dev.target", tuner="mert", metric="chrf", rounds=1, seed=1, threads=1)
    assert (
        tts_torch.load(tmp_path / "1", "cpu").weights == model.weights != tts_torch.load(tmp_path / "0", "cpu").weights
    )


@pytest.mark.parametrize(("tolerance", "iterations"), [(0, 12), (10, 3)])
def test_em_stops_at_the_tolerance_that_it_is_given(cli, tmp_path, tolerance, iterations):
    templates = tts_torch.Templates.extract(*mislinked.CORPUS)
    templates.write(tmp_path / "rules", templates.weights)
    job = "em", "--templates", tmp_path / "rules", "--start", "prob", *mislinked.as_flags(tmp_path)[:4]
    log = cli(*job, "--leave-one-out", "--iterations", 12, "--tolerance", tolerance, "--out", tmp_path / "out").err
    assert log.count("EM iteration") == iterations


def test_compare_prints_what_the_system_gains_over_the_baseline(cli, toy, tmp_path):
    (tmp_path / "baseline").write_text((toy / "test.target").read_text("utf-8").replace("的", "地"), "utf-8")
    job = "compare", tmp_path / "baseline", toy / "test.target", toy / "test.target"
    baseline = json.loads(cli(*job, "--format", "json").out)["baseline"]["score"]
    assert baseline < 99 and re.findall("difference: (.*)", cli(*job).out) == [f"+{100 - baseline:.2f}"]


@pytest.mark.parametrize(("command", "usual"), [("train", "--corpus"), ("translate", "--glossary")])
def test_help_puts_the_usual_flags_first_and_the_rest_under_their_subjects(cli, command, usual):
    _, *parts = re.split(r"^(\w[\w ]+):\n", cli(command, "--help").out.partition("options:\n")[2], flags=re.MULTILINE)
    groups = dict(zip(parts[::2], parts[1::2]))
    assert parts[0] == "what most people need" and usual in parts[1]
    assert "--copy-numbers" in groups["what a translation must keep"] and "--threads" in groups["running"]
