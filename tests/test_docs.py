"""The docs' examples run, in order, in a folder with the toy corpus. A block marked `text` is only shown."""

import importlib.metadata
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.system.test_roles import COLUMNS
from tests.test_promises import interface
from tts_torch.apps.demo import raw_toy_corpus

ROOT = Path(__file__).resolve().parents[1]
TORCHRUN_FLAGS = "--nproc-per-node", "--standalone", "--max-restarts"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(sh|python|output)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def run_line(cli, line):
    """What a line of a shell prints. It may be `echo TEXT | COMMAND`, and may end in `> FILE`."""
    command, _, output = line.partition(" > ")
    words, printed = shlex.split(command.replace("scripts/demo.sh", "tts-torch demo"), comments=True), ""
    if words[0] == "echo":
        printed, words = words[1] + "\n", words[3:]
    if words[:1] == ["tts-torch"]:
        printed = cli(*words[1:], stdin=printed).out
    elif words:
        assert words[0] == "source" or (ROOT / words[0]).is_file(), line
    if output:
        Path(shlex.split(output)[0]).write_text(printed, "utf-8")
    return "" if output else printed


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples(page, toy, tmp_path, monkeypatch, cli, capsys):
    for file in toy.glob("*.*"):
        shutil.copy(file, tmp_path)
    monkeypatch.chdir(tmp_path)
    cli("demo", "--write-corpus", ".")
    for name, lines in zip(("train.en", "train.zh"), zip(*raw_toy_corpus("train"))):
        Path(name).write_text("".join(line + "\n" for line in lines), "utf-8")
    for name in ("train.conll", "test.conll"):
        Path(name).write_text(f"{COLUMNS}\n" * 5, "utf-8")
    for name, text in re.findall(r"^```\w+ (\S+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE):
        Path(name).write_text(text, "utf-8")  # A block with a name after its language is a file.
    names, printed = {}, ""
    for language, code in blocks(page):
        if language == "output":
            assert printed == code
        elif language == "python":
            capsys.readouterr()
            exec(code, names)
            printed = capsys.readouterr().out
        else:
            printed = "".join(run_line(cli, line) for line in code.replace("\\\n", " ").splitlines())
    if "losses" in names:  # The example that learns weights with torch.optim.
        assert names["losses"][-1] < 0.9 * names["losses"][0]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_flags_exist(page):
    text = page.read_text("utf-8")
    for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / link if link else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{link}#{anchor}"
    flags = {word for line in interface() for word in line.split() if word.startswith("--")}
    scripts = " ".join(script.read_text("utf-8") for script in (ROOT / "scripts").rglob("*.py"))
    for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]*[a-z](?![\w-])", text):
        assert flag in flags or f'"{flag}"' in scripts or flag in TORCHRUN_FLAGS, flag


def test_the_pictures_are_those_that_the_script_draws(tmp_path):
    pytest.importorskip("matplotlib")
    subprocess.run([sys.executable, ROOT / "scripts/tools/draw_pictures.py", "--out", tmp_path], check=True)

    def labels(folder):
        """Where a label lands depends on the fonts that are installed."""
        return {path.name: re.findall(r">([^<\n]+)</text>", path.read_text("utf-8")) for path in folder.iterdir()}

    assert labels(tmp_path) == labels(ROOT / "docs/pictures")


def test_every_dependency_has_its_licence_listed():
    listed = set(re.findall(r"[\w-]+", (ROOT / "docs/licences.md").read_text("utf-8")))
    wanted = (line for line in importlib.metadata.requires("tts-torch") if 'extra == "test"' not in line)
    assert {Requirement(line).name for line in wanted} <= listed
