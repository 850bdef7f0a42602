"""Internal. Choosing a system's pretrained model, and doing without it."""

from dataclasses import replace

from tts_torch.options import Recipe
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.system.scorers.pretrained.judge import WEIGHTS, Choice, Judge
from tts_torch.system.system import System


def pinned(recipe: Recipe, languages: tuple[str, str] | None) -> Recipe:
    """Check a recipe's pretrained model before any long work, and fix its revision."""
    if not recipe.pretrained:
        for option in ("pretrained_prompt", "pretrained_revision"):
            if getattr(recipe, option):
                raise TtsError(f"{spelt(option)} needs {spelt('pretrained')}")
        return recipe
    judge = Judge(Choice.of(recipe, languages))
    judge.network("cpu")
    return replace(recipe, pretrained=judge.files.name, pretrained_revision=judge.files.revision)


def without_pretrained(system: System) -> System:
    """Drop the pretrained model. The other weights were tuned without it, so they need no change."""
    if not system.recipe.pretrained:
        return system
    recipe = replace(system.recipe, pretrained="", pretrained_prompt="", pretrained_revision="")
    weights = {name: weight for name, weight in system.weights.items() if name not in WEIGHTS}
    return replace(system, recipe=recipe, weights=weights)


def with_pretrained(system: System, name: str | None, prompt: str | None, revision: str | None) -> System:
    """Give a system another pretrained model, prompt or revision. None keeps what it has, and no name drops it."""
    if name is prompt is revision is None:
        return system
    old, system = system.recipe, without_pretrained(system)
    if name is None:
        name, prompt = old.pretrained, old.pretrained_prompt if prompt is None else prompt
        revision = old.pretrained_revision if revision is None else revision
    recipe = replace(system.recipe, pretrained=name, pretrained_prompt=prompt or "", pretrained_revision=revision or "")
    weights = {**system.weights, **dict.fromkeys(WEIGHTS if name else (), 0.0)}
    return replace(system, recipe=pinned(recipe, system.languages), weights=weights)
