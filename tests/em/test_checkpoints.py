import json
import shutil
from pathlib import Path

import pytest
import torch

from tests.em.mislinked import CORPUS, TARGETS, TREES
from tts_torch import EMTrainer, Templates, TtsError, train
from tts_torch.em.checkpoint import resumed_options

RELEASED = Path(__file__).parents[1] / "fixtures/format-1"
FIRST_OPTIONS = {"em_prior": "flat", "em_threshold": 0}
RULES = ["A ( x0:T x1:T ) ||| x0 x1 ||| p=1", "A ( x0:T x1:T ) ||| x1 x0 ||| p=1"]
RULES += [f'T ( "{word}" ) ||| "{target}" ||| p=1' for word in "ab" for target in "uv"]
JOB = {"rules": RULES, "trees": ["(A (T a) (T b))", "(T a)", "(T b)"], "targets": ["u v", "u", "v"]}


def trainer(rules, trees, targets, **options):
    templates = Templates.read(rules, "p")
    return EMTrainer(templates, templates.compile(trees, targets), device="cpu", **options)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"targets": ["v u", "u", "v"]}, "the pairs"),
        ({"targets": ["u v", "v", "u"]}, "the pairs"),
        ({"trees": [*JOB["trees"], "(T a)"], "targets": [*JOB["targets"], "u"]}, "the pairs"),
        ({"rules": [rule.replace("A (", "B (") for rule in RULES]}, "the templates"),
        ({"rules": [RULES[0].replace("p=1", "p=2"), *RULES[1:]]}, "the starting weights"),
        ({"normalize": "tree", "leave_one_out": True}, "the normalisation, leave-one-out"),
    ],
)
def test_a_checkpoint_of_another_job_is_refused_and_the_change_is_named(tmp_path, change, named):
    list(trainer(**JOB, iterations=1, checkpoint=tmp_path / "saved"))
    with pytest.raises(TtsError, match=rf"other data or options \({named}\): run without resume=True"):
        trainer(**JOB | change, checkpoint=tmp_path / "saved", resume=True)


@pytest.mark.parametrize("leave_one_out", [False, True])
def test_resuming_gives_the_same_weights(backend, tmp_path, leave_one_out):
    templates = Templates.extract(*CORPUS, em_prior="lexical")
    job = templates, templates.compile(TREES, TARGETS)
    options = {"leave_one_out": leave_one_out, "tolerance": 0, "device": backend.device, "backend": backend.name}
    *_, expected = EMTrainer(*job, iterations=3, **options)
    list(EMTrainer(*job, iterations=2, checkpoint=tmp_path / "saved", **options))
    (last,) = EMTrainer(*job, iterations=3, checkpoint=tmp_path / "saved", resume=True, **options)
    assert last.log_likelihood == expected.log_likelihood and torch.equal(last.weights, expected.weights)


def test_resuming_needs_a_checkpoint(tmp_path, caplog):
    with pytest.raises(TtsError, match="resume=True needs checkpoint="):
        trainer(**JOB, resume=True)
    trainer(**JOB, resume=True, checkpoint=tmp_path / "saved")
    assert "there is no checkpoint, so EM starts from the beginning" in caplog.text


def test_a_released_checkpoint_is_not_taken_up_under_other_options(cli, tmp_path):
    saved = shutil.copytree(RELEASED / "checkpoint", tmp_path / "saved")
    job = "em", "--templates", RELEASED / "em.rules", "--trees", RELEASED / "input.trees", "--target"
    job += RELEASED / "input.target", "--checkpoint", saved, "--resume", "--out", tmp_path / "out"
    cli(*job, "--leave-one-out", fails="(leave-one-out)")
    cli(*job, "--normalize", "tree", fails="the pairs or the normalisation")
    assert resumed_options(saved) == FIRST_OPTIONS and resumed_options(tmp_path) == {}
    cli(*job)
    assert resumed_options(saved) == FIRST_OPTIONS
    assert len(json.loads((saved / "checkpoint.json").read_text())["log_likelihoods"]) == 5


def test_training_goes_on_from_a_released_checkpoint_with_its_flat_prior(tmp_path, caplog):
    """The first release wrote the fixture, after two iterations of this job."""
    caplog.set_level("INFO", "tts_torch")
    saved = shutil.copytree(RELEASED / "train-checkpoint", tmp_path / "saved")
    job = {"recipe": "liu-gildea-2008", "tune": False, "device": "cpu"}
    resumed, whole = train(*CORPUS, **job, checkpoint=saved, resume=True), train(*CORPUS, **job, **FIRST_OPTIONS)
    assert "resuming EM after iteration 2" in caplog.text
    assert resumed.recipe == whole.recipe and resumed.nbest(TREES, 3) == whole.nbest(TREES, 3)
