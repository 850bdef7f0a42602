"""Development sets that would ruin the weights, or flatter them."""

import logging
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tts_torch
from tests.training.test_checks import shifted, shuffled
from tts_torch.apps.demo import raw_toy_corpus, toy_corpus
from tts_torch.runtime.vocabulary import Sentences
from tts_torch.tuning.overlap import pair_hashes

TRAINING = [side[:80] for side in toy_corpus("train")]
TREES, TARGETS = (side[80:] for side in toy_corpus("train")[:2])
WORDS = [" ".join(re.findall(r" ([^ ()]+)\)", tree)) for tree in TREES]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small") / "model"
    tts_torch.train(*TRAINING, recipe="ghkm", tune=False, out=folder)
    return folder


@pytest.fixture
def tuned_on(monkeypatch, caplog):
    """The references of each development set that reached the tuner."""
    sets = []
    caplog.set_level(logging.WARNING, "tts_torch")

    def note(decoder, versions, recipe, **named):
        sets.append(versions[0].targets)
        return decoder, None

    monkeypatch.setattr("tts_torch.model.tune", note)
    monkeypatch.setattr("tts_torch.tuning.loop.tune", note)
    return sets


@pytest.mark.parametrize(
    ("trees", "targets", "cause"),
    [
        (TREES[:10], TARGETS[1:11], "<target>:[12]: .* not parallel: .* 1 line earlier"),
        (TREES[:60], shifted(TARGETS[:60], 30, 2), "<target>:3[0-3]: .* not parallel: .* 2 lines later"),
        (TREES[:12], TARGETS[100:112], "do not seem to translate"),
        (TREES[:50], [f"{text.split()[0]} 的 车 。" for text in TARGETS[50:100]], "do not seem to translate"),
        (TREES, shuffled(TARGETS), "<target>:[123]: .* do not seem to translate"),
        (TREES[:10], [text.replace(" ", "") for text in TARGETS[:10]], "not segmented"),
        (TREES[:10], [" ".join(text.replace(" ", "")) for text in TARGETS[:10]], "no words of several characters"),
        (TREES[:10], WORDS[:10], "lacks 100% of the references' words"),
        ([re.sub(r" (\w+)\)", r" x\1)", tree) for tree in TREES[:10]], TARGETS[:10], "hardly any word of the sources"),
    ],
)
def test_a_wrong_dev_set_changes_nothing(folder, tuned_on, caplog, trees, targets, cause):
    model = tts_torch.load(folder)
    score = model.tune(trees, targets)
    assert re.search(cause, caplog.text) and "starting weights stay" in caplog.text and not tuned_on
    assert score == pytest.approx(tts_torch.score(model.translate(trees), targets, tokenize="none").score, abs=3)


@pytest.mark.parametrize(
    ("spoil", "cause"), [(str.capitalize, "have capitals"), (lambda text: text[:-2] + text[-1], "cling")]
)
def test_references_that_were_not_prepared_like_the_target(tuned_on, caplog, spoil, cause):
    model = tts_torch.train(TREES[:60], WORDS[:60], recipe="ghkm", tune=False, align=["0-0 1-1 2-2 3-3"] * 60)
    model.tune(TREES[60:80], list(map(spoil, WORDS[60:80])))
    assert cause in caplog.text and not tuned_on


@pytest.mark.parametrize("size", [1, 5, 10, 320])
def test_a_sound_dev_set_is_used_whole(folder, tuned_on, caplog, size):
    tts_torch.load(folder).tune(TREES[:size], TARGETS[:size])
    assert not caplog.text and len(tuned_on[0]) == size


def test_only_the_bad_part_of_a_large_set_is_left_out(folder, tuned_on, caplog):
    trees = [f"(S {'(T a) ' * 900})", *TREES[:200], *TRAINING[0][:40]]
    tts_torch.load(folder).tune(trees, ["a " * 900, *shifted(TARGETS[:200], 150, 1), *TRAINING[1][:40]])
    assert tuned_on == [[text.split() for text in TARGETS[:150]]]
    for message in (":1: skipped 1 dev pairs of over 200", ":152: the two sides", ":202: 40 of the dev set's 190"):
        assert message in caplog.text


def test_each_set_of_references_is_checked(folder, tuned_on, caplog, tmp_path):
    for name, lines in (("good", TARGETS[:20]), ("bad", TARGETS[1:21])):
        (tmp_path / name).write_text("\n".join(lines), "utf-8")
    tts_torch.load(folder).tune(TREES[:20], [tmp_path / "good", tmp_path / "bad"])
    assert "bad:" in caplog.text and "good:" not in caplog.text and not tuned_on


def test_train_checks_its_dev_set(folder, caplog):
    options = {"recipe": "ghkm", "tune_rounds": 1, "dev_trees": TRAINING[0][:10]}
    model = tts_torch.train(*TRAINING, **options, dev_target=TRAINING[1][1:11])
    assert model.weights == tts_torch.load(folder).weights and "not parallel" in caplog.text
    tts_torch.train(*TRAINING, **options, dev_target=TRAINING[1][:10])
    assert "10 of the dev set's 10 pairs are also in the training data" in caplog.text


def test_a_raw_dev_set_s_fault_is_given_by_its_line(tuned_on, caplog):
    pairs = raw_toy_corpus("train")
    model = tts_torch.train(corpus=pairs[:80], languages="en,zh", parser="none", recipe="travatar", tune=False)
    doubled = [(f"{left[0]} {right[0]}", left[1] + right[1]) for left, right in zip(pairs[100:130], pairs[130:])]
    sources, targets = map(list, zip(*doubled))
    model.tune(sources, shifted(targets, 15, 1))
    assert "<target>:16: " in caplog.text and "1 line later" in caplog.text and not tuned_on
    model.tune(sources, targets)
    assert len(tuned_on[0]) == 60


SENTENCES = st.lists(st.sampled_from(["a", "A", "b"]), max_size=3)


@given(st.lists(st.tuples(SENTENCES, SENTENCES), min_size=1, max_size=8))
def test_pairs_share_a_hash_only_if_they_are_the_same(pairs):
    hashes, keys = pair_hashes(*map(Sentences.of, zip(*pairs))), np.array([repr(pair).lower() for pair in pairs])
    assert np.array_equal(hashes[:, None] == hashes, keys[:, None] == keys)
    assert hashes[-1] == pair_hashes(*map(Sentences.of, zip(pairs[-1])))[0]


def test_the_hash_that_saved_models_hold_never_changes():
    assert pair_hashes(Sentences.of([["a", "b"]]), Sentences.of([["车"]])).tolist() == [3539704020]
