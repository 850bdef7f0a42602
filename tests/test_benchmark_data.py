"""The script that builds the benchmarks' corpora, on a repository with a model-written memory."""

import gzip
import hashlib
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

UNIT = '  <tu><tuv xml:lang="en"><seg>{}</seg></tuv><tuv xml:lang="sw"><seg>{}</seg></tuv></tu>\n'
PAIRS = [("Open", "Fungua"), ("Open the new file", "Fungua faili mpya"), ("Write to me@example.org now", "Andika")]
MADE = {
    "train.tmx.gz": f"<tmx>\n{UNIT.format(*PAIRS[0])}</tmx>\n",
    "test.en": "Open the new file\n",
    "test.sw": "Fungua faili mpya\n",
}


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "scripts/benchmarks")
    return importlib.import_module


@pytest.fixture
def make(script, tmp_path, monkeypatch):
    """Run the script with the Mozilla corpus pinned to a commit of tmp_path/clone, and give its exit code."""
    (tmp_path / "clone/sw").mkdir(parents=True)
    (tmp_path / "clone/sw/sw_pontoon.tmx").write_text(f"<tmx>\n{''.join(UNIT.format(*p) for p in PAIRS)}</tmx>\n")
    git = ["git", "-C", tmp_path / "clone", "-c", "user.name=a", "-c", "user.email=a@example.org"]
    for words in ("init -q", "add .", "commit -qm first --no-gpg-sign", "rev-parse HEAD"):
        commit = subprocess.check_output([*git, *words.split()], text=True).strip()
    make_data = script("make_data")
    monkeypatch.setitem(make_data.ORIGINS, "mozilla-ensw", make_data.ORIGINS["mozilla-ensw"]._replace(commit=commit))
    monkeypatch.setattr(make_data, "CHECKSUMS", tmp_path / "sums")
    sums = (f"{hashlib.sha256(text.encode()).hexdigest()}  mozilla-ensw/{name}\n" for name, text in MADE.items())
    (tmp_path / "sums").write_text("".join(sums))

    def run(address):
        flags = ["--shared", str(tmp_path), "--repository", f"mozilla-ensw={address}"]
        monkeypatch.setattr(sys, "argv", ["make_data.py", "mozilla-ensw", *flags])
        with pytest.raises(SystemExit) as stop:
            make_data.main()
        return stop.value.code

    return run


@pytest.mark.parametrize("scheme", ["", "file://"])
def test_a_corpus_is_built_from_a_clone_or_an_address(make, tmp_path, scheme):
    assert make(f"{scheme}{tmp_path}/clone") == 0
    folder = tmp_path / "data/mozilla-ensw"
    assert gzip.decompress((folder / "train.tmx.gz").read_bytes()).decode() == MADE["train.tmx.gz"]
    assert {path.name for path in folder.iterdir()} == set(MADE) and (folder / "test.sw").read_text() == MADE["test.sw"]


def test_a_file_with_another_checksum_fails_and_is_not_left_for_a_benchmark(make, tmp_path, capsys):
    sums = (tmp_path / "sums").read_text()
    (tmp_path / "sums").write_text(sums.replace("  mozilla-ensw/test.sw", "0  mozilla-ensw/test.sw"))
    assert make(tmp_path / "clone") == 1 and "test.sw.differs" in capsys.readouterr().err
    assert not (tmp_path / "data/mozilla-ensw/test.sw").exists()


def test_a_wrong_address_is_named(make, tmp_path):
    assert f"{tmp_path}/nowhere: cannot read the commit" in make(tmp_path / "nowhere")


def test_the_parsers_words_are_lower_cased_except_for_escapes(script):
    tree = "(S (NNP Tom) (-LRB- -LRB-) (NN A-RSB-))\n"
    assert script("make_data").lower_cased(tree) == "(S (NNP tom) (-LRB- -LRB-) (NN a-RSB-))\n"


def test_a_benchmark_says_what_is_missing_and_where_it_comes_from(script, tmp_path):
    measuring = script("measuring")
    with pytest.raises(SystemExit, match=r"make_data\.py kftt-enja .* tarowatanabe/cicada"):
        measuring.corpus_folder(tmp_path, "kftt-enja")
    (tmp_path / "data/kftt-enja").mkdir(parents=True)
    with pytest.raises(SystemExit, match="has no trees"):
        measuring.corpus_folder(tmp_path, "kftt-enja")
    with pytest.raises(SystemExit, match=r"tiburon-em is missing.*isi-nlp/tiburon"):
        measuring.peer_folder(tmp_path, "tiburon-em")
    with pytest.raises(SystemExit, match="neubig/travatar"):
        measuring.check_peer("travatar", tmp_path / "travatar")
