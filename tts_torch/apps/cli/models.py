"""The commands that describe and convert models: `info`, `recipes`, `import` and `export`."""

import json
from argparse import Namespace
from dataclasses import asdict, replace

from tts_torch.apps.cli.common import report
from tts_torch.formats.folders.folder import check_destination, read_manifest
from tts_torch.options import RECIPES, Recipe
from tts_torch.runtime.progress import log
from tts_torch.system.storage import load_system, save_system
from tts_torch.system.travatar import export_system, import_system


def info(arguments: Namespace) -> None:
    system = load_system(arguments.model, arguments.verify)
    table, recipe, plain = system.templates, asdict(system.recipe), asdict(Recipe())
    sizes = [model.sizes() for model in system.language_models]
    record = {
        "format": read_manifest(arguments.model, "model")["format"],
        "recipe": recipe,
        "templates": len(table),
        "patterns": table.pattern_count,
        "target_words": len(table.words),
        "language_models": [{"order": len(counts), "ngrams": counts} for counts in sizes],
        "role_labeller": system.labeller is not None,
        "text": system.text and {side: system.text[side] for side in ("source", "target")},
        "user_features": dict(system.user_features or {}),
        "learned_pairs": len(system.learned_pairs),
        "remembered_pairs": len(system.remembered.hashes) if system.remembered else 0,
        "verified": arguments.verify,
        "weights": dict(system.weights),
    }
    lines = [f"format: {record['format']}", f"recipe: {recipe.pop('name')}"]
    for name, value in recipe.items():
        if value != plain[name] or name == "binarize":
            lines.append(f"  {name}: {','.join(value) if isinstance(value, tuple) else value}")
    lines.append(
        f"templates: {len(table):,} in {table.pattern_count:,} patterns, with {len(table.words):,} target words"
    )
    lines += [f"language model: order {len(counts)}, {sum(counts):,} n-grams" for counts in sizes]
    lines += ["language model: KenLM binary"] * bool(system.kenlm) + ["role labeller: included"] * bool(system.labeller)
    lines += [f"neural models: {', '.join(system.neural.weights)}"] if system.neural else []
    lines += [f"needs the scorer {scorer} for {name}" for name, scorer in (system.user_features or {}).items()]
    for side in ("source", "target") if system.text else ():
        lines.append("{}: raw text in {language}, tokenised by {tokenizer}".format(side, **record["text"][side]))
    lines += [f"{kind} pairs: {count:,}" for kind in ("learned", "remembered") if (count := record[f"{kind}_pairs"])]
    lines.append(f"confidence: {'calibrated' if system.calibration else 'not calibrated'}")
    lines += ["verified: every file is whole"] * arguments.verify
    lines += ["weights:", *(f"  {name}: {weight:.6g}" for name, weight in system.weights.items())]
    report(arguments, record, "\n".join(lines))


def recipes(arguments: Namespace) -> None:
    for name in [arguments.name] if arguments.name else RECIPES:
        print(json.dumps(asdict(RECIPES[name])))


def import_model(arguments: Namespace) -> None:
    check_destination(arguments.out, "model.json", arguments.force)
    system = import_system(arguments.ini, arguments.encoding)
    save_system(system, arguments.out, arguments.force)
    log.info("saved %s templates in %s", f"{len(system.templates):,}", arguments.out)


def export_model(arguments: Namespace) -> None:
    system = load_system(arguments.model)
    if system.knows_lines:
        log.warning("Travatar has no place for learned or remembered pairs, so they are left out")
    export_system(replace(system, memory=None, remembered=None), arguments.out, arguments.force)
