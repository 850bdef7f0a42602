"""A user's function or torch module as a scorer, with checks on all that it returns."""

import re
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from tts_kernels.backend import last_line
from tts_kernels.jit import Array
from tts_torch.options import ScoringFunction
from tts_torch.runtime.errors import TtsError
from tts_torch.system.scorers.interface import Candidates, Scorer
from tts_torch.trees.tree import unescape

_NAME = re.compile(r"[^\W\d]\w*")  # Any other would break a line of an n-best list.


def scoring_functions(given: ScoringFunction | Sequence[ScoringFunction] | None) -> list[ScoringFunction]:
    functions: Any = [] if given is None else given if isinstance(given, list | tuple) else [given]
    for function in functions:
        if not callable(function):
            raise TtsError(f"a scorer is a function or a torch module, but this is a {type(function).__name__}")
    return list(functions)


@contextmanager
def _inferring(function: ScoringFunction) -> Iterator[None]:
    """Turn off gradients, and a module's dropout. Afterwards each of its parts gets its mode back."""
    torch = sys.modules.get("torch")
    if torch is None:
        yield
        return
    modes = {part: part.training for part in function.modules()} if isinstance(function, torch.nn.Module) else {}
    try:
        with torch.no_grad():
            if modes:
                next(iter(modes)).eval()
            yield
    finally:
        for part, was_training in modes.items():
            part.training = was_training


def _as_lists(values: Any) -> Any:
    """Turn arrays and tensors of any type, on any device and at any depth, into Python's lists and numbers."""
    if hasattr(values, "tolist"):
        return values.tolist()
    return list(map(_as_lists, values)) if isinstance(values, list | tuple) else values


def _column(values: Any, lists: list[list[str]]) -> Array:
    """Check one feature's values, and flatten them to float64 [H]. Raises ValueError with what is wrong."""
    values, sizes = _as_lists(values), list(map(len, lists))
    if not isinstance(values, list):
        raise ValueError(f"a {type(values).__name__}, where a number for each candidate is needed")
    if values and all(isinstance(row, list) for row in values):
        if list(map(len, values)) not in (sizes, [1] * sum(sizes)):
            found = f"{len(values)} rows with {sum(map(len, values))} numbers"
            raise ValueError(f"{found}, which do not fit the {len(sizes)} lists of {sum(sizes)} candidates in all")
        values = [value for row in values for value in row]
    if len(values) != sum(sizes):
        raise ValueError(f"{len(values)} numbers for {sum(sizes)} candidates")
    for value, text in zip(values, (text for row in lists for text in row)):
        if not isinstance(value, int | float) or not abs(value) < np.finfo(np.float32).max:
            raise ValueError(f"{value!r}, which is not a finite number, for the candidate {text!r}")
    return np.array(values, np.float64)


class FunctionScorer(Scorer):
    """A function of texts, whose attributes may ask for finished text or a shortlist."""

    def __init__(self, function: ScoringFunction, weights: Mapping[str, float]) -> None:
        named = function if hasattr(function, "__qualname__") else type(function)
        self._function, self.description = function, f"{named.__module__}.{named.__qualname__}"
        self.weights, self.finished_text = weights, bool(getattr(function, "finished_text", False))
        self.shortlist, self.reach = getattr(function, "shortlist", 0), getattr(function, "reach", None)

    def _error(self, cause: str) -> TtsError:
        return TtsError(f"the scorer {self.description} {cause}")

    def _call(self, sources: list[str], lists: list[list[str]], device: str) -> Mapping[str, Any]:
        try:
            with _inferring(self._function):
                found = self._function(sources, list(map(list, lists)))
        except Exception as error:
            raise self._error(f"raised {type(error).__name__}: {last_line(error)}") from error
        if not isinstance(found, Mapping) or not found:
            what = "no features" if isinstance(found, Mapping) else f"a {type(found).__name__}"
            raise self._error(f"returned {what}: it must return a dict of values by name, as in {{'mine': values}}")
        return found

    def score(self, candidates: Candidates) -> Array:
        (sources, texts), splits = self.texts_in(candidates), candidates.splits.tolist()
        rows = np.flatnonzero(np.diff(splits)).tolist()
        lists = [texts[splits[row] : splits[row + 1]] for row in rows]
        found, columns = self._call([sources[row] for row in rows], lists, candidates.device), []
        if found.keys() != self.weights.keys():
            raise self._error(f"returned the features {list(found)}, but at first it returned {list(self.weights)}")
        for name in self.weights:
            try:
                columns.append(_column(found[name], lists))
            except ValueError as error:
                raise self._error(f"gave its feature {name!r} {error}") from None
        return np.column_stack(columns)


class UserScorer(FunctionScorer):
    has_known_scale = False

    def __init__(self, function: ScoringFunction, source: str, taken: Collection[str]) -> None:
        """Learn the names of the function's features, by one call with a source as its own only candidate."""
        super().__init__(function, {})
        self.weights = dict.fromkeys(self._call([unescape(source)], [[source]], "cpu"), 0.0)
        for name in self.weights:
            if not (isinstance(name, str) and _NAME.fullmatch(name)):
                raise self._error(f"named a feature {name!r}: use letters, digits and _, with no digit first")
            if name in taken:
                raise self._error(f"named a feature {name!r}, but the model or another scorer has one of that name")
        if not isinstance(self.shortlist, int) or self.shortlist < 0:
            raise self._error(f"has the shortlist {self.shortlist!r}, where a number of candidates is needed")
        if self.reach is not None and not (self.shortlist and self._is_sound(self.reach)):
            raise self._error("has a reach, which needs a shortlist, and must map its features to positive numbers")

    def _is_sound(self, reach: Any) -> bool:
        has_its_features = isinstance(reach, Mapping) and bool(reach) and reach.keys() <= self.weights.keys()
        return has_its_features and all(isinstance(gain, int | float) and gain > 0 for gain in reach.values())
