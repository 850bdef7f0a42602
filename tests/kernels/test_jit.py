"""Compiled functions: their cache on disk, and signals that arrive inside them."""

import errno
import importlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tts_kernels import code_cache
from tts_kernels.signals import HeldSignals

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


@pytest.mark.skipif(sys.platform == "win32", reason="this limits the size of files")
def test_a_full_disk_neither_stops_a_kernel_nor_brings_back_old_code(package):
    import resource

    (package / "outer.py").write_text(COMPILED.format("answer()", "1"))
    assert run(imported()) == (1, 0)
    (package / "outer.py").write_text(COMPILED.format("answer()", "22"))
    limits, answer = resource.getrlimit(resource.RLIMIT_FSIZE), imported()
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))  # An index would fit, but no code does.
    try:
        found = run(answer)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [found, run(imported()), run(imported())] == [(22, 0), (22, 0), (22, 1)]


def cached_files(package):
    return sorted(Path(imported().stats.cache_path).glob("outer.answer*"))


def test_a_damaged_or_misplaced_or_unreadable_cache_is_passed_over(package, monkeypatch):
    (package / "outer.py").write_text(COMPILED.format("answer(value)", "value + value"))

    def both():
        answer = imported()
        return answer(2**60 + 1), *run(answer, 0.25)

    assert [both(), both()] == [(2**61 + 2, 0.5, hits) for hits in (0, 2)]
    first, second = cached_files(package)[:2]
    whole = first.read_bytes(), second.read_bytes()
    flipped = [data[:-900] + bytes([data[-900] ^ 1]) + data[-899:] for data in whole]
    for contents in (whole[::-1], flipped, (b"", whole[1][:-50])):
        first.write_bytes(contents[0]), second.write_bytes(contents[1])
        assert both() == (2**61 + 2, 0.5, 0)

    def refuse(*_):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(Path, "read_bytes", refuse)
    assert both() == (2**61 + 2, 0.5, 0)


def test_an_edit_that_keeps_the_size_and_the_time_is_noticed(package):
    for value in (1, 2):
        (package / "outer.py").write_text(COMPILED.format("answer()", value))
        os.utime(package / "outer.py", (1, 1))  # As in an image that is built to be reproducible.
        assert run(imported()) == (value, 0)


# Each kernel raises the signal itself, so that it is pending just as the kernel returns.
RETURNING = """
import collections, signal, sys
import numba, numpy as np
from tts_kernels.jit import jit
Pair = collections.namedtuple("Pair", "values size")
send = numba.types.ExternalFunction("raise", numba.int32(numba.int32))
ROWS = np.dtype([("size", np.int64)])
def stop(*_):
    raise KeyboardInterrupt
signal.signal(signal.SIGINT, signal.default_int_handler), signal.signal(signal.SIGTERM, stop)
for ending in sys.argv[1:]:
    exec(f"def kernel(number, values, rows):\\n    if number: send(number)\\n    {ending}")
    kernel = jit(kernel)
    for number in (signal.SIGINT, signal.SIGTERM):
        try:
            kernel(int(number), np.ones(3), np.zeros(1, ROWS))
            print("returned")
        except KeyboardInterrupt:
            print("interrupted")
print(signal.getsignal(signal.SIGINT) is signal.default_int_handler and signal.getsignal(signal.SIGTERM) is stop)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="this calls the C library by name")
def test_a_signal_interrupts_every_way_of_returning():
    values = ["", "1.5", "values[1:]", "values, values[1:]", "Pair(values, 1)", "1, Pair(values, 1)", "rows[0]"]
    endings = [*(f"return {value}" for value in values), "raise ValueError('no')"]
    done = subprocess.run([sys.executable, "-c", RETURNING, *endings], capture_output=True, text=True, timeout=300)
    assert done.stdout.split() == ["interrupted"] * 2 * len(endings) + ["True"], done.stderr


def test_ctrl_c_ends_a_long_compilation_early_and_spoils_nothing(package, monkeypatch):
    text = COMPILED.format("inner()", "4") + COMPILED.format("answer()", "inner() + 1")
    (package / "outer.py").write_text(text)
    answer = imported()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(code_cache._QuickCache, "save_overload", lambda *_: signal.raise_signal(signal.SIGINT))
        answer()
    assert not answer.signatures and answer() == 5


def test_held_signals_wait_for_the_outermost_block():
    steps = []
    with pytest.raises(KeyboardInterrupt), HeldSignals():
        with HeldSignals():
            signal.raise_signal(signal.SIGINT)
        steps.append("after the inner block")
    assert steps and signal.getsignal(signal.SIGINT) is signal.default_int_handler
