"""Internal. Travatar's models, in and out.

A model is a rule table, ARPA files, and a configuration file that has `[name]` on a line and then its values.
"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from tts_kernels.layout import OPEN, VARIABLE, WORD
from tts_torch.formats.folders.folder import check_destination
from tts_torch.formats.kinds import TRAVATAR_INI, of_kind
from tts_torch.formats.lines import SPACE, Lines, split_words, writing
from tts_torch.options import Recipe
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.locks import saving_into
from tts_torch.runtime.progress import log
from tts_torch.system.lm.arpa import read_arpa, write_arpa
from tts_torch.system.lm.ngram_table import feature_names
from tts_torch.system.system import System
from tts_torch.templates.automaton import compile_patterns
from tts_torch.templates.fitting import top_labels
from tts_torch.templates.rules import parse_features, read_rules, write_rules
from tts_torch.templates.template_table import TemplateTable
from tts_torch.trees.transforms import plain_label
from tts_torch.trees.tree import lower_case

# Settings that change what a model means, each with the values that we can honour.
_SUPPORTED = {
    "binarize": ("none", "left", "right"),
    "tm_storage": ("marisa", "hash"),
    "trg_factors": ("1",),
    **dict.fromkeys(["all_unk", "delete_unknown", "consider_trg"], ("false",)),
}
_INI, _RULES = "travatar.ini", "rule-table.gz"


class Configuration(NamedTuple):
    rules: Path
    language_models: list[Path]
    binarize: str
    weights: dict[str, float]  # with our names for the language models' features


def _sections(lines: Lines) -> dict[str, list[tuple[int, str]]]:
    """Read each section's numbered lines. Of a section that is repeated, Travatar keeps the last."""
    sections: dict[str, list[tuple[int, str]]] = {}
    current: list[tuple[int, str]] | None = None
    for number, line in of_kind(lines, TRAVATAR_INI):
        line = line.strip(SPACE)
        if line.startswith("[") and line.endswith("]"):
            current = sections[line[1:-1].strip(SPACE)] = []
        elif line and not line.startswith(("#", ";")):
            if current is None:
                raise lines.error(number, "expected a section such as [tm_file]")
            current.append((number, line))
    return sections


def _places(folder: Path, name: str) -> list[Path]:
    """The files that a name could mean, the likeliest first.

    Travatar looks from the working directory, which in training was usually a folder above the file's own.
    """
    above = folder.resolve().parents if len(Path(name).parts) > 1 else ()
    paths = [base / (name + ending) for base in (folder, Path(), *above) for ending in ("", ".gz")]
    return [path for path in paths if os.path.exists(path) and not path.is_dir()]


def _files(folder: Path, entries: list[tuple[int, str]]) -> list[tuple[int, str, str]]:
    """List a section's files, each with its line and options. Spaces separate them, unless a whole line names one."""
    return [
        (number, *entry.partition("|")[::2])
        for number, line in entries
        for entry in ([line] if _places(folder, line.split("|")[0]) else split_words(line))
    ]


def _resolved(lines: Lines, folder: Path, number: int, name: str) -> Path:
    found, moved = _places(folder, name), _places(folder, Path(name).name)
    if not found and moved and moved[0].parent == folder:
        log.warning("%s:%d: there is no %s, so %s is read in its place", lines.name, number, name, moved[0])
        return moved[0]
    if not found:
        raise lines.error(
            number, f"there is no {name}, nor {name}.gz, from this file's folder or the working directory"
        )
    if os.path.isfile(name) and not found[0].samefile(name):
        log.warning("%s:%d: %s is read, though from here Travatar would read %s", lines.name, number, found[0], name)
    return found[0]


def read_configuration(path: PathLike, encoding: str | None = None) -> Configuration:
    lines, folder = Lines(path, encoding), Path(path).parent
    sections = _sections(lines)
    for name, allowed in _SUPPORTED.items():
        for number, value in sections.get(name, []):
            if value not in allowed:
                raise lines.error(number, f"{name} = {value} is not supported, only {', '.join(allowed)}")
    tables, weights = _files(folder, sections.get("tm_file", [])), {}
    if len(tables) != 1:
        raise TtsError(f"{lines.name}: [tm_file] must name one rule table, but it names {len(tables)}")
    for number, line in sections.get("weight_vals", []):
        try:
            weights.update(parse_features(line))
        except TtsError as error:
            raise lines.error(number, str(error)) from None
    models, theirs = _files(folder, sections.get("lm_file", [])), []
    for _, _, options in models:
        named = dict(option.partition("=")[::2] for option in options.split(","))
        theirs += [named.get("lm_feat", "lm"), named.get("lm_unk_feat", "lmunk")]
    renamed = {ours: weights.get(name, 0.0) for ours, name in zip(feature_names(len(models)), theirs)}
    binarize = sections["binarize"][-1][1] if sections.get("binarize") else "right"
    rules, *language_models = (_resolved(lines, folder, number, name) for number, name, _ in tables + models)
    return Configuration(rules, language_models, binarize, weights | renamed)


def _write_configuration(out: TextIO, system: System, lm_files: Sequence[str]) -> None:
    names, table = feature_names(len(lm_files)), system.templates
    models = [
        file + (f"|lm_feat={names[2 * index]},lm_unk_feat={names[2 * index + 1]}" if index else "")
        for index, file in enumerate(lm_files)
    ]
    later = {*system.second_pass_features, *(system.user_features or ())} - {*table.feature_names, *system.lm_features}
    values = [f"{name}={weight!r}" for name, weight in system.weights.items() if name not in later]
    sections = {"tm_file": [_RULES], "lm_file": models, "binarize": [system.recipe.single_binarization]}
    out.write(f"# Run from this folder, on {_input_needed(system)}.\n\n")
    for name, entries in (sections | {"weight_vals": values}).items():
        if entries:
            out.write(f"[{name}]\n" + "\n".join(entries) + "\n\n")


def has_function_tags(table: TemplateTable) -> bool:
    labels = table.symbols.lookup(np.flatnonzero(table.symbol_kinds[:, [OPEN, VARIABLE]].any(axis=1)).tolist())
    return any(plain_label(label) != label for label in labels)


def _is_lower_case(table: TemplateTable) -> bool:
    """Whether the table's words are all in lower case, which is the only sign that its input must be."""
    words = table.symbols.lookup(np.flatnonzero(table.symbol_kinds[:, WORD]).tolist())
    return words == lower_case(words)


def _input_needed(system: System) -> str:
    """Describe the trees that Travatar must be given, as it does not prepare them as this program does."""
    top, recipe = top_labels(system.templates), system.recipe
    needs = [f"the root label {top[0]}" if top else "no root label above the sentence", "no traces"]
    needs += ["no function tags"] * (not recipe.function_tags) + ["words in lower case"] * (recipe.case == "lower")
    return f"trees with {', '.join(needs[:-1])} and {needs[-1]}"


def import_system(ini: PathLike, encoding: str | None = None) -> System:
    configuration = read_configuration(ini, encoding)
    models = tuple(read_arpa(path, encoding) for path in configuration.language_models)
    table = read_rules(configuration.rules, encoding)
    recipe = Recipe(
        name="imported",
        case="lower" if _is_lower_case(table) else "keep",
        function_tags=has_function_tags(table),
        binarize=configuration.binarize,
        lm_order=max((model.ngrams.order for model in models), default=0),
    )
    system = System(
        recipe=recipe,
        weights=configuration.weights,
        templates=table,
        transitions=compile_patterns(table.patterns),
        language_models=models,
    )
    if unweighted := [name for name in table.feature_names if name not in configuration.weights]:
        log.warning("%s gives no weight to %s, so that counts as zero", ini, ", ".join(unweighted))
    return system


def export_system(system: System, path: PathLike, force: bool) -> None:
    check_destination(path, _INI, force)
    folder, recipe, table = Path(path), system.recipe, system.templates
    for present, what in (
        (table.longest_phrase, "bilingual phrases"),
        (recipe.binarize == "both", "the left binarisation"),
        (system.subtree_bigram is not None, "the subtree bigram"),
        (recipe.role_labels != "none", "role labelling"),
        (system.kenlm, "the KenLM binary model"),
        (system.second_pass_length or system.user_features, "the second pass"),
        (system.source_classes, "the word classes that stand in for a parser"),
        (system.text, "the handling of raw text"),
    ):
        if present:
            log.warning("the export goes without %s, so it may translate differently", what)
    if recipe.case == "lower":
        log.warning("Travatar does not lower-case its input, so a word with a capital will match no rule")
    log.info("run Travatar from %s, on %s", folder, _input_needed(system))
    with saving_into(folder):
        check_destination(path, _INI, force)  # Another export may have come first.
        _write_export(system, folder)


def _write_export(system: System, folder: Path) -> None:
    table = system.templates
    with writing(folder / _RULES) as out:
        order = np.argsort(table.pattern, kind="stable")  # Travatar wants a pattern's rules together.
        write_rules(table.take(order[~table.is_phrase[table.pattern[order]]]), out)
    files = [f"{name}.arpa" for name in system.lm_features[::2]][: len(system.language_models)]
    for file, model in zip(files, system.language_models):
        with writing(folder / file) as out:
            write_arpa(model, out)
    with writing(folder / _INI) as out:
        _write_configuration(out, system, files)
