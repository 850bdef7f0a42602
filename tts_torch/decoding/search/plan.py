"""From the options of a job to the widths of its search. Only this part of decoding knows of the exact search."""

import math
from collections.abc import Callable
from typing import NamedTuple

from tts_kernels.layout import NO_MARGIN, Beam
from tts_torch.options import SEARCHES, DecodingOptions
from tts_torch.runtime.errors import TtsError
from tts_torch.system.system import System
from tts_torch.system.weights import SearchWeights

MOST_CANDIDATES = 1_000_000
_MOST_WIDENED = 5000  # A longer list widens the beam no further.
_EXACT_ARCS = 2000  # roughly, at a node of an exact search
_LEAN_LIST = 2 / 3  # of the margin. Further behind, a part may still catch up, but a whole translation seldom does.


class Width(NamedTuple):
    candidates: int
    items: int
    lean: int  # templates, and items, of a lean search
    margin: float  # in log10 units of the language model
    reranked: float  # as a multiple of the recipe's number


WIDTHS = dict(zip(SEARCHES, [Width(120, 30, 30, 4.0, 0.4), Width(400, 100, 50, 5.0, 1), Width(2000, 200, 200, 6.0, 4)]))


def check_widths(options: DecodingOptions, system: System, *, has_user_scorers: bool) -> None:
    if options.search not in SEARCHES:
        raise TtsError(f"unknown search {options.search!r}: use one of {', '.join(SEARCHES)}")
    for name in ("nbest", "candidates", "beam", "rescore", "batch_size", "threads"):
        if (value := getattr(options, name)) is not None and not 1 <= value <= MOST_CANDIDATES:
            raise TtsError(f"{name} must be from 1 to {MOST_CANDIDATES:,}, not {value}")
    if options.rescore and not (system.second_pass_length or has_user_scorers):
        raise TtsError("rescore is for a model with a second pass, such as one from the recipe default or huang-2006")


class SearchPlan(NamedTuple):
    beam: Beam
    length: int  # of the lists that the search gives
    margin: int  # how far below its best a list goes, in fixed point
    nbest: int  # of those that come out of a second pass
    is_exact: bool

    def beam_for(self, most_templates: Callable[[], int]) -> Beam:
        """The beam for a batch, given the most templates that any of its nodes has."""
        if not self.is_exact:
            return self.beam
        # With no language model an estimate is the score, so only a k-best list needs all of a node's templates.
        limit = most_templates() if self.beam.keep_arcs else 1
        return Beam(limit, limit, 1, NO_MARGIN, self.beam.keep_arcs)

    @property
    def node_candidates(self) -> int:
        """Roughly how many candidates a node holds at once."""
        return _EXACT_ARCS if self.is_exact and self.beam.keep_arcs else min(self.beam.candidates, _MOST_WIDENED)


def _asks_for_width(options: DecodingOptions) -> bool:
    return bool(options.nbest > 1 or options.candidates or options.beam or options.rescore)


def _rerank_margin(options: DecodingOptions, system: System) -> float:
    """How far behind the best a candidate of the second pass may be, or 0. Any width asked for lifts this."""
    if not system.second_pass_length or _asks_for_width(options):
        return 0.0
    return system.recipe.rerank_margin * WIDTHS[options.search].margin / WIDTHS["normal"].margin


def plan_search(options: DecodingOptions, system: System) -> SearchPlan:
    width, recipe, is_exact = WIDTHS[options.search], system.recipe, system.searches_exactly
    reranked = math.ceil(system.second_pass_length * (1 if is_exact else width.reranked))
    length = max(options.nbest, options.rescore or reranked)
    keep_arcs, least = length > 1, min(options.nbest if is_exact else length, _MOST_WIDENED)
    candidates = options.candidates or max(width.candidates * recipe.search_width, least)
    is_lean = recipe.lean_search and not _asks_for_width(options)
    usual_items = max((width.lean if is_lean else width.items) * recipe.search_width, least)
    items = options.beam or recipe.stack_limit or usual_items
    templates = min(recipe.table_limit or (usual_items if is_lean else candidates), candidates)

    (weights, scale), rerank_margin = SearchWeights.of(system), _rerank_margin(options, system)
    is_widened = options.candidates or options.beam or keep_arcs
    margin = (rerank_margin if is_widened else width.margin) * abs(weights.get("lm", 0.0))
    if recipe.stack_threshold and not options.beam:
        margin = -math.log(recipe.stack_threshold) * sum(map(abs, weights.values()))
    fixed_margin = min(math.ceil(margin * scale), 1 << 40) if margin else NO_MARGIN
    list_margin = math.ceil(fixed_margin * _LEAN_LIST) if is_lean else fixed_margin
    beam = Beam(templates, candidates, items, fixed_margin, keep_arcs)
    return SearchPlan(beam, length, list_margin if rerank_margin else NO_MARGIN, options.nbest, is_exact)
