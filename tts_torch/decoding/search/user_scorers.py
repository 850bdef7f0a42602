"""Joining a user's scorers to a system for one job, and keeping only their weights afterwards."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from tts_torch.options import ScoringFunction
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log
from tts_torch.system.scorers.user import UserScorer
from tts_torch.system.system import System
from tts_torch.trees.tree import Tree


def check_scorers_given(system: System) -> None:
    """Refuse a weight whose feature is missing, as it would silently leave the others out of balance."""
    for name, scorer in (system.user_features or {}).items():
        if system.weights.get(name) and name not in system.feature_names:
            raise TtsError(
                f"the model was tuned with the feature {name!r} of the scorer {scorer}, which is not saved with it:"
                f" pass that scorer from Python, or set the weight of {name} to 0 in model.weights or model.json"
            )


def with_user_scorers(
    system: System, functions: Sequence[ScoringFunction], weights: Mapping[str, float], sample: Tree
) -> System:
    """Add the functions to a system's scorers. `weights` replace any that the system has for their features."""
    source, described = " ".join(word.rstrip(" ") for word in sample.words), dict[str, str]()
    scorers = list(system.scorers)
    for function in functions:
        scorer = UserScorer(function, source, [*system.feature_names, *described])
        described |= dict.fromkeys(scorer.weights, scorer.description)
        scorers.append(scorer)
    for name in weights.keys() - described.keys():
        raise TtsError(f"scorer_weights has {name!r}, but the scorers give {', '.join(described) or 'no features'}")
    joined = replace(
        system,
        recipe=replace(system.recipe, rerank_margin=0.0),  # It was chosen for the model's own scorers.
        weights={**system.weights, **weights},
        chosen_scorers=tuple(scorers),
        user_features={**(system.user_features or {}), **described},
    )
    check_scorers_given(joined)
    return joined


def warn_of_missing_weights(system: System) -> None:
    for name in system.user_features or ():
        if name not in system.weights:
            log.warning("the feature %s has no weight yet: tune with its scorer, or give scorer_weights", name)


def without_user_scorers(tuned: System, original: System) -> System:
    recipe = replace(tuned.recipe, rerank_margin=original.recipe.rerank_margin)
    return replace(tuned, recipe=recipe, chosen_scorers=None)
