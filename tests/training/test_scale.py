"""Training in shards: the model depends on neither the budget, the shards, the workers, nor an interruption."""

import errno
import json
import logging
import re
import shutil
import signal
import subprocess
import sys
from collections import namedtuple

import numpy as np
import pytest

import tts_torch
from tts_torch import TtsError
from tts_torch.apps.demo import toy_corpus
from tts_torch.formats.trees import read_trees
from tts_torch.runtime import control_groups, resources
from tts_torch.training.work import pieces
from tts_torch.training.work.job import Job

# Small limits, under which the toy corpus goes the way of a large one. Worker processes need none of them.
AS_IF_LARGE = {
    "tts_torch.training.inputs.corpus.SHARD_WORDS": 700,
    "tts_torch.training.inputs.raw_text.SHARD_WORDS": 700,
    "tts_torch.training.stages.alignment.MOST_FOR_THOT": 1000,
    "tts_torch.training.stages.holdout.LEAST_SOURCES": 300,
}
OPTIONS = {"max_templates": 3000, "prune_ngrams": 2000, "tune_rounds": 1, "device": "cpu"}
# Runs `train` as the tests here do. It kills itself just before it would write a piece that starts with KILL_AT.
PROGRAM = f"""
import importlib, os, sys
from tts_torch.apps.cli.main import run
from tts_torch.training.work import pieces
for name, value in {AS_IF_LARGE}.items():
    module, constant = name.rsplit(".", 1)
    setattr(importlib.import_module(module), constant, value)
write = pieces.Pieces.write
def mortal(self, name, piece):
    if name == os.environ.get("KILL_AT"):
        (self.folder / (name + ".1.partial")).write_text("half")
        os.kill(os.getpid(), 9)
    write(self, name, piece)
if "KILL_AT" in os.environ:
    pieces.Pieces.write = mortal
run()
"""


@pytest.fixture(scope="module", autouse=True)
def as_if_large():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in AS_IF_LARGE.items():
            patch.setattr(name, value)
        yield


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    folder, (trees, targets, _) = tmp_path_factory.mktemp("raw"), toy_corpus("train")
    (folder / "train.en").write_text("".join(" ".join(tree.words) + "\n" for tree in read_trees(trees)), "utf-8")
    (folder / "train.zh").write_text("".join(target.replace(" ", "") + "\n" for target in targets), "utf-8")
    return {"source": folder / "train.en", "target": folder / "train.zh", "parser": "none", **OPTIONS}


def flags(options):
    return [part for name, value in options.items() for part in ("--" + name.replace("_", "-"), str(value))]


def manifest(model):
    """It names each file by its checksum."""
    return json.loads((model / "model.json").read_text())


@pytest.fixture(scope="module")
def whole(raw, tmp_path_factory):
    """The model of a run with no trouble, and the pieces that it wrote, in order."""
    folder, written, write = tmp_path_factory.mktemp("whole"), [], pieces.Pieces.write
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            pieces.Pieces, "write", lambda self, name, piece: written.append(name) or write(self, name, piece)
        )
        tts_torch.train(**raw, threads=1, out=folder / "model")
    assert [path.name for path in folder.iterdir()] == ["model"]
    return manifest(folder / "model"), written


def test_the_budget_and_the_workers_do_not_change_the_model(raw, whole, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "tts_torch")
    parts, parts_for = [], Job.parts_for
    monkeypatch.setattr("tts_torch.runtime.resources.LEAST_MEMORY", 0)
    monkeypatch.setattr(Job, "parts_for", lambda *given: parts.append(parts_for(*given)) or parts[-1])
    tts_torch.train(**raw, memory="300K", threads=1, out=tmp_path / "small")
    assert min(parts) > 2 and "over the budget" in caplog.text
    assert (
        re.search(r"dropping the [\d,]+ of [\d,]+ templates", caplog.text) and "rarest of the language" in caplog.text
    )
    assert re.search(r"\n  aligning +[\d.]+ s +[\d.]+ [MG]B\n.*\n  in all ", caplog.text, re.DOTALL)
    tts_torch.train(**raw, memory="8G", threads=4, out=tmp_path / "large")
    assert set(parts[-3:]) == {1}
    assert manifest(tmp_path / "small") == manifest(tmp_path / "large") == whole[0]


def test_two_processes_share_the_work_and_give_the_same_model(raw, whole, tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM.replace("run()\n", NOTING_WRITERS))
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--standalone", "--nproc-per-node", "2"]
    job = [tmp_path / "program.py", "train", *flags(raw), "--threads", "1", "--out", tmp_path / "model"]
    done = subprocess.run([*torchrun, *job], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert manifest(tmp_path / "model") == whole[0]
    first, second = ((tmp_path / f"work-{rank}").read_text().split() for rank in range(2))
    for kind in ("pairs-", "links-", "run-", "counts-", "context-features-", "decoded-"):
        assert all(any(name.startswith(kind) for name in work) for work in (first, second)), kind
    assert not {name for name in first if not name.startswith("decoded-")} & set(second)
    assert {name for name in first + second if name.startswith("decoded-")} == {"decoded-12", "decoded-13"}


NOTING_WRITERS = """
from tts_torch.tuning.development import Development
def note(what):
    with open("work-" + os.environ["RANK"], "a") as stream:
        print(what, file=stream)
pieces.Pieces.write = lambda self, name, piece: note(name + "@" + self.folder.name) or write(self, name, piece)
pool = Development.pool
Development.pool = lambda self, *given: note(f"decoded-{len(self._share)}") or pool(self, *given)
run()
"""
STAGES = ["text-1", "conventions", "pairs-1", "one-to-many", "links-1", "tags", "model", "context-2", "run-1", "kept"]


def test_a_stop_in_each_stage_loses_only_the_piece_in_hand(raw, whole, tmp_path, monkeypatch):
    """One job is stopped again and again, by a full disk and by Ctrl-C in turn, each time a stage further on."""
    stops, written, save_file, write = [*STAGES, "counts-1", "tuned"], [], pieces.save_file, pieces.Pieces.write

    def failing(arrays, path):
        if stops and path.name.startswith(stops[0] + "."):
            stops.pop(0)
            path.write_text("half")
            raise KeyboardInterrupt if len(stops) % 2 else OSError(errno.ENOSPC, "No space left on device")
        save_file(arrays, path)

    monkeypatch.setattr(pieces, "save_file", failing)
    monkeypatch.setattr(
        pieces.Pieces, "write", lambda self, name, piece: write(self, name, piece) or written.append(name)
    )
    job = {**raw, "threads": 1, "resume": True, "scratch": tmp_path / "scratch", "out": tmp_path / "model"}
    while stops:
        with pytest.raises((KeyboardInterrupt, TtsError)) as stop:
            tts_torch.train(**job)
        assert len(stops) % 2 or "No space left on device): make room, and go on with resume=True" in str(stop.value)
    tts_torch.train(**job)
    assert manifest(tmp_path / "model") == whole[0] and not any((tmp_path / "scratch").iterdir())

    def made_once(names):  # The input is read on every run, and links are written in every sweep.
        return sorted(name for name in names if not re.match(r"text-|(one-to-many|many-to-one)-\d", name))

    assert made_once(written) == made_once(whole[1])


@pytest.mark.skipif(sys.platform == "win32", reason="this sends SIGKILL")
def test_a_killed_job_resumes_and_only_on_the_same_data(cli, raw, whole, tmp_path, monkeypatch):
    job = ["train", *flags(raw), "--threads", "1", "--out", str(tmp_path / "model")]
    for piece in ("many-to-one", "counts-2", "tuned"):
        monkeypatch.setenv("KILL_AT", piece)
        assert subprocess.run([sys.executable, "-c", PROGRAM, *job, "--resume", "-q"]).returncode == -signal.SIGKILL
    (tmp_path / "model.scratch/work/links-1").write_bytes(b"")  # As a power cut can leave it.
    cli(*job, "--resume", "--seed", 1, "--stem", 4, fails="from other data or options (stem, seed)")
    (tmp_path / "other.zh").write_text(raw["target"].read_text("utf-8").replace("书", "本", 1), "utf-8")
    cli(*job, "--resume", "--target", tmp_path / "other.zh", fails="(the training pairs)")
    assert "resuming from the finished work" in cli(*job, "--resume").err
    assert manifest(tmp_path / "model") == whole[0] and not (tmp_path / "model.scratch").exists()


def described(model):
    table = model._system.templates
    return {table.format(row): (table.count[row], *table.features[row]) for row in range(len(table))}


@pytest.mark.parametrize("recipe", ["travatar", "liu-gildea-2008"])
def test_the_shards_do_not_change_the_model(recipe, monkeypatch):
    """With no room at all, EM also reads its compiled pairs from the disk."""
    monkeypatch.setattr("tts_torch.training.stages.refinement.HELD_SHARE", 0)
    several = tts_torch.train(*toy_corpus("train"), recipe=recipe, tune=False, threads=1)
    monkeypatch.undo()
    monkeypatch.setattr("tts_torch.training.inputs.corpus.SHARD_WORDS", 10**6)
    one = tts_torch.train(*toy_corpus("train"), recipe=recipe, tune=False)
    assert described(several) == described(one)
    assert several.nbest(toy_corpus("test").trees, 3) == one.nbest(toy_corpus("test").trees, 3)


def test_a_shard_with_no_usable_pair_does_no_harm(raw):
    sources, targets = (raw[side].read_text("utf-8").splitlines() for side in ("source", "target"))
    options = {"languages": "en,zh", "parser": "none", "tune": False, "threads": 1, **OPTIONS}
    untranslated = ["the same on both sides"] * 400
    padded = tts_torch.train(source=untranslated + sources, target=untranslated + targets, **options)
    assert tts_torch.score(padded.translate(sources[:50]), targets[:50], metric="chrf").score > 60


def test_too_little_disk_is_found_before_the_work(cli, toy_files, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(2 << 20))
    cli("train", *toy_files, "--out", tmp_path / "model", fails="2 MB is free on this disk, and training needs about")
    assert not any(tmp_path.iterdir())


def test_a_folder_that_is_not_ours_is_left_alone(cli, toy_files, tmp_path):
    (tmp_path / "model.scratch").mkdir()
    (tmp_path / "model.scratch/notes").touch()
    cli("train", *toy_files, "--out", tmp_path / "model", fails="is not a scratch folder of ours")
    assert (tmp_path / "model.scratch/notes").exists()


def test_sizes():
    sizes = ["4G", "4096M", " 4 GiB", "4gb", "0.00390625T", 4 << 30, np.int64(4 << 30)]
    assert set(map(resources.memory_budget, sizes)) == {4 << 30}
    for size, message in [("lots", "such as 4G"), ("-1G", "such as 4G"), ("4", "at least 256 MB")]:
        with pytest.raises(TtsError, match=message):
            resources.memory_budget(size)


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/jobs/7\n", {"jobs/7/memory.max": "max", "jobs/memory.max": 1 << 30}),
        (
            "3:cpu:/\n2:memory:/7\n",
            {"memory/7/memory.limit_in_bytes": 1 << 30, "memory/memory.limit_in_bytes": 1 << 62},
        ),
    ],
)
def test_the_default_budget_is_half_of_the_control_group_s_limit(tmp_path, monkeypatch, groups, files):
    for name, text in {"own": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(text))
    monkeypatch.setattr(control_groups, "_CGROUPS", tmp_path)
    monkeypatch.setattr(control_groups, "_OWN_GROUPS", tmp_path / "own")
    assert resources.memory_budget(None) == 1 << 29
