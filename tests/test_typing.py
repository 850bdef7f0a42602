"""What `help`, an editor and a type checker know of the API."""

import dataclasses
import inspect
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import tts_torch
from tts_torch.options import RECIPE_OPTIONS

ROOT = Path(__file__).resolve().parents[1]
CLASSES = [value for name in tts_torch.__all__ if inspect.isclass(value := getattr(tts_torch, name))]
METHODS = [
    method
    for owner in CLASSES
    for name in vars(owner)
    if not name.startswith("_") and inspect.isfunction(method := getattr(owner, name))
]
CALLABLES = [tts_torch.train, tts_torch.load, tts_torch.score, tts_torch.EMTrainer, *METHODS]
SCRIPT = """
import tts_torch

model = tts_torch.train(corpus="pairs.tsv", lm_order=4, alignment=["union"], compose=2)
model.translate("text", beam=5, glossary={"a": "b"})
tts_torch.train(corpus="pairs.tsv", lm_ordr=4)
model.translate("text", beem=5)
model.nbest("text", 3, search=2)
tts_torch.Templates.extract("trees", "target", rerank=5)
"""


def entries(documented):
    return set(re.findall(r"^    \**(\w+): \S", inspect.getdoc(documented), re.MULTILINE))


@pytest.mark.parametrize("function", CALLABLES, ids=lambda function: function.__qualname__)
def test_every_argument_and_result_is_documented(function):
    signature = inspect.signature(function)
    assert entries(function) - {"TtsError"} == signature.parameters.keys() - {"self"}
    assert ("Returns:" in function.__doc__) == (signature.return_annotation is not None)


@pytest.mark.parametrize("owner", CLASSES, ids=lambda owner: owner.__name__)
def test_every_attribute_is_documented(owner):
    fields = [one.name for one in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
    assert {name for name in getattr(owner, "_fields", fields) if not name.startswith("_")} <= entries(owner)
    public = [value for name, value in vars(owner).items() if not name.startswith("_")]
    assert all(value.__doc__ for value in public if isinstance(value, property))


def test_help_shows_each_option_as_a_keyword():
    assert {option.name for option in RECIPE_OPTIONS} <= inspect.signature(tts_torch.train).parameters.keys()
    assert inspect.signature(tts_torch.Model.translate).parameters["search"].default == "normal"


def test_the_keywords_and_their_page_follow_the_definitions():
    for path, text in runpy.run_path(ROOT / "scripts/tools/write_options.py")["contents"]().items():
        assert path.read_text("utf-8") == text, "run scripts/tools/write_options.py"


def test_mypy_flags_a_misspelt_option_in_a_users_script(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "-m", "mypy", tmp_path / "script.py"], cwd=ROOT, capture_output=True, text=True
    )
    errors = re.findall(r"script.py:(\d+): error: (.*)", done.stdout)
    assert [int(line) for line, _ in errors] == [6, 7, 8, 9], done.stdout
    assert all(f'"{word}"' in error for (_, error), word in zip(errors, ["lm_ordr", "beem", "search", "rerank"]))
