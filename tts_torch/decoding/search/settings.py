"""How widely to search."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from tts_kernels.layout import NO_MARGIN, Beam
from tts_torch.options import SEARCHES, DecodingOptions
from tts_torch.runtime.errors import TtsError
from tts_torch.system.system import System

MOST_CANDIDATES = 1_000_000


class Width(NamedTuple):
    candidates: int
    items: int
    margin: float  # in log10 units of the language model
    reranked: float  # as a multiple of the recipe's number


WIDTHS = dict(zip(SEARCHES, [Width(120, 30, 4.0, 0.4), Width(400, 100, 5.0, 1), Width(2000, 200, 6.0, 4)]))


class Settings(NamedTuple):
    """A request, of which only `batch_size` and `threads` can never change a result."""

    nbest: int = 1
    search: str = "normal"
    candidates: int | None = None
    beam: int | None = None
    rescore: int | None = None
    batch_size: int | None = None
    threads: int | None = None

    @staticmethod
    def of(options: DecodingOptions, nbest: int) -> "Settings":
        return Settings(nbest, *(getattr(options, name) for name in Settings._fields[1:]))

    def check(self, has_second_pass: bool) -> None:
        if self.search not in SEARCHES:
            raise TtsError(f"unknown search {self.search!r}: use one of {', '.join(SEARCHES)}")
        for name, value in self._asdict().items():
            if name != "search" and value is not None and not 1 <= value <= MOST_CANDIDATES:
                raise TtsError(f"{name} must be from 1 to {MOST_CANDIDATES:,}, not {value}")
        if self.rescore and not has_second_pass:
            raise TtsError(
                "rescore is for a model with a second pass, such as one from the recipe default or huang-2006"
            )

    def list_length(self, system: System) -> int:
        """How many distinct translations the search has to give."""
        share = 1 if system.searches_exactly else WIDTHS[self.search].reranked
        return max(self.nbest, self.rescore or math.ceil(system.second_pass_length * share))

    def rerank_margin(self, system: System) -> float:
        """How far behind the best a candidate of the second pass may be, or 0. Any width asked for lifts this."""
        if not system.second_pass_length or self.nbest > 1 or self.candidates or self.beam or self.rescore:
            return 0.0
        return system.recipe.rerank_margin * WIDTHS[self.search].margin / WIDTHS["normal"].margin


def beam_for(settings: Settings, system: System, weights: Mapping[str, float], scale: float) -> Beam:
    width, length, recipe = WIDTHS[settings.search], settings.list_length(system), system.recipe
    keep_arcs, least = length > 1, min(settings.nbest if system.searches_exactly else length, 5000)
    candidates = settings.candidates or max(width.candidates * recipe.search_width, least)
    items = settings.beam or recipe.stack_limit or max(width.items * recipe.search_width, least)
    margin = width.margin * abs(weights.get("lm", 0.0))
    if settings.candidates or settings.beam or keep_arcs:
        margin = settings.rerank_margin(system) * abs(weights.get("lm", 0.0))
    if recipe.stack_threshold and not settings.beam:
        margin = -math.log(recipe.stack_threshold) * sum(map(abs, weights.values()))
    fixed_margin = min(math.ceil(margin * scale), 1 << 40) if margin else NO_MARGIN
    return Beam(min(recipe.table_limit or candidates, candidates), candidates, items, fixed_margin, keep_arcs)
