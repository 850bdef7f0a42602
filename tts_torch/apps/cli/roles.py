"""The commands under `roles`: `train`, `label`, `eval` and `analyze`."""

import json
from argparse import Namespace

from tts_torch.apps.cli.common import report
from tts_torch.formats.folders.folder import check_destination
from tts_torch.formats.frames import read_rolesets
from tts_torch.formats.propbank import format_columns
from tts_torch.formats.trees import read_trees
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log
from tts_torch.system.roles import interpolation, learning
from tts_torch.system.roles.labeller import Labeller, with_role_labels
from tts_torch.system.storage import load_system
from tts_torch.trees.tree import Tree


def _annotated(arguments: Namespace) -> list[Tree]:
    trees = [tree for tree in read_trees(arguments.file, arguments.encoding) if tree]
    if not any(tree.frames for tree in trees):
        raise TtsError(f"{arguments.file}: there are no roles in it: it needs CoNLL columns with parse bits and roles")
    return trees


def train(arguments: Namespace) -> None:
    check_destination(arguments.out, "labeller.json", arguments.force)
    rolesets = read_rolesets(arguments.frames) if arguments.frames else {}
    learning.train_labeller(_annotated(arguments), rolesets).save(arguments.out, arguments.force)
    log.info("saved the labeller in %s", arguments.out)


def _as_json(labeller: Labeller, tree: Tree | None, arguments: Namespace) -> str:
    frames = []
    for verb, lemma, roles in labeller.scored_frames(tree, arguments.threshold) if tree else ():
        names = labeller.thematic.get(lemma, {}) if arguments.thematic else {}
        listed = [
            {"role": names.get(role, role), "start": start, "end": end, "probability": p}
            for role, start, end, p in roles
        ]
        frames.append({"verb": verb, "lemma": lemma, "roles": listed})
    return json.dumps({"words": tree.words if tree else [], "frames": frames})


def label(arguments: Namespace) -> None:
    labeller = Labeller.load(arguments.labeller)
    if arguments.thematic and not labeller.thematic:
        raise TtsError(f"{arguments.labeller}: thematic roles need a labeller that was trained with --frames")
    for number, tree in enumerate(read_trees(arguments.trees, arguments.encoding, warn=True)):
        if arguments.format == "jsonl":
            print(_as_json(labeller, tree, arguments))
        elif tree is None:
            print()
        else:
            tree = labeller.label(tree, arguments.threshold)
            tree = labeller.with_thematic_roles(tree) if arguments.thematic else tree
            print(
                format_columns(tree, number)
                if arguments.format == "conll"
                else with_role_labels(tree, arguments.format)
            )


def evaluate(arguments: Namespace) -> None:
    result = learning.evaluate(Labeller.load(arguments.labeller), _annotated(arguments), arguments.threshold)
    text = "precision {precision:.2f}  recall {recall:.2f}  F1 {f1:.2f}  ({roles} roles of {predicates} verbs)"
    report(arguments, result, text.format(**result))


def analyze(arguments: Namespace) -> None:
    system = load_system(arguments.model)
    if system.role_probabilities is None:
        needed = "a model with refined role labels and their back-off, such as roles-refined"
        raise TtsError(f"{arguments.model}: the analysis needs {needed}")
    distances = interpolation.l1_distances(system.templates, system.role_probabilities)
    shares, orders = interpolation.l1_shares(distances), interpolation.subject_orders(system.templates)
    lines = [f"L1 distance of {len(distances):,} refined patterns from their syntactic ones"]
    lines += [f"  {band:>8}  {share:6.2f}%" for band, share in shares.items()]
    lines += ["S over NP VP, by the NP's role", f"  {'role':<14}{'count':>7}  NP VP  VP NP"]
    lines += [f"  {role:<14}{row['count']:>7}  {row['NP VP']:.3f}  {row['VP NP']:.3f}" for role, row in orders.items()]
    report(arguments, {"patterns": len(distances), "l1": shares, "reordering": orders}, "\n".join(lines))
