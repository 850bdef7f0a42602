"""Internal. A system as a model folder. docs/formats.md describes the layout."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged
from tts_torch.errors import TtsError
from tts_torch.formats.folder import Folder, pack_strings, read_folder, unpack_strings, write_folder
from tts_torch.formats.text import PathLike
from tts_torch.lm.external import KenlmModel
from tts_torch.lm.model import LanguageModel
from tts_torch.lm.ngrams import Ngrams
from tts_torch.recipe import Recipe
from tts_torch.reranking.reranker import Reranker
from tts_torch.semantics.labeller import Labeller
from tts_torch.system import System
from tts_torch.templates.automaton import Transitions
from tts_torch.templates.table import TemplateTable
from tts_torch.vocabulary import Vocabulary

_POOLS = ("patterns", "targets", "links")
_COLUMNS = ("pattern", "target", "link", "count", "features")
_RERANKER = ("cues", "context", "classes", "within_class")
_JSON_PARTS = ("source_classes", "calibration", "text")


def _under(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def _part(arrays: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    return {name[len(prefix) + 1 :]: array for name, array in arrays.items() if name.startswith(prefix + ".")}


def _packed_model(model: LanguageModel) -> dict[str, Array]:
    return {"words": pack_strings(model.vocabulary.strings), "rest_costs": model.rest_costs} | model.ngrams._asdict()


def _unpacked_model(own: dict[str, Array]) -> LanguageModel:
    vocabulary, rest_costs = Vocabulary(unpack_strings(own.pop("words"))), own.pop("rest_costs")
    return LanguageModel(vocabulary, Ngrams(**own), rest_costs)


def _packed_reranker(reranker: Reranker) -> dict[str, Array]:
    own = {name: getattr(reranker, name) for name in _RERANKER} | {"words": pack_strings(reranker.words.strings)}
    return own | _under("lm", _packed_model(reranker.class_model))


def _unpacked_reranker(own: dict[str, Array]) -> Reranker:
    words, model = Vocabulary(unpack_strings(own["words"])), _unpacked_model(_part(own, "lm"))
    return Reranker(words, class_model=model, **{name: own[name] for name in _RERANKER})


def save_system(system: System, path: PathLike, force: bool) -> None:
    table = system.templates
    arrays = {name: getattr(table, name) for name in _COLUMNS} | _under("automaton", system.transitions._asdict())
    arrays |= {"symbols": pack_strings(table.symbols.strings), "words": pack_strings(table.words.strings)}
    arrays["feature_names"] = pack_strings(table.feature_names)
    for pool in _POOLS:
        arrays |= _under(pool, getattr(table, pool)._asdict())
    for index, model in enumerate(system.language_models):
        arrays |= _under(f"lm{index}", _packed_model(model))
    if system.reranker is not None:
        arrays |= _under("reranker", _packed_reranker(system.reranker))
    if system.subtree_bigram is not None:
        arrays |= _under("subtree_bigram", system.subtree_bigram._asdict())
    if system.labeller is not None:
        arrays |= _under("labeller", system.labeller.arrays())
    if system.role_probabilities is not None:
        arrays["role_probabilities"] = system.role_probabilities
    for name in _JSON_PARTS:
        if (part := getattr(system, name)) is not None:
            arrays[name] = pack_strings([json.dumps(part)])
    manifest = {"recipe": asdict(system.recipe), "weights": dict(system.weights)}
    attachments = {"kenlm": system.kenlm.path} if system.kenlm else {}
    saved = write_folder(path, "model", Folder(manifest, arrays, attachments), force)
    if system.kenlm:
        system.kenlm.path = saved["kenlm"]  # The original may not outlive the model.


def checked_weights(weights: Any) -> dict[str, float]:
    if not isinstance(weights, Mapping):
        raise TtsError("the weights must map feature names to numbers")
    for name, value in weights.items():
        if not isinstance(value, int | float) or not math.isfinite(value):
            raise TtsError(f"the weight of {name} is {value!r}, not a finite number")
    return {name: float(value) for name, value in weights.items()}


def load_system(path: PathLike) -> System:
    manifest, arrays, attachments = read_folder(path, "model")
    try:
        recipe, weights = Recipe(**manifest["recipe"]), checked_weights(manifest["weights"])
    except (KeyError, TypeError, TtsError) as error:
        raise TtsError(f"{Path(path) / 'model.json'}: the recipe or the weights are corrupt: {error}") from None
    parts: dict[str, Any] = {pool: Ragged(**_part(arrays, pool)) for pool in _POOLS}
    parts |= {name: Vocabulary(unpack_strings(arrays[name])) for name in ("symbols", "words")}
    parts |= {name: arrays[name] for name in _COLUMNS}
    models: list[LanguageModel] = []
    while own := _part(arrays, f"lm{len(models)}"):
        models.append(_unpacked_model(own))
    bigram, labeller, reranker = (_part(arrays, name) for name in ("subtree_bigram", "labeller", "reranker"))
    return System(
        recipe,
        weights,
        TemplateTable(feature_names=tuple(unpack_strings(arrays["feature_names"])), **parts),
        Transitions(**_part(arrays, "automaton")),
        tuple(models),
        KenlmModel(attachments["kenlm"]) if "kenlm" in attachments else None,
        Ngrams(**bigram) if bigram else None,
        Labeller.from_arrays(labeller) if labeller else None,
        arrays.get("role_probabilities"),
        _unpacked_reranker(reranker) if reranker else None,
        **{name: json.loads(unpack_strings(arrays[name])[0]) for name in _JSON_PARTS if name in arrays},
    )
