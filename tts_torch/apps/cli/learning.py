"""The commands `learn`, `learned` and `forget`."""

import json
import sys
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import asdict

from tts_torch.apps.cli.common import one_or_paths, pick, report
from tts_torch.decoding.learning.changes import after_forgetting
from tts_torch.formats.languages import UNKNOWN
from tts_torch.formats.lines import check_writable, writing
from tts_torch.model import load
from tts_torch.runtime.errors import TtsError
from tts_torch.system.storage import load_system


def _pairs(count: int) -> str:
    return f"{count:,} pair{'s' * (count != 1)}"


def learn(arguments: Namespace) -> None:
    inputs = pick(arguments, "source trees target align languages columns reverse_links encoding")
    outcome = load(arguments.model, "cpu").learn(one_or_paths(arguments.corpus), **inputs, durable=True)
    report(arguments, asdict(outcome), f"learned {_pairs(outcome.learned)}")
    if outcome.refused:
        sys.stdout.flush()
        raise TtsError(f"{_pairs(len(outcome.refused))} could not be learned")


def learned(arguments: Namespace) -> None:
    system = load_system(arguments.model)
    pairs, files = [pair[:2] for pair in system.learned_pairs.values()], (arguments.trees, arguments.target)
    if files == (None, None):
        codes = system.languages
        names = codes if codes and UNKNOWN not in codes and len(set(codes)) == 2 else ("source", "target")
        with writing(arguments.out or "-") as out:
            out.writelines(json.dumps(dict(zip(names, pair)), ensure_ascii=False) + "\n" for pair in pairs)
        return
    if None in files or arguments.out or system.languages:
        raise TtsError("give --trees with --target for a model of trees, or else --out")
    for file in files:
        check_writable(file)
    with ExitStack() as stack:
        for side, file in enumerate(files):
            stack.enter_context(writing(file)).writelines(pair[side] + "\n" for pair in pairs)


def forget(arguments: Namespace) -> None:
    if arguments.all == (arguments.source is not None):
        raise TtsError("give the source of the pairs to forget, or else --all")
    if arguments.all:
        _, count = after_forgetting(load_system(arguments.model), lambda _: True, durable=True)
    elif not (count := load(arguments.model, "cpu").forget(arguments.source, arguments.target, durable=True)):
        sides = "source" if arguments.target is None else "source and that target"
        raise TtsError(f"no learned pair has that {sides}: `tts-torch learned` lists them")
    print(f"forgot {_pairs(count)}")
