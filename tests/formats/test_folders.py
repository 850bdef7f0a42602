"""Writers and readers that meet in one folder. Each race is forced into the order that does harm."""

import errno
import logging
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import filelock
import numpy as np
import pytest

from tts_torch import TtsError
from tts_torch.formats.folders import folder as folders
from tts_torch.formats.folders.folder import Folder, read_folder, remove_folder, write_folder
from tts_torch.runtime.locks import claimed

KINDS = ["model", "labeller", "checkpoint"]
PATIENCE = 120


def save(path, kind, number, force=True):
    write_folder(path, kind, Folder({"number": number}, {"numbers": np.full(3, number)}, {}), force)


def number_in(path, kind):
    found = read_folder(path, kind)
    assert set(found.arrays["numbers"]) == {found.manifest["number"]}
    return found.manifest["number"]


@contextmanager
def second_party(action):
    """Give a function that starts `action` in a thread, and returns its future once it waits or has ended."""
    stopped, log = threading.Event(), logging.getLogger("tts_torch")
    handler, level = logging.Handler(), log.level
    handler.emit = lambda record: "waiting for" in record.getMessage() and stopped.set()
    log.addHandler(handler), log.setLevel(logging.INFO)

    def begin():
        future = pool.submit(action)
        future.add_done_callback(lambda _: stopped.set())
        assert stopped.wait(PATIENCE)
        return future

    try:
        with ThreadPoolExecutor(1) as pool:
            yield begin
    finally:
        log.removeHandler(handler), log.setLevel(level)


def before_first_call(monkeypatch, owner, name, action, when=lambda *_: True):
    """Run `action` just before a function is first called. The list then holds its result."""
    original, results = getattr(owner, name), []

    def patched(*arguments, **keywords):
        if when(*arguments):
            monkeypatch.setattr(owner, name, original)
            results.append(action())
        return original(*arguments, **keywords)

    monkeypatch.setattr(owner, name, patched)
    return results


def is_manifest(_, __, name, ___):
    return name.endswith(".json")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("force", [True, False])
def test_a_save_that_begins_inside_another_waits_its_turn(tmp_path, monkeypatch, kind, force):
    with second_party(lambda: save(tmp_path / "it", kind, 2, force)) as begin:
        second = before_first_call(monkeypatch, folders, "_settle", begin, is_manifest)
        save(tmp_path / "it", kind, 1, force)
    assert number_in(tmp_path / "it", kind) == (2 if force else 1)
    assert second[0].exception() is None if force else "exists: give --force" in str(second[0].exception())
    assert len(list(tmp_path.rglob("*"))) == 3


def test_a_removal_that_begins_inside_a_save_takes_none_of_it_early(tmp_path, monkeypatch):
    save(tmp_path / "it", "checkpoint", 1)
    with second_party(lambda: remove_folder(tmp_path / "it", "checkpoint")) as begin:
        before_first_call(monkeypatch, folders, "_settle", begin, is_manifest)
        save(tmp_path / "it", "checkpoint", 2)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(("kind", "step"), [("model", "is_intact"), ("labeller", "is_intact"), ("model", "Folder")])
def test_a_reader_gets_a_whole_version_while_it_is_replaced(tmp_path, monkeypatch, kind, step):
    save(tmp_path, kind, 1)
    before_first_call(monkeypatch, folders, step, lambda: save(tmp_path, kind, 2))
    assert number_in(tmp_path, kind) in (1, 2)
    replace = lambda: save(tmp_path, kind, 3)  # noqa: E731
    before_first_call(monkeypatch, Path, "open", replace, lambda file, *_: file.name.startswith("arrays"))
    assert number_in(tmp_path, kind) == 3


def test_reading_writes_nothing(tmp_path):
    save(tmp_path / "it", "model", 1)
    for folder in (tmp_path, tmp_path / "it"):
        os.utime(folder, (1, 1))
    assert number_in(tmp_path / "it", "model") == 1
    assert tmp_path.stat().st_mtime == (tmp_path / "it").stat().st_mtime == 1


HOLDING = """
import sys
from pathlib import Path
from tts_torch.runtime.locks import claimed, saving_into
with claimed(sys.argv[1], job="a" * 32), saving_into(Path(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
"""


def test_a_kill_frees_the_locks_and_the_next_job_clears_their_files(tmp_path):
    command = [sys.executable, "-c", HOLDING, tmp_path / "it"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(TtsError, match="another job is writing there"), claimed(tmp_path / "it", job="b" * 32):
            pass
        holder.kill()
    with claimed(tmp_path / "it", job="b" * 32):
        save(tmp_path / "it", "model", 1, force=False)
    assert len(list(tmp_path.rglob("*"))) == 3


def test_a_claim_holds_under_any_name_of_the_folder(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "it", target_is_directory=True)
    with claimed(tmp_path / "it"), pytest.raises(TtsError, match="another job"), claimed(tmp_path / "link"):
        pass


def test_a_folder_in_one_that_cannot_be_written_is_claimed_from_inside(tmp_path, monkeypatch):
    (tmp_path / "it").mkdir()
    monkeypatch.setattr(os, "access", lambda path, _: Path(path) != tmp_path)
    with claimed(tmp_path / "it", job="a" * 32):
        save(tmp_path / "it", "model", 1, force=False)
        assert [file.name for file in tmp_path.iterdir()] == ["it"]
        with pytest.raises(TtsError, match="another job"), claimed(tmp_path / "it"):
            pass
    assert len(list(tmp_path.rglob("*"))) == 3


def test_a_file_system_without_locks_is_still_written(tmp_path, monkeypatch, caplog):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    save(tmp_path, "model", 1)
    assert number_in(tmp_path, "model") == 1 and "cannot lock it (No locks available)" in caplog.text
