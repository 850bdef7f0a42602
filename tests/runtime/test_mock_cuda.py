"""The warp back end's jobs on mock CUDA tensors: their streams, and going on after the GPU is lost."""

import json
import threading

import pytest
import torch

import tts_torch
from tts_torch.apps.demo import toy_corpus
from tts_torch.runtime import devices

pytest.importorskip("warp", reason="warp-lang has no wheel for this platform")
from tests.kernels.warp_jobs import FORMAT_1
from tests.runtime.mock_cuda import MockGpu
from tts_kernels.warp_backend import native
from tts_kernels.warp_backend.launcher import Launcher

CORPUS = [part[:20] for part in toy_corpus("dev")]
TREES = [*toy_corpus("test").trees[:4], "(())", "(Q (R zork) (X (R blip) (NN book)) (CD 7))"]
GLOSSARY = ["book\t本 子\tforced"]


@pytest.fixture
def gpu(monkeypatch):
    devices._warn_once.cache_clear()
    mock = MockGpu(monkeypatch)
    with mock.tensors():
        yield mock


def read(lists):
    return [[(one.text, one.score, one.features, one.derivation) for one in each] for each in lists]


def decode(name):
    return lambda device: read(tts_torch.load(FORMAT_1 / name, device).nbest(TREES, 3, batch_size=2))


def train(device):
    return read(tts_torch.train(*CORPUS, recipe="liu-gildea-2008", device=device).nbest(TREES, 3))


def tune(device):
    model = tts_torch.load(FORMAT_1 / "default", device)
    model.tune(CORPUS[0][:4], CORPUS[1][:4], rounds=1)
    return model.weights


def leave_one_out(device):
    templates = tts_torch.Templates.extract(*CORPUS)
    steps = tts_torch.EMTrainer(
        templates, templates.compile(*CORPUS[:2]), iterations=2, leave_one_out=True, device=device
    )
    return [round(step.log_likelihood, 8) for step in steps]


@pytest.mark.parametrize("job", [*map(decode, ["default", "huang", "roles"]), train, tune, leave_one_out])
def test_a_job_gives_the_cpu_s_result(gpu, job):
    assert job("cuda") == job("cpu")
    assert gpu.launches and gpu.backend.failure is None


def test_the_mock_refuses_what_cuda_would_get_wrong(gpu):
    with torch.cuda.stream(torch.cuda.Stream("cuda")):
        ones = torch.ones(2, device="cuda")
    with pytest.raises(AssertionError, match="before its own stream"):
        ones + 1
    with pytest.raises(RuntimeError, match="same device"):
        ones + torch.ones(2)
    with pytest.raises(TypeError, match="to numpy"):
        ones.numpy()


def test_a_test_set_is_several_batches_and_two_are_on_streams_of_their_own(gpu, toy_model, monkeypatch):
    model, both, download = tts_torch.load(toy_model, "cuda"), threading.Barrier(2), Launcher.download
    model.translate(TREES[0])
    gpu.launches.clear()

    def in_step(launcher, *tensors):
        both.wait(60)
        return download(launcher, *tensors)

    monkeypatch.setattr(Launcher, "download", in_step)
    model.translate([TREES[0]] * 500)
    batches = sorted((count, stream) for name, count, stream in gpu.launches if name == "list_best")
    assert [count for count, _ in batches] == [244, 256] and {stream for _, stream in batches} == {1, 2}


def is_one_warning_of_the_loss(caplog):
    warnings = [message for message in caplog.messages if "takes over" in message]
    return ["illegal memory access" in one and "numba takes over" in one for one in warnings] == [True]


@pytest.mark.parametrize("is_checked", [False, True])
def test_decoding_goes_on_with_numba_after_the_gpu_is_lost(gpu, caplog, is_checked):
    model, expected = tts_torch.load(FORMAT_1 / "default", "cuda"), decode("default")("cpu")
    if is_checked:
        model.nbest(TREES, 3)
    gpu.faults_in = "search_level"
    for _ in range(2):
        assert read(model.nbest(TREES, 3, batch_size=2)) == expected
    assert is_one_warning_of_the_loss(caplog)
    assert "numba on cpu" in repr(tts_torch.load(FORMAT_1 / "default"))
    with pytest.raises(tts_torch.TtsError, match=r"has lost it: .*illegal memory access"):
        tts_torch.load(FORMAT_1 / "default", "cuda")


def test_what_was_left_on_a_lost_gpu_is_worked_out_again(gpu, caplog):
    ours, theirs = (
        tts_torch.load(FORMAT_1 / "default", device).nbest(TREES, 3, glossary=GLOSSARY) for device in ("cuda", "cpu")
    )
    gpu.is_dead = True
    assert read(ours) == read(theirs)
    assert is_one_warning_of_the_loss(caplog)


@pytest.mark.parametrize("kernel", ["inside_outside", "best_derivation"])
def test_training_goes_on_with_numba_after_the_gpu_is_lost(gpu, caplog, kernel):
    gpu.faults_in = kernel
    assert train("cuda") == train("cpu")
    assert is_one_warning_of_the_loss(caplog)


def test_a_script_whose_tensors_are_lost_gets_a_clear_error(gpu):
    gpu.faults_in = "inside_outside"
    with pytest.raises(tts_torch.TtsError, match=r"cuda:0 was lost.*illegal memory access"):
        leave_one_out("cuda")


@pytest.mark.extended
def test_doctor_names_the_kernel_that_fails_an_index_check(gpu, cli, monkeypatch):
    monkeypatch.setattr("tts_torch.apps.cli.doctor._CHECKED_SENTENCES", 2)
    monkeypatch.setattr("tts_torch.apps.cli.doctor._describe_gpu", lambda _: "a mock")
    monkeypatch.setattr(native, "_set_preambles", lambda _: None)  # The CPU's build has the checks already.
    gpu.faults_in = "list_best"
    report = cli("doctor", "--check-indices", "--format", "json", fails="do not use warp on cuda:0").out
    *others, last = json.loads(report)["backends"]
    assert [check["state"] for check in others] == ["ok"] * 4
    assert "the kernel list_best stopped" in last["detail"]
