"""What is said, before any work, of an EM that will not fit."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import tts_torch
from tts_kernels.ragged import Ragged
from tts_torch.apps.demo import toy_corpus
from tts_torch.em.extras import count_translations

CORPUS = [side[:40] for side in toy_corpus("train")]
JOB = {"recipe": "liu-gildea-2008", "tune": False, "device": "cpu"}
WORDS = st.lists(st.integers(0, 3), max_size=5)


@given(st.lists(st.tuples(WORDS, WORDS), min_size=1, max_size=4))
def test_the_count_of_translations_equals_brute_force(pairs):
    def count(n):
        return len(
            {(w, *target[i : i + n]) for source, target in pairs for w in source for i in range(len(target) - n + 1)}
        )

    assert count_translations(*map(Ragged.of, zip(*pairs))).tolist() == [count(1), count(2), count(3)]


@pytest.fixture(autouse=True)
def heavy_templates(monkeypatch):
    monkeypatch.setattr("tts_torch.training.em_memory._TEMPLATE_BYTES", 2 << 20)
    monkeypatch.setattr("tts_torch.training.em_memory.machine_memory", lambda: 64 << 30)


def test_each_way_out_that_the_warning_gives_fits(caplog):
    tts_torch.train(*CORPUS, **JOB, em_threshold=0, memory="2G")
    ways = r"of 2.0 GB: give each process (.*) GB of memory=, or give em_threshold=1e-06, or take the first (\d+)"
    size, pairs = re.search(ways, caplog.text).groups()
    caplog.clear()
    tts_torch.train(*CORPUS, **JOB, em_threshold=0, memory=f"{size}G")
    tts_torch.train(*CORPUS, **JOB, memory="2G")
    tts_torch.train(*(side[: int(pairs)] for side in CORPUS), **JOB, em_threshold=0, memory="2G")
    assert "budget" not in caplog.text


@pytest.mark.parametrize("command", ["train", "align"])
def test_what_the_machine_cannot_hold_is_refused_before_aligning(cli, toy_files, tmp_path, monkeypatch, command):
    monkeypatch.setattr("tts_torch.training.em_memory.machine_memory", lambda: 2 << 30)
    monkeypatch.setattr("tts_torch.training.pipeline.aligned", lambda *_: pytest.fail("the work began"))
    job = command, *toy_files[:4], "--recipe", "liu-gildea-2008", "--em-threshold", 0, "--out", tmp_path / "out"
    cli(*job, fails="this machine has 2.0 GB: give --em-threshold 1e-06, or take the first")


def test_a_script_s_extra_templates_are_refused_too(monkeypatch):
    monkeypatch.setattr("tts_torch.training.em_memory.machine_memory", lambda: 2 << 30)
    with pytest.raises(tts_torch.TtsError, match=r"this machine has 2.0 GB: give em_threshold=1e-06"):
        tts_torch.Templates.extract(*CORPUS)
    sparse = tts_torch.Templates.extract(*CORPUS, em_threshold=1e-6)
    with pytest.raises(tts_torch.TtsError, match=r"take the first (\d+) pairs") as refusal:
        sparse.with_extras(*CORPUS[:2])
    pairs = int(re.findall(r"\d+", str(refusal.value))[-1])
    assert len(sparse.with_extras(*(side[:pairs] for side in CORPUS[:2]))) > len(sparse)
