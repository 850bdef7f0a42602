"""Which of `train`'s inputs go together, and reading them, whether they are trees or raw text."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from tts_torch.errors import TtsError
from tts_torch.recipe import Recipe
from tts_torch.training.corpus import Parallel, read_development, read_parallel, several
from tts_torch.training.pipeline import with_case_settled


class Inputs(NamedTuple):
    parallel: Parallel
    development: list[Parallel]
    recipe: Recipe  # with all that depends on the data settled
    text: dict[str, Any] | None = None


def check_inputs(given: Mapping[str, Any]) -> None:
    """`given` has each of `train`'s inputs by name."""
    flags = {name: "--" + name.replace("_", "-") for name, value in given.items() if value is not None}
    kinds = [name for name in ("corpus", "source", "trees") if name in flags]
    if len(kinds) != 1 or ("target" in flags) == ("corpus" in flags):
        raise TtsError("training needs --corpus alone, or --source with --target, or --trees with --target")
    for_trees = ("align", "write_links", "roles", "dev_trees", "dev_roles")
    for_text = ("languages", "columns", "dev_source", "dev_corpus")
    for name in flags.keys() & (for_text if "trees" in flags else for_trees):
        needs = "raw text, from --corpus or --source" if "trees" in flags else "--trees, whose words are given"
        raise TtsError(f"{flags[name]} is for {needs}")
    partner = "dev_trees" if "trees" in flags else "dev_source"
    if (partner in flags) != ("dev_target" in flags) or {"dev_corpus", "dev_source"} <= flags.keys():
        either = "" if "trees" in flags else ", or else --dev-corpus alone"
        raise TtsError(f"tuning needs both --{partner.replace('_', '-')} and --dev-target{either}")


def read_text_inputs(given: Mapping[str, Any], recipe: Recipe, encoding: str | None) -> Inputs:
    from tts_torch.training import raw  # Training on trees does without the libraries that this imports.

    request = raw.make_request(given["languages"], given["columns"])
    bitext, *others = raw.open_bitexts(given["source"], given["target"], given["corpus"], request, encoding)
    if others:
        raise TtsError("training takes one target file")
    request = request._replace(languages=request.languages or (bitext.languages if bitext.has_languages else None))
    dev = given["dev_source"], given["dev_target"], given["dev_corpus"]
    texts = raw.development_texts(raw.open_bitexts(*dev, request, encoding))
    parallel, recipe, conventions = raw.raw_parallel(bitext, recipe)
    development = raw.raw_development(conventions, texts, recipe.parser) if texts else []
    return Inputs(parallel, development, recipe, conventions.as_record())


def read_tree_inputs(given: Mapping[str, Any], recipe: Recipe, encoding: str | None, reverse_links: bool) -> Inputs:
    options = {"align": several(given["align"]), "reverse_links": reverse_links, "roles": given["roles"]}
    parallel = read_parallel(given["trees"], given["target"], recipe, encoding, **options)
    recipe = with_case_settled(recipe, parallel)
    if given["dev_trees"] is None:
        return Inputs(parallel, [], recipe)
    development = read_development(given["dev_trees"], given["dev_target"], recipe, encoding, given["dev_roles"])
    return Inputs(parallel, development, recipe)
