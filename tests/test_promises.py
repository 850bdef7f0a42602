"""What a release promises: old models and checkpoints open, and old programs keep working.

The fixtures are never regenerated, and lines are only ever added to fixtures/interface.txt.
"""

import argparse
import dataclasses
import inspect
import json
import re
import shutil
from pathlib import Path

import pytest
import torch

import tts_torch
from tts_torch.apps.cli.arguments import make_parser
from tts_torch.options import RECIPES

FIXTURES = Path(__file__).parent / "fixtures"
FORMAT_1, FORMAT_2 = FIXTURES / "format-1", FIXTURES / "format-2"


def check_lists(ours, file):
    for line, saved in zip(ours.splitlines(), file.read_text("utf-8").splitlines(), strict=True):
        record, expected = json.loads(line), json.loads(saved)
        assert record.pop("features") == pytest.approx(expected.pop("features"))
        for found, pinned in zip([record, *record.get("words", ())], [expected, *expected.get("words", ())]):
            assert found.pop("confidence", 0) == pytest.approx(pinned.pop("confidence", 0))
        assert expected.items() <= record.items()


@pytest.mark.parametrize("folder", [FORMAT_1, FORMAT_2], ids=lambda folder: folder.name)
@pytest.mark.parametrize("name", ["default", "roles", "huang"])
def test_a_released_model_gives_the_same_lists(backend, cli, folder, name):
    """These models of format 2 are those of format 1, saved again."""
    options = "--nbest", 3, "--format", "jsonl", "--device", backend.device, "--backend", backend.name
    check_lists(cli("translate", folder / name, FORMAT_1 / "input.trees", *options).out, FORMAT_1 / f"{name}.jsonl")


def test_a_format_2_model_of_raw_text_gives_the_same_lists(backend, cli):
    options = "--nbest", 2, "--links", "--confidence", "--device", backend.device, "--backend", backend.name
    check_lists(cli("translate", FORMAT_2 / "raw", FORMAT_2 / "input.txt", *options).out, FORMAT_2 / "raw.jsonl")


def test_a_format_2_model_with_networks_gives_the_same_translations(backend):
    """It also has all five context models. Another machine may round a network's value the other way."""
    model = tts_torch.load(FORMAT_2 / "neural", backend.device, backend=backend.name)
    pinned = map(json.loads, (FORMAT_2 / "neural.jsonl").read_text("utf-8").splitlines())
    for found, expected in zip(model.translate(FORMAT_2 / "input.txt"), pinned, strict=True):
        assert found.text == expected["text"]
        for name, value in expected["features"].items():
            assert found.features[name] == pytest.approx(value, abs=1 / 32 if name.startswith("neural") else 1e-6), name


@pytest.mark.parametrize(("folder", "options"), [(FORMAT_1, []), (FORMAT_2, ["--leave-one-out"])], ids=["1", "2"])
def test_a_released_checkpoint_resumes(cli, tmp_path, folder, options):
    """Each is from two iterations, and the `em.rules` beside it has the weights after four."""
    saved = shutil.copytree(folder / "checkpoint", tmp_path / "checkpoint")
    job = "em", "--templates", FORMAT_1 / "em.rules", "--trees", FORMAT_1 / "input.trees"
    job += "--target", FORMAT_1 / "input.target", "--iterations", 4, *options
    log = cli(*job, "--checkpoint", saved, "--resume", "--out", tmp_path / "out").err
    assert "resuming EM after iteration 2" in log
    ours, expected = (tts_torch.Templates.read(path, "prob") for path in (tmp_path / "out", folder / "em.rules"))
    torch.testing.assert_close(ours.weights, expected.weights, rtol=1e-7, atol=0)


def signature(name, function):
    yield name
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = f" at {position}" if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else ""
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"{name}: {parameter.name}{place}{default}"


def python_interface():
    for name in tts_torch.__all__:
        value = getattr(tts_torch, name)
        if not inspect.isclass(value) or value is tts_torch.EMTrainer:
            yield from signature(name, value)
        if inspect.isclass(value):
            fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
            for member in sorted({*vars(value), *fields}):
                if member in ("__len__", "__iter__", "__getitem__") or not member.startswith("_"):
                    found = getattr(value, member, None)
                    yield from (
                        signature(f"{name}.{member}", found) if inspect.isfunction(found) else [f"{name}.{member}"]
                    )
            yield name


def command_interface(parser):
    for position, action in enumerate(action for action in parser._actions if not action.option_strings):
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from command_interface(command)
        else:
            yield f"{parser.prog}: {action.metavar} at {position}"
    for action in parser._actions:
        for flag in action.option_strings:
            yield f"{parser.prog} {flag}" + " (required)" * action.required
            yield from (f"{parser.prog} {flag} {choice}" for choice in action.choices or ())


def interface():
    return {*python_interface(), *command_interface(make_parser()), *(f"recipe {name}" for name in RECIPES)}


def stricter_forms(line):
    """A pinned flag or argument that was required may have become optional, since old calls still give it."""
    if re.fullmatch(r"tts-torch[a-z ]* --[a-z-]+", line):
        yield f"{line} (required)"
    if optional := re.fullmatch(r"([\w.]+: \w+(?: at \d+)?) = .*", line):
        yield optional[1]


def test_only_becoming_optional_counts_as_compatible():
    assert list(stricter_forms("tts-torch train --trees")) == ["tts-torch train --trees (required)"]
    assert list(stricter_forms("train: trees at 0 = None")) == ["train: trees at 0"]
    for line in ("tts-torch train --out (required)", "train: trees at 0", "tts-torch score --metric bleu"):
        assert not list(stricter_forms(line))


def test_the_public_interface_is_the_pinned_one():
    pinned, present = set((FIXTURES / "interface.txt").read_text().splitlines()), interface()
    compatible = present.union(*map(stricter_forms, present))
    assert not pinned - compatible, "this breaks programs written for a release"
    assert not present - pinned, "add these lines to interface.txt only if they are to be kept for good"
