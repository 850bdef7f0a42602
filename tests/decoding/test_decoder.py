import itertools
import pickle
import random

import pytest
import torch

import tts_torch
from tts_kernels.numba_backend import search
from tts_torch.apps.demo import toy_corpus
from tts_torch.trees.tree import MAX_CHILDREN, MAX_DEPTH, MAX_WORDS

TREES = toy_corpus("test").trees


def load(path, backend):
    return tts_torch.load(path, backend.device, backend=backend.name)


def test_results_do_not_depend_on_back_end_batch_threads_or_order(toy_model, backend):
    expected = dict(zip(TREES, tts_torch.load(toy_model, "cpu").nbest(TREES, 5, search="fast", threads=1)))
    shuffled = random.Random(0).sample(TREES, len(TREES))
    for options in ({}, {"batch_size": 7, "threads": 2}):
        assert load(toy_model, backend).nbest(shuffled, 5, search="fast", **options) == [
            expected[tree] for tree in shuffled
        ]


def test_numba_s_lattice_and_pools_grow(toy_model, monkeypatch):
    model, usual = tts_torch.load(toy_model, "cpu"), search._scored_forest_for
    expected = model.nbest(TREES, 200)
    monkeypatch.setattr(
        search, "_scored_forest_for", lambda nodes, beam: usual(nodes, beam._replace(candidates=1, items=1))
    )
    assert model.nbest(TREES, 200) == expected
    (longest,) = model.nbest(f"(S {' '.join(TREES[:30])})", 5000)  # More records than the first pools hold.
    assert len({one.text for one in longest}) == 5000


def test_unknown_words_and_productions_are_copied_in_order(toy_model, backend):
    (best,) = load(toy_model, backend).translate("(Q (R zork) (NN book) (-LRB- -LRB-) (CD 3\xa01/4) (R f-LRB-x-RRB-))")
    assert best.text == "zork 书 ( 3\xa01/4 f(x)"


def test_an_endless_input_is_streamed(toy_model):
    taken = itertools.count()
    stream = tts_torch.load(toy_model).stream(
        (TREES[next(taken) % 50] for _ in itertools.count()), batch_size=10, threads=2
    )
    assert len(list(itertools.islice(stream, 25))) == 25
    assert next(taken) <= 70


def test_failed_parses_keep_their_places(toy_model, caplog):
    texts = [one.text for one in tts_torch.load(toy_model).translate(["(())", TREES[0], "", "(ROOT)"], batch_size=1)]
    assert [bool(text) for text in texts] == [False, True, False, False]
    assert "<trees>:3: no parse" in caplog.text


def test_paths_strings_and_nltk_trees_agree(toy, toy_model):
    nltk = pytest.importorskip("nltk")
    model = tts_torch.load(toy_model)
    expected = model.translate(toy / "test.trees")
    assert model.translate(str(toy / "test.trees")) == model.translate("\n".join(TREES)) == expected
    assert model.translate(map(nltk.Tree.fromstring, TREES)) == expected
    assert model.translate(nltk.Tree.fromstring(TREES[0])) == model.translate(TREES[0]) == expected[:1]
    assert model.translate([]) == []


def test_new_input_is_cased_like_the_training_trees(toy_model):
    model = tts_torch.load(toy_model)
    assert model.translate(TREES[0].upper()) == model.translate(TREES[0])


@pytest.mark.parametrize(
    ("tree", "what"), [("(Q (R book) (R car) (R cup))", "labels"), ("(NP (NN x) (NN y) (NN z))", "words")]
)
def test_foreign_input_draws_a_warning(toy_model, caplog, tree, what):
    tts_torch.load(toy_model).translate(TREES)
    assert not caplog.text
    tts_torch.load(toy_model).translate(tree)
    assert [f"input's {what} are unknown" in message for message in caplog.messages] == [True]


def test_the_library_leaves_torch_as_it_was():
    def state():
        flags = torch.get_num_threads(), torch.get_default_dtype(), torch.is_grad_enabled()
        return *flags, torch.are_deterministic_algorithms_enabled(), torch.get_rng_state().tolist()

    before = state()
    tts_torch.train(*toy_corpus("dev"), recipe="liu-gildea-2008", backend="torch", threads=2).translate(
        TREES, threads=2
    )
    assert state() == before


def test_a_pickled_translation_keeps_its_derivation_but_not_the_model(toy_model):
    (best,) = tts_torch.load(toy_model).translate(TREES[0])
    data = pickle.dumps(best)
    assert len(data) < 20_000 and pickle.loads(data).explain() == best.explain()


def test_weights_can_be_changed(toy_model):
    model = tts_torch.load(toy_model)
    (before,) = model.translate(TREES[0])
    model.weights = {"words": model.weights["words"] + 0.01}
    assert model.translate(TREES[0])[0].score == pytest.approx(before.score + 0.01 * before.features["words"], abs=1e-4)
    with pytest.raises(tts_torch.TtsError, match="no feature 'wrods'"):
        model.weights = {"wrods": 1}


def deep(levels):
    return "(ROOT " + "(NP " * (levels - 2) + "(NN book)" + ")" * (levels - 1)


def flat(*sizes):
    return "(S " + "".join("(NP " + "(NN book)" * size + ")" for size in sizes) + ")"


@pytest.mark.parametrize("recipe", ["default", "liu-gildea-2008"])
def test_trees_at_the_limits_are_translated_and_explained(recipe):
    model = tts_torch.train(*toy_corpus("train"), recipe=recipe, device="cpu")
    lists = model.nbest([deep(MAX_DEPTH), flat(MAX_CHILDREN, MAX_WORDS - MAX_CHILDREN)], 2, search="fast")
    assert [best.derivation[0].source_span for best, *_ in lists] == [(0, 1), (0, MAX_WORDS)]
    assert all("<svg" in best._repr_html_() for best, *_ in lists)


@pytest.mark.parametrize(
    ("tree", "cause"),
    [(deep(MAX_DEPTH + 1), "levels"), (flat(MAX_CHILDREN + 1), "children"), (flat(700, 700, 601), "words")],
    ids=["deep", "wide", "long"],
)
def test_trees_past_the_limits_are_refused(toy_model, tree, cause):
    with pytest.raises(tts_torch.TtsError, match=f"<trees>:2: the tree has .* {cause}.*the limit is"):
        tts_torch.load(toy_model).translate([TREES[0], tree])


def test_search_reaches_travatars_scores(shared, cli, tmp_path):
    peer = shared / "peer/travatar-tatoeba-enzh"
    cli("import", peer / "travatar.ini", "--out", tmp_path / "model")
    model, trees = tts_torch.load(tmp_path / "model"), shared / "data/tatoeba-enzh/test.trees"
    narrow, wide = (
        [float(line.split(" ||| ")[2]) for line in (peer / f"test.pop{pop}.best").read_text("utf-8").splitlines()]
        for pop in (100, 2000)
    )
    ours = model.translate(trees, candidates=2000, beam=200)
    assert sum(abs(one.score - score) <= 1e-3 for one, score in zip(ours, wide)) >= 990
    assert sum(one.score for one in model.translate(trees, search="fast")) >= sum(narrow)
    assert sum(one.score for one in model.translate(trees, search="wide")) >= sum(wide) - 0.002 * len(wide)
