"""What can be shown about a GPU run without a GPU."""

import json
import re

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import tts_torch
from tests.conftest import needs_warp
from tts_kernels.torch_backend.backend import TorchBackend
from tts_kernels.torch_backend.segments import counting
from tts_kernels.torch_backend.spans import multiply
from tts_torch.apps.demo import toy_corpus

TREES = toy_corpus("test").trees


class Watch(TorchDispatchMode):
    """Records each tensor on the wrong device, and each operation with the dtype of its first tensor."""

    def __init__(self):
        super().__init__()
        self.strays, self.operations = [], set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        tensors = [leaf for leaf in tree_leaves((args, result)) if isinstance(leaf, torch.Tensor)]
        self.strays += [function for tensor in tensors if tensor.is_meta and tensor.dim()]
        self.operations.add((function.overloadpacket.__name__, tensors[0].dtype, (kwargs or {}).get("stable")))
        return result


def everything():
    """Decode and run EM on the CPU while a tensor that is made without naming a device lands on `meta`."""
    corpus, options = toy_corpus("dev"), {"device": "cpu", "backend": "torch", "threads": 1}
    with torch.device("meta"), Watch() as watch:
        tts_torch.train(*corpus, recipe="liu-gildea-2008", **options).nbest(TREES[:5], 3, threads=1)
        tts_torch.train(*corpus, recipe="huang-2006", **options).translate(TREES[:5], threads=1)
        templates = tts_torch.Templates.extract(*corpus)
        pairs = templates.compile([*corpus.trees[:3], "(())"], corpus.target[:4])
        list(tts_torch.EMTrainer(templates, pairs, iterations=2, leave_one_out=True, **options))
        logits = templates.weights.log().requires_grad_()
        tts_torch.PairBatch.collate([pairs[3], pairs[0]]).log_likelihood(
            templates.log_softmax(logits), backend="torch"
        ).sum().backward()
        scores = torch.zeros(len(pairs.uses), device="cpu", requires_grad=True)
        posterior = templates.posterior(pairs, logits, scores=scores, backend="torch")
        posterior.log_likelihood.sum().backward()
        made = posterior.marginals, posterior.entropy, posterior.links, posterior.best.links, pairs.source
        assert all(tensor.any() for tensor in (*made, templates.ids(pairs.uses.template).target))
    return watch


@pytest.fixture
def one_worker(monkeypatch):
    monkeypatch.setattr("tts_torch.em.buckets.worker_count", lambda *_: 1)  # A dispatch mode sees only its own thread.


def test_no_tensor_is_made_on_the_wrong_device_and_every_operation_is_safe_on_cuda(one_worker):
    watch = everything()
    assert watch.strays == []
    assert {stable for name, _, stable in watch.operations if name == "sort"} == {True}
    assert {dtype for name, dtype, _ in watch.operations if name in ("bmm", "mm", "matmul")} == {torch.float64}
    assert not any(name == "cumsum" and dtype.is_floating_point for name, dtype, _ in watch.operations)
    assert not {name for name, _, _ in watch.operations} & {"topk", "argmax", "argmin", "bincount", "kthvalue", "put_"}


def test_the_device_check_can_fail(monkeypatch, one_worker):
    def careless(size, like):
        torch.arange(size)
        return counting(size, like)

    monkeypatch.setattr("tts_kernels.torch_backend.search.counting", careless)
    assert everything().strays


def fail_above(monkeypatch, kernel, size_of, most):
    original, sizes = getattr(TorchBackend, kernel), []

    def limited(self, *arguments):
        sizes.append(size_of(*arguments))
        if sizes[-1] > most:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return original(self, *arguments)

    monkeypatch.setattr(TorchBackend, kernel, limited)
    return sizes


def sentences(lm, templates, forest, beam):
    return int(forest.level_splits[-1] - forest.level_splits[-2])


def test_running_out_of_memory_halves_a_batch_of_trees(toy_model, monkeypatch):
    model = tts_torch.load(toy_model, "cpu", backend="torch")
    expected = model.nbest(TREES[:20], 2, search="fast")
    sizes = fail_above(monkeypatch, "search", sentences, 6)
    assert model.nbest(TREES[:20], 2, search="fast") == expected
    assert sizes == [20, 10, 5, 5, 10, 5, 5]


def test_running_out_of_memory_halves_a_batch_of_pairs(monkeypatch):
    corpus = toy_corpus("dev")
    templates = tts_torch.Templates.extract(*corpus)
    pairs = templates.compile(corpus.trees, corpus.target)
    (expected,) = tts_torch.EMTrainer(templates, pairs, iterations=1, device="cpu", backend="torch")
    sizes = fail_above(monkeypatch, "scaled_posteriors", lambda program, _: len(program.lengths), 6)
    (step,) = tts_torch.EMTrainer(templates, pairs, iterations=1, device="cpu", backend="torch")
    torch.testing.assert_close(step.counts, expected.counts, rtol=1e-9, atol=0)
    assert max(sizes) > 6


def test_running_out_of_memory_on_one_tree_is_a_clear_error(cli, toy_model, monkeypatch):
    fail_above(monkeypatch, "search", sentences, 0)
    cli("translate", toy_model, "--backend", "torch", stdin=TREES[0], fails="with one sentence")


def test_the_budget_comes_from_free_device_memory(monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (5 << 30, 24 << 30))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda _: 3 << 30)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda _: 2 << 30)
    assert TorchBackend("cuda:0").budget() == 2 << 30


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--device", "cuda:99"], "cuda:99 is not available"), (["--device", "gpu"], "unknown device 'gpu'")],
)
def test_what_is_asked_for_and_absent_is_an_error(cli, toy_model, options, message):
    cli("translate", toy_model, *options, fails=message)


def states_in(report):
    return {(check["backend"], check["device"]): check["state"] for check in json.loads(report)["backends"]}


@needs_warp
def test_doctor_checks_every_back_end(cli):
    report = cli("doctor", "--format", "json").out
    assert [states_in(report)[name, "cpu"] for name in ("torch", "numba", "warp")] == ["ok"] * 3
    assert json.loads(report)["versions"]["torch"].split("+")[0] == torch.__version__.split("+")[0]


def test_doctor_notices_a_back_end_that_differs(cli, monkeypatch):
    monkeypatch.setattr("tts_torch.runtime.devices._warp_on", lambda _: "it is left out")
    monkeypatch.setattr("tts_kernels.torch_backend.spans.multiply", lambda *operands: 2 * multiply(*operands))
    assert "EM counts" in cli("doctor", fails="do not use").out


@needs_warp
def test_doctor_benchmarks_a_model_on_its_trees(cli, toy_model, tmp_path):
    (tmp_path / "trees").write_text("\n".join([*TREES[:6], "(())"]), "utf-8")
    printed = cli("doctor", "--benchmark", toy_model, tmp_path / "trees").out
    assert "7 sentences and 6 pairs" in printed
    assert len(re.findall(r"^\| (torch|numba|warp) \| cpu \| [\d,]+ \| [\d,]+ \| ok \|$", printed, re.MULTILINE)) == 3
    cli("doctor", "--benchmark", toy_model, fails="a model and a file of trees, or neither")
