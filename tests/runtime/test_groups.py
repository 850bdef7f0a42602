"""Calls from a script that torchrun runs: each works alone, unless it is given a group."""

import json
import subprocess
import sys

import pytest

import tts_torch
from tests.runtime import ranks
from tests.runtime.ranks import OPTIONS, behaviour, corpus

TORCHRUN = [sys.executable, "-m", "torch.distributed.run"]


@pytest.fixture(scope="module")
def alone():
    return [behaviour(tts_torch.train(*corpus(number), **OPTIONS)) for number in range(3)]


@pytest.fixture(scope="module")
def launch(alone, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    tts_torch.train(*corpus(0), **OPTIONS, recipe="liu-gildea-2008", out=folder / "unshared")
    command = [*TORCHRUN, "--standalone", "--local-addr", "127.0.0.1", "--nproc-per-node", "3", ranks.__file__]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def noted(launch):
    notes = [json.loads((launch / f"notes-{rank}.json").read_text()) for rank in range(3)]
    return lambda call, key: [note.get(call, {}).get(key) for note in notes]


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_one_rank_trains_while_the_others_wait(noted, alone):
    assert noted("one rank", "model") == [alone[0], None, None]


def test_each_rank_gets_the_model_of_its_own_corpus(noted, alone, launch):
    assert noted("a corpus each", "model") == alone
    assert [behaviour(tts_torch.load(launch / f"own-{rank}", "cpu")) for rank in range(3)] == alone


@pytest.mark.parametrize(
    ("call", "number", "first"),
    [("no group yet", 0, None), ("late", 1, 2), ("late with force", 2, 1), ("meeting", 0, 1)],
)
def test_the_same_call_on_every_rank_trains_once_and_gives_all_the_model(noted, alone, call, number, first):
    assert noted(call, "model") == [alone[number]] * 3
    (trainer,) = [rank for rank, pieces in enumerate(noted(call, "pieces")) if pieces]
    assert first in (None, trainer)


def test_the_ranks_leave_only_the_model(launch):
    assert contents(launch / "early") == contents(launch / "met") and len(contents(launch / "met")) == 2
    assert not list(launch.glob(".*")) and not any((launch / "scratch").iterdir())


def test_a_model_that_is_not_due_to_a_rank_is_not_replaced_or_taken(noted, launch):
    assert "exists: give force=True" in noted("again", "error")[1]
    assert "exists: give force=True" in noted("another corpus", "error")[1]
    with pytest.raises(tts_torch.TtsError, match="exists: give force=True"):  # Its receipt is still there.
        tts_torch.train(*corpus(0), **OPTIONS, out=launch / "taken")


def test_a_subgroup_shares_the_work_and_gets_the_model_of_one_process(noted, launch):
    assert noted("shared", "model") == [None, *[behaviour(tts_torch.load(launch / "unshared", "cpu"))] * 2]
    assert noted("shared", "pairs in EM") == [None, 20, 20]
    assert contents(launch / "shared") == contents(launch / "unshared")
    assert noted("learned", "model")[1] == noted("learned", "model")[2] is not None
    assert "a torch.distributed process group that this rank is in" in noted("outside", "error")[0]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ("other corpus", "process 2 differs from process 1 in trees=, target=, align="),
        ("other option", "in stem=, seed="),
        ("other weights", "in the templates' weights"),
        ("one fails", "the memory budget must be a size"),
        ("the first fails", "shared exists"),
    ],
)
def test_every_rank_of_a_group_names_the_cause_of_a_failure(noted, call, cause):
    assert all(cause in error for error in noted(call, "error")[1:])


def test_a_group_works_after_a_failure_and_notices_a_death(noted, alone):
    assert noted("one fails", "error")[1].startswith("process 2: ")
    assert noted("after failures", "model")[1:] == [alone[0]] * 2
    assert "another process of the job was killed" in noted("one dies", "error")[1]


@pytest.mark.parametrize("others", [{}, {"RANK": "1"}, {"RANK": "1", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": "1"}])
def test_world_size_without_torchrun_runs_alone(cli, alone, toy_model, tmp_path, monkeypatch, others):
    for name, value in {"WORLD_SIZE": "2", **others}.items():
        monkeypatch.setenv(name, value)
    assert behaviour(tts_torch.train(*corpus(0), **OPTIONS, out=tmp_path / "model")) == alone[0]
    with pytest.raises(tts_torch.TtsError, match="exists"):
        tts_torch.train(*corpus(0), **OPTIONS, out=tmp_path / "model")
    assert cli("translate", toy_model, stdin=corpus(0)[0][0]).out.strip()
