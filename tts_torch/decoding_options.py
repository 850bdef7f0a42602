"""The options of translating, defined once for the flags, the keywords and the docs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from tts_torch.formats.lines import Source
from tts_torch.options import GLOSSARY_MODES, SEARCHES

ScoringFunction = Callable[[list[str], list[list[str]]], Mapping[str, Any]]


def _option(default: Any, about: str, metavar: str | None = None, choices: Any = None) -> Any:
    return field(default=default, metadata={"about": about, "metavar": metavar, "choices": choices})


@dataclass(frozen=True, kw_only=True)
class DecodingOptions:
    search: str = _option("normal", "how widely to search", choices=SEARCHES)
    candidates: int | None = _option(None, "combinations scored for each variable at a node", "P")
    beam: int | None = _option(None, "items kept at a node", "B")
    rescore: int | None = _option(None, "translations in the model's second pass, if it has one", "K")
    glossary: Source | Mapping[str, str] | None = _option(None, "source phrases and their translations", "FILE")
    glossary_mode: str = _option("forced", "how to treat terms that name no mode", choices=GLOSSARY_MODES)
    copy_numbers: bool | None = _option(None, "copy numbers through unchanged; by default, as the recipe says")
    roles: Source | None = _option(None, "the trees' semantic roles, in CoNLL-2005 or 2012 columns", "FILE")
    parser: str | None = _option(None, "a spaCy pipeline, or none; by default, the model's", "NAME")
    encoding: str | None = _option(None, "the encoding of input files that are not Unicode, such as gbk", "NAME")
    threads: int | None = _option(None, "how many threads to use; by default, one for each core", "N")
    batch_size: int | None = _option(None, "the most sentences in a batch", "N")
    scorer: ScoringFunction | Sequence[ScoringFunction] | None = _option(
        None, "a function or torch module, or a list of them, whose features rerank the best translations"
    )
    scorer_weights: Mapping[str, float] | None = _option(
        None, "the weights of a scorer's features; by default, those that tuning found"
    )
