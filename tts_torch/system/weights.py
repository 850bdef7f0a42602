"""Internal. The weights of a system's features: checking them, their start before tuning, and the search's share."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

from tts_torch.options import FEATURE_GROUPS, LEARNED
from tts_torch.runtime.errors import TtsError
from tts_torch.system.memory.memory import MEMORY_FEATURES
from tts_torch.system.system import System


def checked_weights(weights: Any) -> dict[str, float]:
    """Turn a user's weights into finite floats. One may be a tensor or an array that holds a single number."""
    if not isinstance(weights, Mapping):
        raise TtsError("the weights must map feature names to numbers")
    checked = {}
    for name, value in weights.items():
        number = value.item() if hasattr(value, "shape") and math.prod(value.shape) == 1 else value
        if not isinstance(number, Real) or not math.isfinite(number):
            raise TtsError(f"the weight of {name} is {value!r}, not a finite number")
        checked[name] = float(number)
    return checked


def starting_weights(system: System) -> dict[str, float]:
    """Give each feature its weight before tuning."""
    if system.searches_exactly:  # Huang et al.'s own, with base-10 logs for the language model.
        known = {"direct": 1.0, "lm": 2.0, "words": 1.5, "unk": -10.0}
    else:
        known, present = {"unk": -1.0, "subtree_bigram": 0.2, LEARNED: 0.1}, set(system.feature_names)
        for group, weight in {**FEATURE_GROUPS, tuple(system.lm_features[::2]): 1.0}.items():
            known |= {name: weight / len(present.intersection(group)) for name in present.intersection(group)}
        if not system.language_models:
            known |= {"words": 0.0, "length_penalty": 0.0}
    later = {name: weight for scorer in system.scorers for name, weight in scorer.weights.items()}
    return {name: (later | known).get(name, 0.0) for name in system.feature_names}


def fixed_point_scale(weights: Mapping[str, float]) -> float:
    """Choose the power of two that gives the largest weight 21 bits."""
    return 2.0 ** (21 - math.frexp(max(map(abs, weights.values()), default=0) or 1)[1])


class SearchWeights(NamedTuple):
    """The weights that the search uses, and the scale of its fixed-point scores."""

    weights: Mapping[str, float]  # without those that wait for the second pass
    scale: float

    @staticmethod
    def of(system: System) -> "SearchWeights":
        later = [*system.second_pass_features, *MEMORY_FEATURES]  # Learning must not change the tables' scores.
        weights = {name: system.weights.get(name, 0.0) for name in system.feature_names if name not in later}
        return SearchWeights(weights, fixed_point_scale(weights))
