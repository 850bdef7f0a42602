"""Internal. Reading models of format 1, which hold plain arrays and none of the tables that are made from them."""

from collections.abc import Mapping
from typing import Any

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged
from tts_torch.formats.folders.folder import unpack_strings
from tts_torch.formats.folders.records import part_of, record_of, vocabulary_of
from tts_torch.system.lm.language_model import LanguageModel
from tts_torch.system.lm.ngrams import Ngrams
from tts_torch.system.scorers.reranking.reranker import RERANKER_ARRAYS, Reranker
from tts_torch.templates.automaton import Transitions
from tts_torch.templates.template_table import TemplateTable


def _read_model(own: Mapping[str, Array]) -> LanguageModel:
    return LanguageModel(vocabulary_of(own["words"]), record_of(Ngrams, own), own["rest_costs"])


def _read_reranker(own: Mapping[str, Array]) -> Reranker:
    words, model = vocabulary_of(own["words"]), _read_model(part_of(own, "lm"))
    return Reranker(words, class_model=model, **{field: own[name] for name, field in RERANKER_ARRAYS.items()})


def read_format_1(arrays: Mapping[str, Array]) -> dict[str, Any]:
    """The fields of a System whose layout depends on the format."""
    table: dict[str, Any] = {name: arrays[name] for name in ("pattern", "target", "link", "count", "features")}
    table |= {pool: Ragged(**part_of(arrays, pool)) for pool in ("patterns", "targets", "links")}
    table |= {name: vocabulary_of(arrays[name]) for name in ("symbols", "words")}
    models: tuple[LanguageModel, ...] = ()
    while own := part_of(arrays, f"lm{len(models)}"):
        models += (_read_model(own),)
    automaton, reranker = part_of(arrays, "automaton"), part_of(arrays, "reranker")
    return {
        "templates": TemplateTable(feature_names=tuple(unpack_strings(arrays["feature_names"])), **table),
        "transitions": Transitions(automaton["keys"], automaton["final"], automaton["rank"].item()),
        "language_models": models,
        "reranker": _read_reranker(reranker) if reranker else None,
    }
