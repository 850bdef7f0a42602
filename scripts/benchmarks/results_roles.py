"""The role labeller's accuracy and speed, and the roles paper's Tables 2 to 4 on tatoeba-enzh."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from measuring import PROGRAM, Data, argument_parser, corpus_folder, print_machine, print_table, run_measured, timed
from tts_torch.formats.trees import read_trees
from tts_torch.system.roles.interpolation import l1_distances, l1_shares, subject_orders
from tts_torch.system.roles.labeller import Labeller
from tts_torch.system.roles.learning import evaluate
from tts_torch.system.system import System
from tts_torch.tuning.evaluation.scores import make_metric
from tts_torch.tuning.evaluation.significance import paired_bootstrap

LABELS = {"general": "general labels", "refined": "refined labels", "thematic": "thematic refined labels"}
SYSTEMS: dict[str, dict[str, Any]] = {
    "syntactic labels, minimal templates": {"recipe": "ghkm"},
    **{name: {"recipe": f"roles-{style}"} for style, name in LABELS.items()},
    **{f"{name}, roles ≥ 0.9": {"recipe": f"roles-{style}", "role_threshold": 0.9} for style, name in LABELS.items()},
    "+ long templates": {"recipe": "long-templates"},
    "+ skeleton templates": {"recipe": "roles-skeleton"},
}


def measure_labeller(propbank: Path, data: Data, folder: Path) -> None:
    command = [*PROGRAM, "roles", "train", propbank / "train.conll.gz", "--frames", propbank / "frames.tar.xz"]
    training, labeller = run_measured([*command, "--out", folder]), Labeller.load(folder)
    result = evaluate(labeller, filter(None, read_trees(propbank / "test.conll.gz")))
    trees, seconds = timed(
        lambda: [labeller.label(tree) for tree in filter(None, read_trees(data.folder / "test.trees"))], 3
    )
    row = [
        *(f"{result[name]:.2f}" for name in ("precision", "recall", "f1")),
        f"{training.seconds:.0f}",
        f"{len(trees) / seconds:,.0f}",
    ]
    print_table(["test precision", "recall", "F1", "training, s", "Tatoeba trees/s"], [row])


def comparisons(data: Data, labeller: Path, device: str, systems: dict[str, System]) -> Iterator[list[object]]:
    baseline = None
    for name, options in SYSTEMS.items():
        model = data.tuned(labeller=labeller, device=device, **options)
        test, systems[name] = data.translate(model, "test"), model._system
        p = (
            f"{paired_bootstrap(make_metric('bleu', [], tokenize='none'), baseline, test, data.references('test')):.3f}"
            if baseline
            else ""
        )
        theta = model.recipe["theta"] if model.recipe["role_labels"] == "refined" else ""
        yield [name, f"{int((model._system.templates.count > 0).sum()):,}", theta, data.interval(test, "test"), p]
        baseline = baseline or test


def main() -> None:
    arguments = argument_parser(__doc__).parse_args()
    print_machine()
    data, systems = (
        Data(corpus_folder(arguments.shared, "tatoeba-enzh"), "train.many-to-one.align.gz"),
        dict[str, System](),
    )
    with tempfile.TemporaryDirectory() as scratch:
        measure_labeller(corpus_folder(arguments.shared, "propbank-ewt"), data, Path(scratch))
        header = ["system", "templates seen", "θ", "test BLEU", "bootstrap against the first row, p"]
        print_table(header, comparisons(data, Path(scratch), arguments.device, systems))
    refined = systems[LABELS["refined"]]
    assert refined.role_probabilities is not None
    shares = l1_shares(l1_distances(refined.templates, refined.role_probabilities))
    print_table(["L1 distance", *shares], [["refined patterns", *(f"{share:.2f}%" for share in shares.values())]])
    orders = list(subject_orders(systems[LABELS["thematic"]].templates).items())[:6]
    print_table(
        ["role of the NP", "count", "NP VP", "VP NP"],
        ([role, row["count"], f"{row['NP VP']:.3f}", f"{row['VP NP']:.3f}"] for role, row in orders),
    )


if __name__ == "__main__":
    main()
