"""Work that one release leaves is resumed by the next."""

import json
import logging
from pathlib import Path

import pytest

import tts_torch
from tts_torch.apps.demo import toy_corpus
from tts_torch.training.work.pieces import Pieces

# What 1.0.0 noted of the job below, in the piece `job`.
RELEASED_JOB = json.loads((Path(__file__).parents[1] / "fixtures/scratch-1.0.0-job.json").read_text())
RELEASED_PIECES = {"job", "phrases", "vocabulary", "text-0", "language-model", "counts-0"}


def train(out, **options):
    corpus = (side[:30] for side in toy_corpus("train"))
    return tts_torch.train(*corpus, recipe="ghkm", tune=False, threads=1, out=out, **options)


@pytest.fixture
def work(tmp_path, monkeypatch):
    """The pieces of a job that was stopped just before it built its table."""

    def stop(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("tts_torch.training.pipeline.build_table", stop)
        train(tmp_path / "model")
    return Pieces(tmp_path / "model.scratch/work")


def test_the_first_release_s_work_resumes_whatever_the_package_s_version(work, tmp_path, caplog):
    assert {path.name for path in work.folder.iterdir()} == RELEASED_PIECES
    assert work.entry("job", "version") == RELEASED_JOB["version"] == "'1.0.0'"
    work.write("job", RELEASED_JOB)
    caplog.set_level(logging.INFO, "tts_torch")
    train(tmp_path / "model", resume=True)
    assert "resuming from the finished work" in caplog.text


def test_released_work_goes_on_with_the_features_and_the_metric_that_its_recipe_had(work, tmp_path):
    work.write("job", RELEASED_JOB | {"features": "('direct',)", "tune_metric": "'chrf'"})
    recipe = train(tmp_path / "model", resume=True).recipe
    assert (recipe["features"], recipe["tune_metric"]) == (("direct",), "chrf")


def test_work_in_another_layout_is_refused(work, tmp_path, monkeypatch):
    monkeypatch.setattr("tts_torch.training.work.names.LAYOUT", "2")
    with pytest.raises(tts_torch.TtsError, match=r"other data or options \(version\)"):
        train(tmp_path / "model", resume=True)


def test_an_option_that_the_earlier_run_did_not_know_had_its_default(work, tmp_path):
    work.write("job", {name: value for name, value in RELEASED_JOB.items() if name != "stem"})
    with pytest.raises(tts_torch.TtsError, match=r"other data or options \(stem\)"):
        train(tmp_path / "model", resume=True, stem=4)
    train(tmp_path / "model", resume=True)
    assert (tmp_path / "model/model.json").exists()
