"""What a short process does not wait for."""

import ctypes
import importlib
import json
import subprocess
import sys

import pytest

from tts_kernels import code_cache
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


COMPILED = "from tts_kernels.jit import jit\n@jit\ndef {}:\n    return {}\n"


@pytest.fixture
def package(tmp_path, monkeypatch):
    (tmp_path / "cached").mkdir()
    (tmp_path / "cached" / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    return tmp_path / "cached"


def imported():
    """As a new process would."""
    for name in [name for name in sys.modules if name.partition(".")[0] == "cached"]:
        del sys.modules[name]
    for remembering in (code_cache._source_of, code_cache._imports_of, code_cache._checksum_of_imports):
        remembering.cache_clear()
    return importlib.import_module("cached.outer").answer


def run(function, *arguments):
    return function(*arguments), len(function.stats.cache_hits)


def test_cached_code_is_used_until_its_file_or_one_that_it_imports_changes(package):
    files = {
        "limits": "SIZE = 1\n",
        "inner": "from cached.limits import (\n    SIZE,\n)\n" + COMPILED.format("size()", "SIZE"),
        "outer": "from cached import inner\n" + COMPILED.format("answer()", "inner.size() + 0"),
        "unrelated": "",
    }
    for name, text in files.items():
        (package / f"{name}.py").write_text(text)
    assert [run(imported()), run(imported())] == [(1, 0), (1, 1)]
    (package / "unrelated.py").write_text("SIZE = 5\n")
    assert run(imported()) == (1, 1)
    (package / "limits.py").write_text("SIZE = 3\n")
    assert [run(imported()), run(imported())] == [(3, 0), (3, 1)]
    outdated = imported()
    (package / "outer.py").write_text(files["outer"].replace("+ 0", "+ 20"))
    assert [run(outdated), run(imported())] == [(3, 0), (23, 0)]


def test_a_cache_that_names_a_renamed_class_is_made_afresh(package):
    for name in ("Before", "After"):
        record = f"import collections\n{name} = collections.namedtuple('{name}', 'size')\n"
        (package / "outer.py").write_text(record + COMPILED.format("answer(record)", "record.size"))
        found = [run(imported(), getattr(sys.modules["cached.outer"], name)(7)) for _ in range(2)]
        assert found == [(7, 0), (7, 1)]
