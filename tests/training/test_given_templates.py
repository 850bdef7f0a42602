"""From templates and weights that a script or `em` has learned, to a model."""

import numpy as np
import pytest
import torch

import tts_torch
from tts_torch import EMTrainer, Templates, TtsError
from tts_torch.apps.demo import toy_corpus
from tts_torch.system.storage import as_folder
from tts_torch.training.stages import holdout

TRAINING, TEST = [side[:150] for side in toy_corpus("train")], toy_corpus("test")
PAIRS = TRAINING[:2]
RULES = [
    "ROOT ( x0:NN ) ||| x0 ||| prob=1",
    'NN ( "bank" ) ||| "Ufer" ||| prob=0.5',
    'NN ( "bank" ) ||| "Bank" ||| prob=0.5',
]
BANKS = ["(NN bank)"] * 2, ["Ufer", "Bank"]


def bleu(model):
    return tts_torch.score(model.translate(TEST.trees), TEST.target).score


@pytest.mark.parametrize(("script", "recipe"), [({}, {"em_threshold": 0}), ({"em_threshold": 1e-6}, {})])
def test_the_trainer_s_weights_give_the_model_of_the_paper_s_recipe(backend, script, recipe):
    running = {"device": backend.device, "backend": backend.name}
    templates = Templates.extract(*TRAINING, em_prior="lexical", **script)
    trainer = EMTrainer(templates, templates.compile(*PAIRS), **running)
    list(trainer)
    options = {"recipe": "liu-gildea-2008", "tune": False, **recipe, **running}
    ours = tts_torch.train(*TRAINING, templates=templates, weights=trainer.weights, **options)
    ours, expected = (as_folder(model._system) for model in (ours, tts_torch.train(*TRAINING, **options)))
    assert ours.manifest == expected.manifest and ours.arrays.keys() == expected.arrays.keys()
    assert [name for name, array in ours.arrays.items() if not np.array_equal(array, expected.arrays[name])] == []


@pytest.mark.parametrize(("weights", "best"), [([1, 0.9, 0.1], "Ufer"), ([1, 0.1, 0.9], "Bank")])
def test_the_weights_choose_between_equally_common_translations(weights, best):
    weights = torch.tensor(weights, requires_grad=True)
    model = tts_torch.train(*BANKS, templates=Templates.read(RULES), weights=weights, recipe="ghkm", tune=False)
    (first, second), *_ = model.nbest("(NN bank)", 2)
    assert first.text == best and first.features["learned"] - second.features["learned"] == pytest.approx(np.log(9))


def test_the_command_takes_the_table_that_em_writes(cli, tmp_path):
    for name, lines in zip(("trees", "target"), PAIRS):
        (tmp_path / name).write_text("\n".join(lines) + "\n", "utf-8")
    files, templates = (
        ("--trees", tmp_path / "trees", "--target", tmp_path / "target"),
        Templates.extract(*TRAINING, extras=False, binarize="left"),
    )
    templates.write(tmp_path / "start", templates.weights)
    cli(
        "em",
        "--templates",
        tmp_path / "start",
        "--start",
        "prob",
        *files,
        "--binarize",
        "left",
        "--out",
        tmp_path / "em",
    )
    for recipe in ("default", "liu-gildea-2008"):
        cli("train", *files, "--templates", tmp_path / "em", "--recipe", recipe, "--out", tmp_path / recipe)
        model = tts_torch.load(tmp_path / recipe)
        assert model.recipe["binarize"] == "left" and bleu(model) > 40


def test_it_tunes_on_held_out_pairs_and_leaves_the_script_s_templates_alone(monkeypatch, tmp_path):
    monkeypatch.setattr(holdout, "LEAST_SOURCES", 100)
    templates = Templates.extract(*(side[:100] for side in TRAINING))
    sizes = len(templates._table.symbols), len(templates._table.words)
    trees, target = [*PAIRS[0], "(NN zebra)"], [*PAIRS[1], "斑马"]
    model = tts_torch.train(trees, target, templates=templates, tune_rounds=1, write_links=tmp_path / "links")
    assert model.weights["learned"] not in (0.0, 0.1) and bleu(model) > 40
    assert sizes == (len(templates._table.symbols), len(templates._table.words))
    assert (tmp_path / "links").read_text().splitlines()[-1] == ""  # No template knows that word.


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"weights": torch.ones(3)}, "weights= needs templates="),
        ({"templates": RULES, "weights": torch.ones(2)}, r"weights .*\b3\b"),
        ({"templates": RULES, "weights": torch.tensor([0.0, -0.7, -0.7])}, r"for log-weights, give their exp"),
        ({"templates": RULES, "weights": torch.tensor([1.0, torch.nan, 1.0])}, r"weights\[1\] is nan"),
        ({"templates": RULES, "binarize": "right"}, "the templates are for binarize none"),
        ({"templates": RULES, "recipe": "roles-general"}, "semantic roles"),
        ({"templates": RULES, "phrase_table": ["a ||| b ||| 1 1 1 1"]}, "each give a table"),
        ({"templates": [RULES[0], 'NN ( "car" ) ||| "Auto" ||| prob=1']}, "no training pair has a derivation"),
    ],
)
def test_what_cannot_make_a_model_is_refused(options, cause):
    with pytest.raises(TtsError, match=cause):
        tts_torch.train(*BANKS, **options)
