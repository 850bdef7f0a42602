"""Taking the templates and the weights that a script or `tts-torch em` has learned, as inputs of `train`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from tts_torch.em.links import with_all_links
from tts_torch.em.pairs import checked_weights
from tts_torch.em.start import Start
from tts_torch.options import Recipe
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.training.em_templates import Templates


def read_learned(templates: Any, weights: Any, encoding: str | None) -> tuple[Start, Recipe]:
    """Give the templates with their learned weights, and the options of the trees that they are for."""
    if not isinstance(templates, Templates):
        templates = Templates.read(templates, "prob" if weights is None else None, encoding=encoding)
    start, table = templates._start, with_all_links(templates._start.table)
    # Training adds its corpus's words to the vocabularies, and the script's own must stay as they are.
    table = replace(table, symbols=Vocabulary(table.symbols.strings), words=Vocabulary(table.words.strings))
    if weights is None:  # Starting weights hold their prior already.
        return start._replace(table=table, prior=None), templates._recipe
    return start._replace(table=table, weights=checked_weights(weights, len(table))), templates._recipe


def recipe_for(templates: Recipe, recipe: Recipe, options: Mapping[str, Any]) -> Recipe:
    """Make a recipe treat trees as the templates expect. An option that asks for something else is refused."""
    if recipe.uses_roles:
        raise TtsError(f"{spelt('templates')} cannot be used with a recipe that puts semantic roles into its templates")
    needed: dict[str, Any] = {"binarize": templates.single_binarization, "function_tags": templates.function_tags}
    needed |= {"case": "lower"} if templates.case == "lower" else {}
    for name, value in needed.items():
        if options.get(name, value) != value:
            raise TtsError(f"the templates are for {name} {value}, so {spelt(name, options[name])} cannot be used")
    return replace(recipe, **needed, parser=recipe.parser or templates.parser)
