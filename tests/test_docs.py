"""The docs' examples run, in order, in a folder with the toy corpus. A block marked `text` is only shown."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from tests.test_promises import interface
from tts_torch.demo import raw_toy_corpus

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def write_raw_text(folder):
    training, test = raw_toy_corpus("train"), raw_toy_corpus("test")
    files = {"pairs.tsv": ["en\tzh", *map("\t".join, training)], "letter.txt": [" ".join(en for en, _ in test[:3])]}
    for split, pairs in (("train", training), ("test", test)):
        files[f"{split}.en"], files[f"{split}.zh"] = zip(*pairs)
    for name, lines in files.items():
        (folder / name).write_text("".join(line + "\n" for line in lines), "utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples(page, toy, tmp_path, monkeypatch, cli):
    for file in toy.glob("*.*"):
        shutil.copy(file, tmp_path)
    write_raw_text(tmp_path)
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(code, names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            command, _, output = line.partition(" > ")
            words, given = shlex.split(command.replace("scripts/demo.sh", "tts-torch demo"), comments=True), ""
            if words[0] == "echo":
                given, words = words[1], words[3:]
            program, *arguments = words
            if program == "tts-torch":
                printed = cli(*arguments, stdin=given).out
                if output:
                    Path(shlex.split(output)[0]).write_text(printed, "utf-8")
            else:
                assert program == "source" or (ROOT / program).is_file(), line
    if "losses" in names:  # The example that learns weights with torch.optim.
        assert names["losses"][-1] < 0.9 * names["losses"][0]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_flags_exist(page):
    text = page.read_text("utf-8")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    flags = {word for line in interface() for word in line.split() if word.startswith("--")}
    scripts = " ".join(script.read_text("utf-8") for script in (ROOT / "scripts").glob("*.py"))
    for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]*[a-z](?![\w-])", text):
        assert flag in flags or f'"{flag}"' in scripts or flag in ("--nproc-per-node", "--standalone"), flag
