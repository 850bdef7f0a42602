"""Ordinary slips in calling `train`, `Model` and `score`."""

import numpy as np
import pytest

import tts_torch
from tts_torch import TtsError
from tts_torch.apps.demo import toy_corpus

TREES, TARGETS, LINKS = (side[:20] for side in toy_corpus("train"))
QUICK = {"recipe": "ghkm", "tune": False}


@pytest.fixture(scope="module")
def model():
    return tts_torch.train(TREES, TARGETS, LINKS, **QUICK, seed=np.int64(1), lm_order=np.int32(2), theta=np.float32(1))


def test_numpy_s_numbers_and_arrays_serve(model):
    options = {"beam": np.int16(50), "threads": np.int64(1)}
    assert model.nbest(np.array(TREES[:2]), np.int64(2), **options) == model.nbest(TREES[:2], 2, beam=50)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.nbest(TREES, 2.5), "k takes a whole number, not 2.5"),
        (lambda model: model.nbest(TREES, k="5"), "k takes a whole number, not '5'"),
        (lambda model: model.nbest(TREES, 0), "k gives the length"),
        (lambda model: model.nbest(TREES, 2, nbest=2), "k gives the length"),
        (lambda model: model.translate(TREES, beam=1.5), "beam takes a whole number"),
        (lambda model: model.translate(TREES, baem=5), "no keyword 'baem': did you mean beam"),
        (lambda model: model.translate(None), "trees takes a path or a list, not None"),
        (lambda model: model.translate(["tom bought it"]), "needs parser=$"),
        (lambda model: list(model.stream(["tom bought it"])), "needs parser=$"),
        (lambda model: model.tune(TREES, TARGETS, seed=-1), "the seed must not be negative"),
        (lambda model: model.tune(TREES, TARGETS, round=1), "did you mean rounds"),
        (lambda model: model.tune(TREES, TARGETS, threads=0), "threads must be"),
        (lambda model: model.save("."), "force=True"),
        (lambda _: tts_torch.load("model", devcie="cpu"), "did you mean device"),
        (lambda _: tts_torch.score(TARGETS, TARGETS, order=1.5), "order takes a whole number"),
        (lambda _: tts_torch.score(TARGETS, TARGETS, 4), "each set of references is a path or a list"),
        (lambda _: tts_torch.train(TREES), "needs corpus= alone, or source= with target="),
        (lambda _: tts_torch.train(TREES, TARGETS, tune="no"), "tune takes True or False"),
        (lambda _: tts_torch.train(TREES, TARGETS, dev_tree=TREES), "no keyword 'dev_tree': did you mean dev_trees"),
        (lambda _: tts_torch.train(TREES, TARGETS, resume=True), "nothing to resume: resume=True needs the out="),
    ],
)
def test_a_slip_gets_a_message_in_python_s_terms(model, call, message):
    with pytest.raises(TtsError, match=message):
        call(model)


@pytest.mark.parametrize(
    "form", [str, str.split, lambda text: text.replace(" ", "")], ids=["texts", "words", "unspaced"]
)
def test_references_in_nltk_s_layout_are_not_joined(model, form):
    references = [[form(text), form(text)] for text in TARGETS]
    for call in (
        lambda: model.tune(TREES, references),
        lambda: tts_torch.train(TREES, TARGETS, LINKS, dev_trees=TREES, dev_target=references),
        lambda: tts_torch.train(source=TARGETS, target=references, languages="zh,zh"),
    ):
        with pytest.raises(TtsError, match="<target>:1: expected one translation, but this is a list of them"):
            call()


@pytest.mark.parametrize("names", [["real", "raeal"], ["raeal", "real", "x.align"], ["raeal.align"]])
def test_a_mistyped_name_in_a_list_of_paths_is_named(model, tmp_path, monkeypatch, names):
    monkeypatch.chdir(tmp_path)
    for lines, call in (
        (LINKS, lambda: tts_torch.train(TREES, TARGETS, names, **QUICK)),
        (TARGETS, lambda: model.tune(TREES, names)),
    ):
        (tmp_path / "real").write_text("\n".join(lines), "utf-8")
        with pytest.raises(TtsError, match=r"^raeal(\.align)?: cannot read it"):
            call()


def test_a_language_model_as_lines_is_the_same_as_its_file(cli, toy, tmp_path):
    cli("lm", toy / "train.target", "--order", 2, "--out", tmp_path / "lm")
    text = (tmp_path / "lm").read_text("utf-8")
    forms = [tmp_path / "lm"], text.splitlines(), iter(text.splitlines(True))
    first, *others = (tts_torch.train(TREES, TARGETS, LINKS, lm=lm, **QUICK).translate(TREES[:3]) for lm in forms)
    assert others == [first, first]


def test_resuming_with_no_work_says_so(tmp_path, caplog):
    tts_torch.train(TREES, TARGETS, LINKS, **QUICK, out=tmp_path / "model", resume=True)
    assert "there is no work to resume" in caplog.text
