"""Internal. Travatar's models, in and out."""

from pathlib import Path

import numpy as np

from tts_kernels.layout import OPEN, VARIABLE, WORD
from tts_torch.formats.folders.folder import check_destination
from tts_torch.formats.lines import writing
from tts_torch.options import Recipe
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.progress import log
from tts_torch.system.lm.arpa import read_arpa, write_arpa
from tts_torch.system.system import System
from tts_torch.system.travatar.configuration import read_configuration, write_configuration
from tts_torch.templates.automaton import compile_patterns
from tts_torch.templates.fitting import top_labels
from tts_torch.templates.rules import read_rules, write_rules
from tts_torch.templates.template_table import TemplateTable
from tts_torch.trees.transforms import plain_label
from tts_torch.trees.tree import lower_case

_INI, _RULES = "travatar.ini", "rule-table.gz"


def has_function_tags(table: TemplateTable) -> bool:
    labels = table.symbols.lookup(np.flatnonzero(table.symbol_kinds[:, [OPEN, VARIABLE]].any(axis=1)).tolist())
    return any(plain_label(label) != label for label in labels)


def _is_lower_case(table: TemplateTable) -> bool:
    """Travatar's input is lower-cased beforehand, so only the table's words tell."""
    words = table.symbols.lookup(np.flatnonzero(table.symbol_kinds[:, WORD]).tolist())
    return words == lower_case(words)


def _input_needed(system: System) -> str:
    """What this program does to a tree, and Travatar does not."""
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
    needed = _input_needed(system)
    if recipe.case == "lower":
        log.warning("Travatar does not lower-case its input, so a word with a capital will match no rule")
    log.info("run Travatar from %s, on %s", folder, needed)
    folder.mkdir(parents=True, exist_ok=True)
    with writing(folder / _RULES) as out:
        order = np.argsort(table.pattern, kind="stable")  # Travatar wants a pattern's rules together.
        write_rules(table.take(order[~table.is_phrase[table.pattern[order]]]), out)
    files = [f"{name}.arpa" for name in system.lm_features[::2]][: len(system.language_models)]
    for file, model in zip(files, system.language_models):
        with writing(folder / file) as out:
            write_arpa(model, out)
    later = {*system.second_pass_features, *(system.user_features or ())} - {*table.feature_names, *system.lm_features}
    weights = {name: weight for name, weight in system.weights.items() if name not in later}
    with writing(folder / _INI) as out:
        write_configuration(
            out, _RULES, files, recipe.single_binarization, weights, f"Run from this folder, on {needed}."
        )
