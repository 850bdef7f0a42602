"""Compare warp with numba on whole test sets: the bytes of 10-best lists, and EM's counts and derivations."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import tts_torch
from measuring import CORPORA, PROGRAM, Data, argument_parser, corpus_folder, print_machine, print_table, run_measured
from tts_torch.em.iteration import best_derivations, expected_counts
from tts_torch.options import RECIPES
from tts_torch.runtime.devices import choose_backend
from tts_torch.runtime.execution import Execution

NEGLIGIBLE = 1e-100  # Counts below this may differ.


def compared(data: Data, model: Path, device: str) -> list[object]:
    command = [*PROGRAM, "translate", str(model), str(data.folder / "test.trees"), "--nbest", "10", "--format", "jsonl"]
    ours, theirs = (
        subprocess.run([*command, "--backend", name, "--device", place], capture_output=True, check=True)
        for name, place in (("warp", device), ("numba", "cpu"))
    )
    outcome = "fell back" if b"takes over" in ours.stderr else "the same" if ours.stdout == theirs.stdout else "DIFFER"
    return [f"{len(ours.stdout):,}", outcome]


def decoding_rows(arguments: Any, scratch: Path) -> Iterator[list[object]]:
    """The models are not tuned. The role labeller learns from a small part of its data.

    `neural` has the search of `default`, and its networks run in torch on every back end.
    """
    roles, labeller = corpus_folder(arguments.shared, "propbank-ewt"), scratch / "labeller"
    frames = ["--frames", roles / "frames.tar.xz"]
    run_measured([*PROGRAM, "roles", "train", roles / "dev.conll.gz", *frames, "--out", labeller])
    others = [(CORPORA[0], recipe) for recipe in RECIPES if recipe not in ("default", "neural")]
    for name, recipe in [(name, "default") for name in CORPORA] + others:
        data, model = Data(corpus_folder(arguments.shared, name)), scratch / "model"
        options = ["--recipe", recipe, "--labeller", labeller, "--no-tune", "--out", model, "--force"]
        run_measured([*PROGRAM, "train", *data.training_flags(), *options, "--device", "cpu"])
        yield [name, recipe, *compared(data, model, arguments.device)]


def em_row(data: Data, device: str) -> list[object]:
    """After two iterations, when the weights have spread."""
    templates = tts_torch.Templates.extract(*data.training())
    pairs = templates.compile(*data.training()[:2])
    weights = list(tts_torch.EMTrainer(templates, pairs, iterations=2, device="cpu"))[-1].weights
    executions = [Execution(choose_backend(place, name)) for name, place in (("warp", device), ("numba", "cpu"))]
    ours, theirs = (
        expected_counts(pairs, weights.to(execution.backend.device), execution)[0].cpu() for execution in executions
    )
    error = float(((ours - theirs).abs() / theirs.clamp(min=NEGLIGIBLE)).max())
    same = np.array_equal(
        *(best_derivations(pairs, weights.to(execution.backend.device), execution).steps for execution in executions)
    )
    return [
        data.folder.name,
        f"{error:.1e}",
        getattr(executions[0].backend, "failure", None) or ("the same" if same else "DIFFER"),
    ]


def main() -> None:
    arguments = argument_parser(__doc__).parse_args()
    print_machine()
    data = Data(corpus_folder(arguments.shared, CORPORA[0]), "train.many-to-one.align.gz")
    print_table(
        ["corpus", "largest relative error of a count", "Viterbi derivations"], [em_row(data, arguments.device)]
    )
    with tempfile.TemporaryDirectory() as scratch:
        print_table(["corpus", "recipe", "bytes", "lists"], decoding_rows(arguments, Path(scratch)))


if __name__ == "__main__":
    main()
