"""Damage is found before any kernel reads it."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import tts_torch
from tts_torch.apps.demo import toy_corpus
from tts_torch.formats.folders import checksums

TREE = toy_corpus("test").trees[0]
FORMAT_1 = Path(__file__).parents[1] / "fixtures/format-1"


@pytest.fixture
def folder(tmp_path):
    tts_torch.load(FORMAT_1 / "default", "cpu").save(tmp_path / "model")
    return tmp_path / "model"


@pytest.fixture
def reads(tmp_path, monkeypatch):
    """Makes every file large and settled, and lists those that are read whole."""
    found, checksum = [], checksums.checksum
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(checksums, "ALWAYS_READ", 0)
    monkeypatch.setattr(checksums, "SETTLED_NS", -(10**12))
    monkeypatch.setattr(
        checksums, "checksum", lambda stream, version: found.append(stream.name) or checksum(stream, version)
    )
    return found


def flipped(data, place, bit=0):
    return data[:place] + bytes([data[place] ^ 1 << bit]) + data[place + 1 :]


def test_arrays_that_are_changed_cut_or_lengthened_are_refused(folder):
    (file,), random = folder.glob("arrays-*"), np.random.default_rng(0)
    whole = file.read_bytes()
    places = [0, 7, 8, 100, len(whole) - 1, *random.integers(len(whole), size=100).tolist()]
    for data in [*(flipped(whole, at, at % 8) for at in places), *(whole[:at] for at in places), whole + b"\0"]:
        file.write_bytes(data)
        with pytest.raises(tts_torch.TtsError, match=f"{file.name}: the model is truncated or corrupt"):
            tts_torch.load(folder, "cpu")
    file.unlink()
    with pytest.raises(tts_torch.TtsError, match="cannot read this part"):
        tts_torch.load(folder, "cpu")


def test_a_damaged_manifest_is_refused_or_reported_or_harmless(folder, caplog):
    file, expected = folder / "model.json", tts_torch.load(folder, "cpu").translate([TREE])
    whole, refused = file.read_bytes(), 0
    caplog.set_level("INFO", "tts_torch")
    for place in range(0, len(whole), 3):
        file.write_bytes(flipped(whole, place, place % 5))
        caplog.clear()
        try:
            found = tts_torch.load(folder, "cpu").translate([TREE])
        except tts_torch.TtsError:
            refused += 1
        else:
            assert found == expected or "has changed since it was saved" in caplog.text
    assert 0 < refused < len(whole) // 3


def test_a_large_file_is_read_once_until_it_changes(cli, folder, reads):
    (file,) = folder.glob("arrays-*")
    for _ in range(3):
        cli("translate", folder, stdin=TREE)
    assert len(reads) == 1
    assert "verified" in cli("info", folder, "--verify").out and len(reads) == 2
    cli("info", shutil.copytree(folder, folder.with_name("copy")))
    assert len(reads) == 3
    before = file.stat()
    file.write_bytes(flipped(file.read_bytes(), 50_000))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    cli("translate", folder, stdin=TREE, fails="truncated or corrupt")


def test_verify_finds_what_a_stamp_hides(cli, folder, reads, monkeypatch):
    (file,) = folder.glob("arrays-*")
    cli("info", folder)
    before = file.stat()
    file.write_bytes(flipped(file.read_bytes(), before.st_size - 1))
    monkeypatch.setattr(checksums.os, "fstat", lambda _: before)  # As when the disk itself decays.
    cli("info", folder)
    cli("info", folder, "--verify", fails="truncated or corrupt")
    cli("info", folder, fails="truncated or corrupt")


def test_a_file_that_has_only_just_changed_gets_no_stamp(cli, folder, reads, monkeypatch):
    monkeypatch.setattr(checksums, "SETTLED_NS", 10**12)
    cli("info", folder), cli("info", folder)
    assert len(reads) == 2


def test_a_model_opens_where_no_stamp_can_be_kept(cli, folder, reads, tmp_path):
    (tmp_path / "cache").write_text("not a folder")
    cli("info", folder), cli("info", folder)
    assert len(reads) == 2
