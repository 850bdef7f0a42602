"""What goes wrong on real GPUs, shown with mocks of torch's CUDA and distributed functions."""

import argparse
import json
import os
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
import torch

import tts_torch
from tests.conftest import needs_warp
from tts_kernels.torch_backend.backend import TorchBackend
from tts_torch import TtsError
from tts_torch.apps.cli.arguments import make_parser
from tts_torch.apps.demo import toy_corpus
from tts_torch.runtime import devices, torchrun
from tts_torch.runtime.batching import MemoryGuard
from tts_torch.runtime.parallel import Processes, ordered_map

TREE = toy_corpus("test").trees[0]
OLD_CARD = "CUDA error: no kernel image is available for execution on the device\nCUDA kernel errors might be..."
OLD_DRIVER = "The NVIDIA driver on your system is too old (found version 11040). Please update your GPU driver by..."


def raising(message, kind=RuntimeError):
    def fail(*_, **__):
        raise kind(message)

    return fail


@pytest.fixture
def gpus(monkeypatch):
    """Two V100s that work, until a test says otherwise."""
    ones = torch.ones

    def on_card(*shape, device=None, **options):
        return state.probe() if str(device).startswith("cuda") else ones(*shape, device=device, **options)

    state = SimpleNamespace(probe=lambda: ones(1))
    monkeypatch.setattr(torch, "ones", on_card)
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    for name, value in {
        "device_count": 2,
        "init": None,
        "is_initialized": False,
        "get_device_capability": (7, 0),
        "get_device_name": "Tesla V100",
        "get_arch_list": ["sm_75", "sm_80"],
    }.items():
        monkeypatch.setattr(torch.cuda, name, lambda *_, value=value: value)
    for cached in (devices.gpu_obstacle, devices._warn_once):
        cached.cache_clear()
    yield state
    devices.gpu_obstacle.cache_clear()


@pytest.fixture(params=["sm_70, and torch", "driver on your system is too old"])
def cause(request, gpus, monkeypatch):
    if "driver" in request.param:
        for name in ("init", "get_device_properties"):
            monkeypatch.setattr(torch.cuda, name, raising(OLD_DRIVER))
    else:
        gpus.probe = raising(OLD_CARD)
    return request.param


def test_a_gpu_that_cannot_run_is_passed_over_or_refused_with_the_true_cause(cli, toy_model, cause):
    outcome = cli("translate", toy_model, "--quiet", stdin=TREE)
    assert outcome.out == cli("translate", toy_model, "--device", "cpu", stdin=TREE).out
    assert [cause in line and "runs on the CPU" in line for line in outcome.err.splitlines()] == [True]
    cli("translate", toy_model, "--device", "cuda", stdin=TREE, fails=cause)


def test_doctor_reports_a_gpu_that_cannot_run(cli, cause, monkeypatch):
    monkeypatch.setattr(devices, "_warp_on", lambda _: "it is left out")
    monkeypatch.setattr("tts_torch.apps.cli.doctor._CHECKED_SENTENCES", 2)
    report = json.loads(cli("doctor", "--format", "json").out)
    assert cause in report["devices"]["cuda:1"]
    assert [cause in check["detail"] for check in report["backends"] if check["device"] != "cpu"] == [True] * 4


def test_warp_is_the_default_on_a_gpu_and_torch_its_fallback(gpus, monkeypatch, caplog):
    monkeypatch.setattr(devices, "_warp_on", lambda place: SimpleBackend(place))
    assert type(devices.choose_backend()) is SimpleBackend
    monkeypatch.setattr(devices, "_warp_on", lambda _: "the warp-lang package is not installed")
    assert [devices.choose_backend().name for _ in range(2)] == ["torch"] * 2
    assert ["not installed" in message for message in caplog.messages] == [True]
    with pytest.raises(TtsError, match="warp back end is not available: the warp-lang package"):
        devices.choose_backend("cuda", "warp")


class SimpleBackend(TorchBackend):
    pass


@pytest.fixture
def streams(monkeypatch):
    """As in torch, each thread has its own current stream."""
    local = threading.local()

    @contextmanager
    def on(stream):
        before, local.stream = current(), stream
        yield
        local.stream = before

    def current(*_):
        return getattr(local, "stream", SimpleNamespace(cuda_stream=0))

    monkeypatch.setattr(torch.cuda, "stream", on)
    monkeypatch.setattr(torch.cuda, "current_stream", current)
    return current


def test_worker_threads_queue_their_work_on_the_caller_s_stream(toy_model, streams, monkeypatch):
    seen, follow = [], TorchBackend("cuda:0").on_this_stream
    monkeypatch.setattr(TorchBackend, "on_this_stream", lambda _, function: follow(function))
    for module in ("tts_torch.em.buckets", "tts_torch.decoding.search.decoder"):
        monkeypatch.setattr(f"{module}.worker_count", lambda *_: 2)
    for name in ("search", "scaled_posteriors"):

        def watched(*arguments, kernel=getattr(TorchBackend, name)):  # noqa: B008
            seen.append((threading.current_thread() is threading.main_thread(), streams().cuda_stream))
            return kernel(*arguments)

        monkeypatch.setattr(TorchBackend, name, watched)
    corpus = [part[:2] for part in toy_corpus("dev")]
    templates = tts_torch.Templates.extract(*corpus)
    with torch.cuda.stream(SimpleNamespace(cuda_stream=7)):
        templates.compile(*corpus[:2]).log_likelihood(templates.weights.log(), backend="torch")
        tts_torch.load(toy_model, "cpu", backend="torch").translate(TREE)
    assert seen == [(False, 7)] * 2


def test_a_batch_is_retried_only_once_the_other_worker_has_let_go():
    holding, failed, finished = threading.Event(), threading.Event(), threading.Event()

    def job(batch):
        if batch == ["large"]:
            holding.set()
            assert failed.wait(10)
            finished.wait(0.2)  # Time for a retry that does not wait to go wrong.
            finished.set()
        elif holding.wait(10) and not finished.is_set():
            failed.set()
            raise MemoryError
        return batch

    guard = MemoryGuard(TorchBackend("cpu"))
    results = ordered_map(lambda batch: guard.run(job, batch), [["fits alone"], ["large"]], 2)
    assert list(results) == [[["fits alone"]], [["large"]]]


@pytest.mark.parametrize(
    "error",
    [
        RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`"),
        torch.AcceleratorError("CUDA error: out of memory\nSearch for `cudaErrorMemoryAllocation'"),
        RuntimeError("CUDA driver error: out of memory"),
        RuntimeError("[enforce fail at alloc_cpu.cpp:114] data. DefaultCPUAllocator: not enough memory: you tried"),
        OSError("[WinError 1455] The paging file is too small for this operation to complete"),
        RuntimeError("Failed to allocate 1073741824 bytes on device 'cuda:0'"),
        RuntimeError("Error launching kernel: search_level on device cuda:0: Warp CUDA error 2: out of memory"),
    ],
)
def test_every_allocator_s_error_halves_the_batch(error):
    def job(batch):
        if len(batch) > 2:
            raise error
        return batch

    assert MemoryGuard(TorchBackend("cpu")).run(job, "abcd") == ["ab", "cd"]


def test_another_error_is_not_taken_for_a_lack_of_memory():
    with pytest.raises(RuntimeError, match="illegal memory access"):
        MemoryGuard(TorchBackend("cpu")).run(raising("CUDA error: an illegal memory access was encountered"), "abcd")


@pytest.mark.parametrize("name", ["torch", pytest.param("warp", marks=needs_warp)])
def test_tables_that_do_not_fit_are_a_clear_error(cli, toy_model, monkeypatch, name):
    monkeypatch.setattr(TorchBackend, "put", raising("CUDA out of memory", torch.OutOfMemoryError))
    cli("translate", toy_model, "--device", "cpu", "--backend", name, stdin=TREE, fails="for the model's tables")


def test_compiled_pairs_stay_on_the_device_as_far_as_they_fit(monkeypatch):
    monkeypatch.setattr("tts_torch.em.pairs._BUCKET_PAIRS", 2)
    corpus, backend = [part[:6] for part in toy_corpus("dev")], TorchBackend("meta")
    pairs = tts_torch.Templates.extract(*corpus).compile(*corpus[:2])
    backend.budget = lambda: sum(tensor.nbytes for bucket in pairs._buckets[:2] for tensor in bucket.program)
    assert [bucket.program.source.is_meta for bucket in pairs._resident(backend)._buckets] == [True, True, False]


def test_more_processes_than_gpus_share_them(gpus, monkeypatch):
    monkeypatch.setenv("LOCAL_RANK", "3")
    assert devices.resolve_device("auto") == "cuda:1"


@pytest.mark.parametrize(("other_card", "group"), [("B", "nccl"), ("A", None)])
def test_nccl_is_used_only_with_a_card_each_and_gloo_cannot_print_into_the_output(
    monkeypatch, capfd, caplog, other_card, group
):
    def gather(cards, card, _):
        cards[:] = card, other_card

    monkeypatch.setenv("RANK", "0")
    monkeypatch.setattr(torchrun, "_meeting_place", lambda *_: None)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda _: SimpleNamespace(uuid="A"))
    monkeypatch.setattr(torch.cuda, "set_device", lambda _: None)
    for name, function in {
        "rendezvous": lambda *_, **__: iter([(torch.distributed.HashStore(), 0, 2)]),
        "init_process_group": lambda *_, **__: os.write(1, b"[Gloo] Rank 0 is connected to 1 peer ranks\n"),
        "all_gather_object": gather,
        "is_nccl_available": lambda: True,
        "new_group": lambda backend, **_: backend,
    }.items():
        monkeypatch.setattr(torch.distributed, name, function)
    assert torchrun._join()[0].with_device("cuda:0").device_group == group
    printed = capfd.readouterr()
    assert printed.out == "" and "[Gloo]" in printed.err
    assert ["2 processes share 1 GPUs" in message for message in caplog.messages] == [True] * (group is None)


@pytest.mark.parametrize(
    ("backends", "device", "on_device"),
    [("cuda:nccl", "cuda:0", True), ("cpu:gloo,cuda:gloo", "cuda:0", False), ("cpu:gloo,cuda:nccl", "cpu", False)],
)
def test_a_caller_s_group_sums_on_the_device_if_it_has_nccl(monkeypatch, backends, device, on_device):
    monkeypatch.setattr(torch.distributed, "get_backend_config", lambda group: group)
    assert Processes(0, 2, backends).with_device(device).device_group == (backends if on_device else None)
    with pytest.raises(tts_torch.TtsError, match="an NCCL group cannot sum on the CPU"):
        Processes(0, 2, "cuda:nccl").with_device("cpu")


@pytest.mark.parametrize("command", ["train", "em", "translate"])
def test_every_option_has_a_name_that_gets_past_torchrun(command):
    from torch.distributed.run import get_args_parser

    def gets_past(flag):
        try:
            given = get_args_parser().parse_args(["-m", "tts_torch", command, flag, "x"])
        except SystemExit:
            return False
        return given.training_script_args == [command, flag, "x"]

    (commands,) = [one for one in make_parser()._actions if isinstance(one, argparse._SubParsersAction)]
    options = [action.option_strings for action in commands.choices[command]._actions if action.option_strings]
    assert [names for names in options if not any(map(gets_past, names))] == []
