import errno
import gzip
import json
import os
import shutil
import signal
import subprocess
import sys
from html.parser import HTMLParser

import pytest

import tts_torch
from tests.training.test_recipes import share_of_lm
from tts_torch.apps.demo import toy_corpus

PROGRAM = [sys.executable, "-m", "tts_torch"]
TREES = toy_corpus("test").trees
ODD_WORDS = ["x0", "|||", '"', "[note]", "@", "(", ")", "<s>", "a=1", "\u3000", "a\u2028b", "<script>", "x1:NP", "\\"]


def test_the_demo_says_that_it_is_a_toy_and_scores_itself(cli):
    out = cli("demo").out
    assert "toy" in out and "model-written" in out and "tok:none" in out
    assert float(out.split("BLEU = ")[1].split()[0]) > 80


def test_help_imports_nothing_heavy():
    code = "import sys, tts_torch.apps.cli.main as m; m.make_parser(); print({'numpy', 'torch'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_output_formats(cli, toy_model):
    text = cli("translate", toy_model, stdin=gzip.compress(f"{TREES[0]}\n\n{TREES[1]}".encode())).out.split("\n")
    assert text == [toy_corpus("test").target[0], "", toy_corpus("test").target[1], ""]
    records = [
        json.loads(line)
        for line in cli(
            "translate", toy_model, "--nbest", 2, "--format", "jsonl", stdin=f"{TREES[0]}\n(())"
        ).out.splitlines()
    ]
    assert [(record["id"], record["rank"]) for record in records] == [(0, 0), (0, 1), (1, 0)]
    number, words, features, score = (
        cli("translate", toy_model, "--nbest", 2, stdin=TREES[0]).out.splitlines()[1].split(" ||| ")
    )
    assert (number, words, float(score)) == ("0", records[1]["text"], pytest.approx(records[1]["score"]))
    assert dict(zip(features.split()[0::2], map(float, features.split()[1::2]))) == pytest.approx(
        {f"{name}=": value for name, value in records[1]["features"].items()}
    )


def test_a_bad_line_stops_a_file_before_any_work_and_a_stream_after_the_lines_before_it(cli, toy_model, tmp_path):
    (tmp_path / "trees").write_text(f"{TREES[0]}\n(S (NN a)\n{TREES[1]}\n")
    assert cli("translate", toy_model, tmp_path / "trees", fails="trees:2: unbalanced").out == ""
    assert (
        cli("translate", toy_model, stdin=(tmp_path / "trees").read_text(), fails="<stdin>:2: unbalanced").out.count(
            "\n"
        )
        == 1
    )


def test_odd_words_stay_words_through_save_export_import_and_lists(cli, tmp_path):
    sources = [word.replace("(", "-LRB-").replace(")", "-RRB-") for word in ODD_WORDS]
    trees = [f"(A (T {word}) (U b))" for word in sources]
    tts_torch.train(
        trees, [f"B {word}" for word in ODD_WORDS], ["0-1 1-0"] * len(trees), recipe="travatar", out=tmp_path / "model"
    )
    cli("export", tmp_path / "model", "--out", tmp_path / "exported")
    cli("import", tmp_path / "exported/travatar.ini", "--out", tmp_path / "back")
    for name in ("model", "back"):
        records = cli("translate", tmp_path / name, "--format", "jsonl", stdin="\n".join(trees)).out.splitlines()
        assert [(json.loads(line)["text"], json.loads(line)["features"]["unk"]) for line in records] == [
            (f"B {word}", 0) for word in ODD_WORDS
        ]
    lines = cli("translate", tmp_path / "back", "--format", "moses", stdin="\n".join(trees)).out.split("\n")[:-1]
    assert [line.split("|||")[1].replace("&#124;", "|") for line in lines] == [f" B {word} " for word in ODD_WORDS]


def test_an_exported_model_comes_back_with_the_same_scores(cli, toy, toy_files, tmp_path):
    cli("lm", toy / "dev.target", "--out", tmp_path / "dev.arpa")
    cli("train", *toy_files, "--recipe", "travatar", *["--lm", tmp_path / "dev.arpa"] * 2, "--out", tmp_path / "model")
    assert "goes without" not in cli("export", tmp_path / "model", "--out", tmp_path / "exported").err
    cli("import", tmp_path / "exported/travatar.ini", "--out", tmp_path / "back")
    ours, back = (tts_torch.load(tmp_path / name).translate(TREES) for name in ("model", "back"))
    assert [(one.text, one.score) for one in ours] == [(one.text, one.score) for one in back]
    (tmp_path / "exported/travatar.ini").write_text("[tm_file]\nrule-table.gz\n\n[tm_storage]\nfsm\n")
    cli(
        "import",
        tmp_path / "exported/travatar.ini",
        "--out",
        tmp_path / "other",
        fails="travatar.ini:5: tm_storage = fsm is not supported",
    )


def test_explain_prints_templates_and_draws_words_as_text(cli, toy_model, tmp_path):
    out = cli("explain", toy_model, "--html", tmp_path / "page.html", stdin="(NP (<b> <script>) (NN book))\n(())").out
    assert 'copy ( "<script>" ) ||| "<script>"' in out and ": book => 书" in out and "(no parse)" in out
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = (
        lambda tag, attributes: tags.update([tag, *dict(attributes)]),
        texts.append,
    )
    parser.feed((tmp_path / "page.html").read_text("utf-8"))
    assert "svg" in tags and not tags & {"script", "b", "link", "src", "href"} and "<script>" in texts


def test_tune_and_info(cli, toy, toy_model, tmp_path):
    model = tts_torch.load(toy_model, "cpu")
    model.weights = {"lm": -1.0}  # Only the optimiser can mend this.
    model.save(tmp_path / "model")
    before = json.loads(cli("info", tmp_path / "model", "--format", "json").out)
    references = ["--target", toy / "dev.target"] * 2
    assert "dev BLEU" in cli("tune", tmp_path / "model", "--trees", toy / "dev.trees", *references).out
    after = json.loads(cli("info", tmp_path / "model", "--format", "json").out)
    assert share_of_lm(before.pop("weights")) < -0.1 and share_of_lm(after.pop("weights")) > -0.02 and after == before
    assert "recipe: default" in cli("info", toy_model).out
    assert json.loads(cli("recipes", "liu-2006").out)["max_height"] == 3


def test_a_legacy_encoding_gives_the_same_model(cli, toy, toy_files, toy_model, tmp_path):
    (tmp_path / "gbk").write_bytes((toy / "train.target").read_text("utf-8").encode("gbk"))
    job = "train", *toy_files, "--target", tmp_path / "gbk", "--out", tmp_path / "model"
    cli(*job, fails="gbk:1: the text is not UTF-8; it may be gbk")
    cli(*job, "--encoding", "gbk")
    assert (tmp_path / "model/model.json").read_text() == (toy_model / "model.json").read_text()


def test_nothing_is_overwritten_by_accident(cli, toy, toy_files, toy_model):
    assert "templates" not in cli("train", *toy_files, "--out", toy_model, fails="give --force").err
    cli("train", *toy_files, "--out", toy, "--force", fails="is not replaced, even with --force")
    cli("train", *toy_files, "--out", toy / "train.trees/model", fails="cannot write there")
    cli("train", *toy_files, "--compose", "-1", "--out", toy / "unused", fails="the option compose takes a number")
    cli("translate", toy_model, toy / "missing", fails="missing: cannot read it: No such file")


@pytest.mark.parametrize(
    ("pattern", "damage", "message"),
    [
        ("*.safetensors", lambda data: data[:-100], "truncated or corrupt"),
        ("*.safetensors", lambda data: data[:9000] + bytes([data[9000] ^ 1]) + data[9001:], "truncated or corrupt"),
        ("model.json", lambda data: data[:200], "the model is corrupt"),
        ("model.json", lambda data: data.replace(b'"format": 3', b'"format": 4'), "format 4 is newer"),
        ("model.json", lambda data: data.replace(b'"binarize": "', b'"binarize": "x'), "the option binarize takes"),
        ("model.json", lambda data: data.replace(b'"lm": 1.0', b'"lm": NaN'), "not a finite number"),
    ],
)
def test_a_damaged_model_is_refused(cli, toy_model, tmp_path, pattern, damage, message):
    (file,) = shutil.copytree(toy_model, tmp_path / "model").glob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    cli("translate", tmp_path / "model", stdin=TREES[0], fails=message)


@pytest.mark.parametrize("flush", [1, 2])
@pytest.mark.parametrize("stop", ["full disk", "kill"])
def test_a_model_survives_a_save_that_stops(toy_model, tmp_path, monkeypatch, flush, stop):
    folder, calls = shutil.copytree(toy_model, tmp_path / "model"), iter(range(1, 9))
    other = tts_torch.train(*toy_corpus("dev"))

    def failing(_):
        if next(calls) == flush:
            shutil.copytree(folder, tmp_path / "killed")  # What a kill at this moment would leave.
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(tts_torch.TtsError, match="No space left"):
        patch.setattr(os, "fsync", failing)
        other.save(folder, force=True)
    left = tmp_path / "killed" if stop == "kill" else folder
    assert tts_torch.load(left).translate(TREES) == tts_torch.load(toy_model).translate(TREES)
    other.save(left, force=True)
    assert len(list(left.iterdir())) == 2 and tts_torch.load(left).translate(TREES) == other.translate(TREES)


@pytest.mark.parametrize(("ending", "code"), [("closed pipe", 141), ("interrupt", 130)])
def test_a_closed_pipe_and_ctrl_c_end_quietly_in_any_locale(toy_model, tmp_path, ending, code):
    (tmp_path / "trees").write_text("\n".join(TREES * 400))
    environment = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": environment}
    restore = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}  # A background job ignores it.
    with subprocess.Popen([*PROGRAM, "translate", toy_model, tmp_path / "trees"], **options, **restore) as process:
        assert process.stdout.readline().decode() == toy_corpus("test").target[0] + "\n"
        if ending == "closed pipe":
            process.stdout.close()
        else:
            process.send_signal(signal.SIGINT)
            process.stdout.read()
        assert (process.stderr.read(), process.wait()) == (b"", code)


def test_writing_the_toy_corpus_replaces_no_file_of_the_users(cli, tmp_path):
    (tmp_path / "test.en").write_text("mine")
    cli("demo", "--write-corpus", tmp_path, fails="test.en: it already holds something else")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("test.en", "mine")]
