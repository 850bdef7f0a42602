"""Treating new trees as the training trees were treated."""

from collections.abc import Iterable, Iterator

from tts_kernels.layout import OPEN, VARIABLE, WORD
from tts_torch.options import Recipe
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log
from tts_torch.system.roles.labeller import Labeller, with_role_labels
from tts_torch.system.system import System
from tts_torch.templates.fitting import Fitter
from tts_torch.templates.template_table import TemplateTable
from tts_torch.trees.flat import with_class_tags
from tts_torch.trees.tree import Tree, lower_case

_SAMPLE = 200  # trees


def cased(tree: Tree, recipe: Recipe) -> Tree:
    if recipe.case != "lower" or "".join(tree.words).islower():
        return tree
    return tree._replace(words=lower_case(tree.words))


def with_frames(tree: Tree, recipe: Recipe, labeller: Labeller | None) -> Tree:
    """Give a tree the labeller's roles, unless it came with some."""
    if tree.frames is None:
        if labeller is None:
            raise TtsError(
                f"this recipe needs semantic roles: give {spelt('roles')}, or train with {spelt('labeller')}"
            )
        tree = labeller.label(tree, recipe.role_threshold)
    return labeller.with_thematic_roles(tree) if recipe.thematic and labeller else tree


def _warn_if_foreign(table: TemplateTable, labels: list[str], words: list[str]) -> None:
    for what, strings, kinds, hint in (
        ("labels", labels, [OPEN, VARIABLE], "was it parsed as the training trees were?"),
        ("words", words, [WORD], "is it in the source language, and cased and tokenised like the training text?"),
    ):
        ids = table.symbols.find_all(strings)
        known = int(table.symbol_kinds[ids[ids >= 0]][:, kinds].any(axis=1).sum())
        if len(ids) >= 3 and 2 * known < len(ids):
            log.warning(
                "%.0f%% of the input's %s are unknown to the model: %s", 100 - 100 * known / len(ids), what, hint
            )


def prepared(trees: Iterable[Tree | None], system: System, *, warn: bool = True) -> Iterator[Tree | None]:
    """Give each tree the root, case, tags and roles that the training trees had. `warn` if they look unlike those."""
    recipe = system.recipe
    fitted = Fitter(system.templates, lowercase=recipe.case == "lower", respell=system.text is None)
    labels: list[str] = []
    words: list[str] = []
    number = 0
    for number, tree in enumerate(trees, 1):
        if tree is not None:
            tree = fitted(tree)
            if system.source_classes:
                tree = with_class_tags(tree, system.source_classes)
            if number <= _SAMPLE:
                labels += tree.labels[len(fitted.top) :]
                words += tree.words
            if recipe.role_labels != "none":
                tree = with_role_labels(with_frames(tree, recipe, system.labeller), recipe.role_labels)
        if warn and number == _SAMPLE:
            _warn_if_foreign(system.templates, labels, words)
        yield tree
    if warn and number < _SAMPLE:
        _warn_if_foreign(system.templates, labels, words)
