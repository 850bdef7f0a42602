import importlib.util
import io
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
import torch
from hypothesis import HealthCheck, settings

import tts_torch
from tts_torch.apps.cli.main import main
from tts_torch.apps.demo import toy_corpus
from tts_torch.runtime.devices import choose_backend

torch.set_num_threads(1)

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

SHARED = Path(__file__).resolve().parents[2] / "shared"
needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")
HAS_WARP = importlib.util.find_spec("warp") is not None
needs_warp = pytest.mark.skipif(not HAS_WARP, reason="warp-lang has no wheel for this platform")
needs_machine = [
    pytest.mark.extended,
    needs_warp,
    pytest.mark.skipif(not shutil.which("c++"), reason="the machine that runs the GPU's code needs a C++ compiler"),
    pytest.mark.skipif(sys.platform == "darwin", reason="Warp has no CUDA compiler on macOS"),
]


@pytest.fixture(
    scope="session",
    params=[
        "cpu-numba",
        "cpu-torch",
        pytest.param("cpu-warp", marks=needs_warp),
        pytest.param("cuda-torch", marks=needs_gpu),
        pytest.param("cuda-warp", marks=[needs_gpu, needs_warp]),
    ],
)
def backend(request, strict_warp):
    return choose_backend(*request.param.split("-"))


@pytest.fixture(scope="session", autouse=True)
def strict_warp():
    """Nowhere may warp quietly hand over to torch."""
    original = tts_torch.runtime.devices._warp_on

    def strict(device):
        if not isinstance(found := original(device), str):
            found.give_up = pytest.fail
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tts_torch.runtime.devices, "_warp_on", strict)
        yield


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the corpora and peers' results in ../shared are absent")
    return SHARED


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    """A folder with the toy corpus as train.trees, train.target, train.align, dev.trees and so on."""
    folder = tmp_path_factory.mktemp("toy")
    for split in ("train", "dev", "test"):
        for name, lines in toy_corpus(split)._asdict().items():
            (folder / f"{split}.{name}").write_text("".join(line + "\n" for line in lines), "utf-8")
    return folder


@pytest.fixture(scope="session")
def toy_files(toy):
    return ["--trees", toy / "train.trees", "--target", toy / "train.target", "--align", toy / "train.align"]


@pytest.fixture(scope="session")
def toy_model(toy):
    tts_torch.train(*toy_corpus("train"), out=toy / "model", device="cpu")
    return toy / "model"


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the program in this process. It must succeed, or else fail with one line that contains `fails`."""

    def run(*arguments, stdin=b"", fails=None):
        data = stdin.encode() if isinstance(stdin, str) else stdin
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(data))))
        capsys.readouterr()
        try:
            code = main(list(map(str, arguments)))
        except SystemExit as stop:
            code = stop.code
        outcome = Outcome(code, *capsys.readouterr())
        if fails is None:
            assert code == 0, outcome.err
        else:
            errors = [line for line in outcome.err.splitlines() if ": error: " in line]
            assert code != 0 and len(errors) == 1 and fails in errors[0], outcome.err
        return outcome

    return run
