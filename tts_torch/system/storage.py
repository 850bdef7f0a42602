"""Internal. A system as a model folder. docs/formats.md describes the layout."""

import json
import logging
import math
from collections.abc import Mapping
from dataclasses import asdict
from numbers import Real
from pathlib import Path
from typing import Any

from tts_kernels.jit import Array
from tts_kernels.layout import SentenceScorer
from tts_torch.formats.folders.folder import (
    Folder,
    check_destination,
    pack_strings,
    read_folder,
    unpack_strings,
    write_folder,
)
from tts_torch.formats.folders.records import flattened, part_of, record_of, vocabulary_of
from tts_torch.options import Recipe
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log
from tts_torch.system.format1 import read_format_1
from tts_torch.system.lm.external import KenlmModel
from tts_torch.system.lm.language_model import LanguageModel, ModelArrays, PackedModel
from tts_torch.system.lm.ngram_table import LanguageModels, WeightedNgrams
from tts_torch.system.lm.ngrams import Ngrams
from tts_torch.system.roles.labeller import Labeller
from tts_torch.system.scorers.neural.scorer import NeuralScorer
from tts_torch.system.scorers.reranking.reranker import RERANKER_ARRAYS, ClassTables, Reranker
from tts_torch.system.system import SearchWeights, System
from tts_torch.templates.packed import PackedTable, PackedTransitions, TableArrays, table_arrays

_JSON_PARTS = ("source_classes", "calibration", "text", "user_features")


def _model_parts(model: LanguageModel) -> dict[str, Any]:
    return {"words": pack_strings(model.vocabulary.strings), "ngrams": model.arrays()}


def _read_model(own: Mapping[str, Array]) -> LanguageModel:
    return PackedModel(vocabulary_of(own["words"]), record_of(ModelArrays, part_of(own, "ngrams")))


def _ngram_table_parts(system: System) -> dict[str, Any]:
    tables = system.language_model_tables()
    parts: dict[str, Any] = {"scorer": tables.scorer}
    if len(tables.models) > 1:
        parts["words"] = pack_strings(tables.vocabulary.strings)
    if system.guiding_models:
        parts["weighted"] = tables.weighted(*SearchWeights.of(system))
    return parts


def _read_ngram_tables(models: tuple[LanguageModel, ...], own: Mapping[str, Array]) -> LanguageModels:
    tables = LanguageModels(models)
    tables.scorer = record_of(SentenceScorer, part_of(own, "scorer"))
    if "words" in own:
        tables.vocabulary = vocabulary_of(own["words"])
    if weighted := part_of(own, "weighted"):
        tables.saved = record_of(WeightedNgrams, weighted)
    return tables


def _reranker_parts(reranker: Reranker) -> dict[str, Any]:
    own = {name: getattr(reranker, field) for name, field in RERANKER_ARRAYS.items()}
    own["words"] = pack_strings(reranker.words.strings)
    return own | {"lm": _model_parts(reranker.class_model), "class_tables": reranker.class_tables}


def _read_reranker(own: Mapping[str, Array]) -> Reranker:
    words, model = vocabulary_of(own["words"]), _read_model(part_of(own, "lm"))
    reranker = Reranker(words, class_model=model, **{field: own[name] for name, field in RERANKER_ARRAYS.items()})
    vars(reranker)["class_tables"] = record_of(ClassTables, part_of(own, "class_tables"))
    return reranker


def save_system(system: System, path: PathLike, force: bool) -> None:
    check_destination(path, "model.json", force)
    table = system.templates
    parts: dict[str, Any] = {
        # These come first, while the room that they take in passing is still free.
        "ngram_tables": _ngram_table_parts(system) if system.language_models else None,
        "reranker": system.reranker and _reranker_parts(system.reranker),
        **{f"lm{index}": _model_parts(model) for index, model in enumerate(system.language_models)},
        "table": table_arrays(table, system.transitions),
        "symbols": pack_strings(table.symbols.strings),
        "words": pack_strings(table.words.strings),
        "feature_names": pack_strings(table.feature_names),
        "subtree_bigram": system.subtree_bigram,
        "labeller": system.labeller and system.labeller.arrays(),
        "role_probabilities": system.role_probabilities,
        "seen_pairs": system.seen_pairs,
        "neural": system.neural and system.neural.arrays,
    }
    for name in _JSON_PARTS:
        if (part := getattr(system, name)) is not None:
            parts[name] = pack_strings([json.dumps(part)])
    manifest = {"recipe": asdict(system.recipe), "weights": dict(system.weights)}
    parts["manifest"] = pack_strings([json.dumps(manifest)])
    attachments = {"kenlm": system.kenlm.path} if system.kenlm else {}
    saved = write_folder(path, "model", Folder(manifest, flattened(parts), attachments), force)
    if system.kenlm:
        system.kenlm.path = saved["kenlm"]  # The original may not outlive the model.


def checked_weights(weights: Any) -> dict[str, float]:
    if not isinstance(weights, Mapping):
        raise TtsError("the weights must map feature names to numbers")
    for name, value in weights.items():
        if not isinstance(value, Real) or not math.isfinite(value):
            raise TtsError(f"the weight of {name} is {value!r}, not a finite number")
    return {name: float(value) for name, value in weights.items()}


def _read_format_2(arrays: Mapping[str, Array]) -> dict[str, Any]:
    """The fields of a System whose layout depends on the format."""
    table, names = record_of(TableArrays, part_of(arrays, "table")), unpack_strings(arrays["feature_names"])
    models: tuple[LanguageModel, ...] = ()
    while own := part_of(arrays, f"lm{len(models)}"):
        models += (_read_model(own),)
    symbols, words, reranker = (
        vocabulary_of(arrays["symbols"]),
        vocabulary_of(arrays["words"]),
        part_of(arrays, "reranker"),
    )
    return {
        "templates": PackedTable.of(symbols, words, tuple(names), table),
        "transitions": PackedTransitions(table),
        "language_models": models,
        "saved_tables": _read_ngram_tables(models, part_of(arrays, "ngram_tables")) if models else None,
        "reranker": _read_reranker(reranker) if reranker else None,
    }


def _report_edits(file: Path, manifest: Mapping[str, Any], saved: Mapping[str, Any], level: int) -> None:
    """The manifest may be edited, so no checksum covers it, and only its user can tell an edit from damage."""
    edited = [
        name
        for part, values in saved.items()
        for name in {**values, **manifest[part]}
        if values.get(name) != manifest[part].get(name)
    ]
    if edited:
        log.log(level, "%s has changed since it was saved: %s", file, ", ".join(edited))


def load_system(path: PathLike, verify: bool = False) -> System:
    """With `verify`, every file is read and checked, even one that has not changed since it last was."""
    manifest, arrays, attachments = read_folder(path, "model", verify)
    try:
        recipe, weights = Recipe(**manifest["recipe"]), checked_weights(manifest["weights"])
    except (KeyError, TypeError, TtsError) as error:
        raise TtsError(f"{Path(path) / 'model.json'}: the recipe or the weights are corrupt: {error}") from None
    if "manifest" in arrays:
        saved = json.loads(unpack_strings(arrays["manifest"])[0])
        _report_edits(Path(path) / "model.json", manifest, saved, logging.WARNING if verify else logging.INFO)
    try:
        parts = (read_format_1 if manifest["format"] == 1 else _read_format_2)(arrays)
    except KeyError as error:
        raise TtsError(f"{path}: the model is corrupt: its arrays lack {error}") from None
    bigram, labeller, neural = (part_of(arrays, name) for name in ("subtree_bigram", "labeller", "neural"))
    return System(
        recipe=recipe,
        weights=weights,
        kenlm=KenlmModel(attachments["kenlm"]) if "kenlm" in attachments else None,
        subtree_bigram=Ngrams(**bigram) if bigram else None,
        labeller=Labeller.from_arrays(labeller) if labeller else None,
        role_probabilities=arrays.get("role_probabilities"),
        seen_pairs=arrays.get("seen_pairs"),
        neural=NeuralScorer(neural) if neural else None,
        **parts,
        **{name: json.loads(unpack_strings(arrays[name])[0]) for name in _JSON_PARTS if name in arrays},
    )
