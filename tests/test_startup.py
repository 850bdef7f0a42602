"""What a short process does not wait for."""

import ctypes
import json
import subprocess
import sys

import pytest

from tts_torch.apps.demo import toy_corpus
from tts_torch.runtime import devices

TREE = toy_corpus("test").trees[0]
TRANSLATE = """
import json, sys, tts_torch.runtime.devices
from tts_torch.apps.cli.main import main
tts_torch.runtime.devices.has_gpu_driver = lambda: False
main(["translate", sys.argv[1]])
print(json.dumps(list(sys.modules)))
"""


def test_translating_on_a_cpu_imports_only_what_it_uses(cli, toy_model):
    expected = cli("translate", toy_model, "--device", "cpu", stdin=TREE).out  # This also caches the kernels.
    command = [sys.executable, "-c", TRANSLATE, toy_model]
    text, modules = subprocess.check_output(command, input=TREE, encoding="utf-8").splitlines()
    assert text == expected.strip()
    unused = {"torch", "warp", "scipy.linalg", "scipy.optimize", "sacrebleu", "sacremoses", "spacy", "numba.np.linalg"}
    assert unused & set(json.loads(modules)) == set()


@pytest.mark.parametrize("has_driver", [False, True])
def test_torch_is_asked_for_gpus_only_if_there_is_a_driver(monkeypatch, has_driver):
    def library(name):
        if not has_driver:
            raise OSError(f"{name}: cannot open shared object file")

    monkeypatch.setattr(ctypes, "CDLL", library)
    monkeypatch.setattr(devices.os.path, "exists", lambda _: False)
    monkeypatch.setattr("torch.cuda.device_count", lambda: 2)
    monkeypatch.setattr(devices, "sys", type("BeforeTorch", (), {"modules": {}, "platform": sys.platform}))
    assert devices.visible_gpus() == 2 * has_driver
