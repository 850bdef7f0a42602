"""What only the warp back end has. The oracles' tests run on it too, through the `backend` fixture."""

import ast
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
import torch

import tts_torch
from tts_torch.apps.demo import toy_corpus
from tts_torch.model import Model
from tts_torch.options import RECIPES
from tts_torch.runtime.devices import choose_backend

pytest.importorskip("warp", reason="warp-lang has no wheel for this platform")
from tests.kernels.warp_jobs import em_program, lists_on
from tts_kernels.warp_backend import kbest, match, search, spans
from tts_kernels.warp_backend.backend import WarpBackend
from tts_kernels.warp_backend.launcher import Launcher
from tts_torch.decoding.search.fused import FusedSearch

TREES = toy_corpus("test").trees
NUMBA = choose_backend("cpu", "numba")
MODELS = ["default", "huang", "roles"]


def everything(system, backend, k, **options):
    lists = Model(system, backend).nbest([*TREES[:12], "(())", "(Q (R zork) (NN book) (CD 7))"], k, **options)
    return [[(one, one.derivation) for one in each] for each in lists]


@pytest.mark.parametrize("recipe", [name for name, recipe in RECIPES.items() if not recipe.uses_roles])
def test_every_recipe_search_and_glossary_gives_numba_s_result(recipe):
    system = tts_torch.train(*toy_corpus("dev"), recipe=recipe, device="cpu")._system
    glossary = ["the car\t汽车\toffered", "book\t本 子\toffered", "zork\t佐克\toffered", "tom\tT O M\tforced"]
    for k, options in [
        (1, {"search": "fast"}),
        (3, {"search": "wide", "copy_numbers": True}),
        (4, {"glossary": glossary}),
    ]:
        assert everything(system, choose_backend("cpu", "warp"), k, **options) == everything(
            system, NUMBA, k, **options
        )


def test_triton_is_another_name_for_warp(toy_model):
    assert "warp on cpu" in repr(tts_torch.load(toy_model, "cpu", backend="triton"))


@pytest.mark.parametrize("name", MODELS)
def test_global_scratch_gives_the_same_result(monkeypatch, name):
    monkeypatch.setattr(search, "SHARED_ROWS", 2)
    monkeypatch.setattr(search, "_SPILL_BYTES", 20_000)  # So a block takes several nodes in turn.
    assert lists_on(choose_backend("cpu", "warp"), name) == lists_on(NUMBA, name)


def capacities_over(*divisors, usual=search.first_capacities):
    return lambda *given: [capacity // divisor for capacity, divisor in zip(usual(*given), divisors)]


@pytest.mark.parametrize(
    ("module", "name", "value"),
    [
        (match, "FRAGMENTS_A_NODE", 1),
        (search, "first_capacities", capacities_over(20, 1)),
        (search, "first_capacities", capacities_over(1, 200)),
        (kbest, "records_a_node", lambda _: 0),
    ],
    ids=["matches", "candidates", "items", "records"],
)
def test_a_pool_that_is_too_small_grows(monkeypatch, module, name, value):
    backend, waits, download = choose_backend("cpu", "warp"), [], Launcher.download
    expected = lists_on(backend, "default")
    monkeypatch.setattr(Launcher, "download", lambda *arguments: waits.append(1) or download(*arguments))
    lists_on(backend, "default")
    usual = len(waits)
    monkeypatch.setattr(module, name, value)
    assert lists_on(backend, "default") == expected
    assert len(waits) > 2 * usual


def test_features_and_derivations_come_back_only_when_they_are_read(toy_model, monkeypatch):
    model, sizes, download = tts_torch.load(toy_model, "cpu", backend="warp"), [], Launcher.download
    model.translate(TREES[0])

    def counted(launcher, *tensors):
        sizes.append(sum(tensor.nbytes for tensor in tensors))
        return download(launcher, *tensors)

    monkeypatch.setattr(Launcher, "download", counted)
    found = model.translate(TREES, threads=1)
    assert len(sizes) == 5 and sum(sizes) < 100 * len(TREES)
    assert all(one.features for one in found) and sizes[5:] == [8 * len(TREES) * len(model.weights)]
    assert all(one.derivation for one in found) and len(sizes) == 7


def test_tuning_gives_numba_s_weights_and_new_weights_upload_no_table(toy_model, monkeypatch):
    ours, theirs = (tts_torch.load(toy_model, "cpu", backend=name) for name in ("warp", "numba"))
    development = [part[:10] for part in toy_corpus("dev")[:2]]
    assert ours.tune(*development, rounds=1) == theirs.tune(*development, rounds=1)
    assert ours.weights == theirs.weights
    monkeypatch.setattr(WarpBackend, "put", lambda *_: pytest.fail("a table was uploaded"))
    ours.weights = theirs.weights = {"lm": 0.01, "words": -0.3, "context1": 1.0}
    assert ours.nbest(TREES[:5], 3) == theirs.nbest(TREES[:5], 3)


def test_a_batch_can_be_checked_while_another_makes_the_tables(toy_model, monkeypatch):
    system, backend, large = tts_torch.load(toy_model, "cpu")._system, WarpBackend("cpu"), max(TREES, key=len)
    Model(system, backend).translate(large)
    model, started, weigh, found = Model(system, backend), threading.Event(), FusedSearch._weigh_templates, []
    monkeypatch.setattr(
        FusedSearch, "_weigh_templates", lambda *given: started.set() or time.sleep(0.3) or weigh(*given)
    )
    threads = [
        threading.Thread(target=lambda tree=tree: found.append(model.translate(tree, threads=1)), daemon=True)
        for tree in (large, "(NN book)")  # A tree so small has a check of its own.
    ]
    for thread in threads:
        thread.start()
        assert started.wait(60)
    for thread in threads:
        thread.join(60)
    assert len(found) == 2 and backend.failure is None


def broken(*_):
    raise RuntimeError("the kernel could not be built")


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [("search_lists", broken, "could not be built"), ("best_first", lambda score, _: score.argsort(), "differs")],
)
def test_bad_decoding_gives_one_warning_and_torch_s_result(monkeypatch, caplog, name, value, cause):
    monkeypatch.setattr(f"tts_torch.decoding.search.fused.{name}", value)
    assert lists_on(WarpBackend("cpu"), "default", batch_size=1) == lists_on(NUMBA, "default")
    assert [cause in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("kernel", ["posteriors", "viterbi"])
@pytest.mark.parametrize("cause", ["could not be built", "differs"])
def test_bad_em_gives_one_warning_and_torch_s_result(monkeypatch, caplog, kernel, cause):
    (program, weights), backend, original = em_program(), WarpBackend("cpu"), getattr(spans, kernel)

    def wrong(launcher, part, scores):
        return original(launcher, part, -scores)

    monkeypatch.setattr(spans, kernel, wrong if cause == "differs" else broken)
    for _ in range(2):
        ours, theirs = (
            getattr(one, kernel)(program, weights.round()) for one in (backend, choose_backend("cpu", "torch"))
        )
        torch.testing.assert_close(ours, theirs, rtol=0, atol=0)
    assert [cause in message for message in caplog.messages] == [True]


def test_no_kernel_reads_an_element_in_a_tuple_assignment():
    """Warp would bind a reference, and read it later, when another lane may have changed it."""
    functions = [
        node
        for path in Path(search.__file__).parent.glob("*.py")
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.FunctionDef) and any("wp." in ast.unparse(one) for one in node.decorator_list)
    ]
    tuples = [node.value for one in functions for node in ast.walk(one) if isinstance(node, ast.Assign)]
    parts = [part for value in tuples if isinstance(value, ast.Tuple) for part in value.elts]
    assert len(parts) > 50
    assert [ast.unparse(part) for part in parts if isinstance(part, ast.Subscript | ast.Attribute)] == []


def test_warp_is_imported_only_when_it_is_used_and_prints_nothing(toy_model):
    code = "import sys, tts_torch; tts_torch.load(sys.argv[1], 'cpu', backend=sys.argv[2]).translate('(NN book)')"
    code += "; print('warp' in sys.modules)"
    for name, printed in (("auto", "False\n"), ("warp", "True\n")):
        done = subprocess.run([sys.executable, "-c", code, toy_model, name], capture_output=True, text=True)
        assert (done.stdout, done.stderr) == (printed, "")
