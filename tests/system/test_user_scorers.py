import threading

import numpy as np
import pytest
import torch

import tts_torch
from tts_torch import TtsError
from tts_torch.tuning.rounds import RiskRounds

TREES = [f"(S (T {word}) (T a) (T b) (T bank))" for word in ("money", "river")]
RIGHT = ["M a b lender", "R a b shore"]
WRONG = ["M a b lender", "R a b lender"]


def trained(**options):
    """Its templates cannot see which bank is meant."""
    trees, targets = [TREES[0]] * 9 + [TREES[1]], [RIGHT[0]] * 9 + [RIGHT[1]]
    return tts_torch.train(trees, targets, ["0-0 1-1 2-2 3-3"] * 10, recipe="ghkm", **{"device": "cpu"} | options)


def sense(sources, candidates):
    return {
        "sense": [
            [float(("river" in s) == ("shore" in text)) for text in texts] for s, texts in zip(sources, candidates)
        ]
    }


def flat(sources, candidates):
    return [value for row in sense(sources, candidates)["sense"] for value in row]


def texts(translations):
    return [one.text for one in translations]


def test_a_scorer_reranks_and_is_a_feature_like_any_other(backend):
    model = trained(device=backend.device, backend=backend.name)
    assert texts(model.translate(TREES)) == WRONG
    none, first, second = model.nbest(["", *TREES], 2, scorer=sense, scorer_weights={"sense": 50})
    assert texts([none[0], first[0], second[0]]) == ["", *RIGHT]
    assert [one.features["sense"] for one in second] == [1, 0] and "sense=1" in second[0].explain()
    weights = {**model.weights, "sense": 50}
    assert second[0].score == pytest.approx(sum(weights[name] * value for name, value in second[0].features.items()))
    assert texts(model.translate(TREES)) == WRONG and "sense" not in model.weights


@pytest.mark.parametrize(
    "form",
    [list, np.array, torch.tensor, lambda row: torch.tensor(row).bfloat16()[:, None], lambda row: [*torch.tensor(row)]],
)
def test_values_may_be_flat_and_of_any_array_type(form):
    found = trained().translate(TREES, scorer=lambda *batch: {"mine": form(flat(*batch))}, scorer_weights={"mine": 50})
    assert texts(found) == RIGHT


def test_a_module_runs_in_the_caller_s_thread_with_no_dropout_or_gradients():
    class Judge(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.dropout, self.frozen, self.calls = torch.nn.Dropout(1.0), torch.nn.Dropout().eval(), set()

        def forward(self, *batch):
            self.calls.add((threading.get_ident(), torch.is_grad_enabled()))
            return {"judge": self.dropout(torch.tensor(flat(*batch)))}

    judge = Judge()
    found = trained().translate(TREES * 3, scorer=judge, scorer_weights={"judge": 50}, threads=2, batch_size=2)
    assert texts(found) == RIGHT * 3 and judge.calls == {(threading.get_ident(), False)}
    assert judge.dropout.training and not judge.frozen.training


@pytest.mark.parametrize(("tuner", "scale"), [("risk", 1), ("risk", -1e-4), ("risk", 1e5), ("mert", 1), ("grid", 1)])
def test_its_weight_is_tuned_whatever_its_scale(tuner, scale):
    def scaled(*batch):
        return {"sense": scale * np.array(flat(*batch))}

    model = trained()
    assert model.tune(TREES * 10, RIGHT * 10, tuner=tuner, rounds=1, scorer=scaled) == pytest.approx(100)
    assert model.weights["sense"] * scale > 0 and texts(model.translate(TREES, scorer=scaled)) == RIGHT


def test_if_a_round_loses_the_scorer_is_tuned_with_the_search_held(monkeypatch):
    monkeypatch.setattr(RiskRounds, "_step", lambda self, pool, lists, weights, *_: -weights)
    model = trained()
    trees, targets = [*TREES, TREES[0]] * 20, [*RIGHT, RIGHT[0]] * 20  # The commoner sense makes that round lose.
    assert model.tune(trees, targets, tuner="grid", rounds=1, scorer=sense) == pytest.approx(100)
    assert model.weights["sense"] > 0 and model.weights["lm"] > 0


def test_a_saved_model_says_which_scorer_it_needs(cli, tmp_path):
    model = trained()
    model.tune(TREES * 10, RIGHT * 10, rounds=1, scorer=sense)
    model.save(tmp_path / "model")
    model = tts_torch.load(tmp_path / "model")
    assert texts(model.translate(TREES, scorer=[sense])) == RIGHT
    needs = "the feature 'sense' of the scorer .*test_user_scorers.sense"
    for job in (
        lambda: model.translate(TREES),
        lambda: model.translate(TREES, scorer=lambda *batch: {"other": flat(*batch)}),
        lambda: model.tune(TREES, RIGHT),
    ):
        with pytest.raises(TtsError, match=needs):
            job()
    cli("translate", tmp_path / "model", stdin=TREES[0], fails="which is not saved with it")
    assert "test_user_scorers.sense for sense" in cli("info", tmp_path / "model").out
    model.weights = {"sense": 0}
    assert len(model.translate(TREES)) == 2


def test_a_feature_with_no_weight_is_listed_with_a_warning(caplog):
    found = trained().translate(TREES, scorer=sense)
    assert texts(found) == WRONG and found[1].features["sense"] == 0 and "sense has no weight yet" in caplog.text


@pytest.mark.parametrize(
    ("scorer", "message"),
    [
        (lambda *batch: 1 / 0, "raised ZeroDivisionError: division by zero"),
        (flat, "returned a list: it must return a dict"),
        (lambda *batch: {}, "returned no features"),
        (
            lambda *batch: {"x": np.array(flat(*batch)) * np.nan},
            "'x' nan, which is not a finite number, for the candid",
        ),
        (lambda *batch: {"x": ["1"] * len(flat(*batch))}, "'1', which is not a finite number"),
        (lambda sources, _: {"x": [0.0] * len(sources)}, "2 numbers for 4 candidates"),
        (lambda sources, _: {"x": np.zeros((len(sources), 3))}, "2 rows with 6 numbers, which do not fit"),
        (lambda *batch: {"x": 0.5}, "a float, where a number for each candidate is needed"),
        (lambda *batch: {f"x{len(batch[0])}": flat(*batch)}, r"returned the features \['x2'\], but at first"),
        (lambda *batch: {"lm": flat(*batch)}, "the model or another scorer has one of that name"),
        ([sense, sense], "the model or another scorer has one of that name"),
        (lambda *batch: {"my score": flat(*batch)}, "use letters, digits and _"),
        ("model.pt", "a scorer is a function or a torch module, but this is a str"),
    ],
)
def test_a_faulty_scorer_gets_a_clear_error(scorer, message):
    with pytest.raises(TtsError, match=message):
        trained().translate(TREES, scorer=scorer)


def test_a_weight_for_a_feature_that_no_scorer_gives_is_refused():
    with pytest.raises(TtsError, match="scorer_weights has 'sence', but the scorers give sense"):
        trained().translate(TREES, scorer=sense, scorer_weights={"sence": 1})


def asking(**attributes):
    """A scorer like `sense` with some attributes, and the lists that it was given after its first call."""
    calls = []

    def scorer(sources, candidates):
        calls.append(list(zip(sources, candidates)))
        return sense(sources, candidates)

    vars(scorer).update(attributes)
    return scorer, lambda: [entry for call in calls[1:] for entry in call]


def test_a_shortlist_is_of_the_best_and_a_longer_list_lifts_it(backend):
    model, weights = trained(device=backend.device, backend=backend.name), {"scorer_weights": {"sense": 100}}
    scorer, seen = asking(shortlist=1)
    assert texts(model.translate(TREES, scorer=scorer, **weights)) == WRONG == [text for _, (text,) in seen()]
    assert texts(model.translate(TREES, scorer=scorer, rescore=2, **weights)) == RIGHT
    assert texts(first for first, _ in model.nbest(TREES, 2, scorer=scorer, **weights)) == RIGHT


@pytest.mark.parametrize(("share", "scored"), [(0.99, 1), (1.01, 2)])
def test_a_candidate_that_is_out_of_reach_is_not_scored(share, scored):
    model, (scorer, seen) = trained(), asking(shortlist=2, reach={"sense": 4})
    ((first, second),) = model.nbest(TREES[1:], 2)
    (found,) = model.translate(
        TREES[1:], scorer=scorer, scorer_weights={"sense": share * (first.score - second.score) / 4}
    )
    assert [len(candidates) for _, candidates in seen()] == [scored] and found.text == first.text


def test_tuning_scores_a_shortlist_once_and_holds_the_other_weights():
    model, alone, (scorer, seen) = trained(), trained(), asking(shortlist=2)
    alone.tune(TREES * 10, RIGHT * 10, rounds=1)
    assert model.tune(TREES * 10, RIGHT * 10, rounds=1, scorer=scorer) == pytest.approx(100)
    assert len(seen()) == 20 and alone.weights.items() < model.weights.items()
    assert texts(model.translate(TREES, scorer=scorer)) == RIGHT


def test_a_scorer_may_ask_for_finished_text():
    pairs = [(f"Delete {count} files.", f"Supprimer {count} fichiers !") for count in range(2, 9)]
    model = tts_torch.train(corpus=pairs, languages="en,fr", parser="none", tune=False, device="cpu")
    (masked, as_masks), (finished, as_text) = asking(), asking(finished_text=True)
    for scorer in (masked, finished):
        model.translate(["Delete 12 files. <b>Delete 40 files.</b>"], scorer=scorer, scorer_weights={"sense": 0})
    assert [(source, candidates[0]) for source, candidates in as_text()] == [
        ("Delete 12 files.", "Supprimer 12 fichiers !"),
        ("<b>Delete 40 files.</b>", "<b>Supprimer 40 fichiers !</b>"),
    ]
    assert not any("12" in text for source, candidates in as_masks() for text in [source, *candidates])


@pytest.mark.parametrize(
    "attributes", [{"shortlist": -1}, {"reach": {"sense": 1}}, {"shortlist": 2, "reach": {"other": 1}}]
)
def test_a_bad_shortlist_or_reach_is_refused(attributes):
    with pytest.raises(TtsError, match="shortlist"):
        trained().translate(TREES, scorer=asking(**attributes)[0])
