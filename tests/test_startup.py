"""What a short process does not wait for."""

import ctypes
import importlib.util
import json
import subprocess
import sys

import pytest

from tts_kernels import code_cache
from tts_torch import devices
from tts_torch.demo import toy_corpus

TREE = toy_corpus("test").trees[0]
TRANSLATE = """
import json, sys, tts_torch.devices
from tts_torch.cli.main import main
tts_torch.devices.has_gpu_driver = lambda: False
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


def test_cached_code_is_used_until_a_kernel_or_its_own_file_changes(tmp_path, monkeypatch):
    file = tmp_path / "cached.py"
    file.write_text("from tts_kernels.jit import jit\n@jit\ndef answer():\n    return 1\n")

    def imported():
        spec = importlib.util.spec_from_file_location("cached", file)
        monkeypatch.setitem(sys.modules, "cached", importlib.util.module_from_spec(spec))
        spec.loader.exec_module(sys.modules["cached"])
        return sys.modules["cached"].answer

    def run(function):
        return function(), len(function.stats.cache_hits)

    assert [run(imported()), run(imported())] == [(1, 0), (1, 1)]
    monkeypatch.setattr(code_cache, "KERNELS_CHECKSUM", 0)
    assert [run(imported()), run(imported())] == [(1, 0), (1, 1)]
    outdated = imported()
    file.write_text(file.read_text().replace("1", "22"))
    assert [run(outdated), run(imported())] == [(1, 0), (22, 0)]
