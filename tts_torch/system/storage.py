"""Internal. A system as a model folder. docs/formats.md describes the layout."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from tts_kernels.jit import Array
from tts_torch.formats.folders.folder import (
    Folder,
    check_destination,
    journal_of,
    read_folder,
    read_whole,
    write_folder,
)
from tts_torch.formats.folders.records import flattened, part_of
from tts_torch.formats.parser_identity import located_parser
from tts_torch.options import Recipe
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log
from tts_torch.system.lm.external import KenlmModel
from tts_torch.system.lm.language_model import LanguageModel
from tts_torch.system.lm.ngram_table import LanguageModels
from tts_torch.system.memory.journal import Journal
from tts_torch.system.memory.pairs import merged
from tts_torch.system.parts import AsJson, Saver
from tts_torch.system.system import System
from tts_torch.system.weights import SearchWeights, checked_weights
from tts_torch.templates.packed import opened_templates, saved_templates

_SAVERS: dict[str, Saver] = {field.name: field.metadata["saver"] for field in fields(System) if field.metadata}


def as_folder(system: System) -> Folder:
    """Turn a system into what its folder holds, which is plain data."""
    manifest = {"recipe": asdict(system.recipe), "weights": system.trained_weights}
    parts: dict[str, Any] = {"manifest": AsJson.saved(manifest)}
    if system.language_models:  # Their tables come first, while the room that they take in passing is still free.
        search_weights = SearchWeights.of(system) if system.guiding_models else None
        parts["ngram_tables"] = system.language_model_tables().saved(search_weights)
    for name, saver in _SAVERS.items():
        if (part := getattr(system, name)) is not None:
            parts[name] = saver.saved(part)
    parts |= {f"lm{index}": model.saved() for index, model in enumerate(system.language_models)}
    parts |= saved_templates(system.templates, system.transitions)
    return Folder(manifest, flattened(parts), {"kenlm": system.kenlm.path} if system.kenlm else {})


def save_system(system: System, path: PathLike, force: bool) -> System:
    """Save a system, and give it as it is then. In its own folder, it keeps what others have learned there since."""
    check_destination(path, "model.json", force)
    pairs, journal = system.learned_pairs, system.journal

    def write_journal(file: Path) -> None:
        nonlocal pairs, journal
        file = file.parent.resolve() / file.name
        is_at_home = journal is None or journal.file.parent == file.parent
        if journal and is_at_home and journal.is_in_use():
            pairs = merged(pairs, journal.pairs, journal.reread().pairs)
        written = Journal(file, {}).replaced(pairs)
        journal = written if is_at_home else journal

    saved = write_folder(path, "model", as_folder(system), force, write_journal)
    if system.kenlm:
        system.kenlm.path = saved["kenlm"]  # The original may not outlive the model.
    return system.with_learned(pairs, journal)


def _opened_parts(arrays: Mapping[str, Array]) -> dict[str, Any]:
    """Open the fields of a System that are saved as arrays. Each part reads every format of its own."""
    models: tuple[LanguageModel, ...] = ()
    while model_arrays := part_of(arrays, f"lm{len(models)}"):
        models += (LanguageModel.opened(model_arrays),)
    tables = LanguageModels.opened(models, part_of(arrays, "ngram_tables"))
    parts: dict[str, Any] = {"language_models": models, "saved_tables": tables}
    parts["templates"], parts["transitions"] = opened_templates(arrays)
    for name, saver in _SAVERS.items():
        if name in arrays:
            parts[name] = saver.opened(arrays[name])
        elif part_arrays := part_of(arrays, name):
            parts[name] = saver.opened(part_arrays)
    return parts


def _report_edits(file: Path, manifest: Mapping[str, Any], saved: Mapping[str, Any], level: int) -> None:
    """Log what differs from the saved manifest. It may be edited, so only its user can tell an edit from damage."""
    edited = [
        name
        for part, values in saved.items()
        for name in {**values, **manifest[part]}
        if values.get(name) != manifest[part].get(name)
    ]
    if edited:
        log.log(level, "%s has changed since it was saved: %s", file, ", ".join(edited))


def load_system(path: PathLike, verify: bool = False) -> System:
    """Open a model. With `verify`, every file is read and checked, even one unchanged since its last check."""
    # KenLM opens its file by name, so that too must be done before the folder is replaced.
    return read_whole(path, "model", partial(_opened, path, verify))


def _opened(path: PathLike, verify: bool) -> System:
    folder = read_folder(path, "model", verify)
    journal = Journal.read(journal_of(Path(path).resolve(), folder.manifest["files"]))
    if not (journal.lines or journal.is_in_use()):  # A save has removed it, so `read_whole` starts again.
        raise TtsError(f"{path}: the model was replaced while it was opened")
    return from_folder(folder, path, verify).with_learned(journal.pairs, journal)


def from_folder(folder: Folder, path: PathLike = "", verify: bool = False) -> System:
    """Make a system from what its folder holds. `path` is for messages, and for finding a parser beside it."""
    manifest, arrays, attachments = folder
    try:
        recipe, weights = Recipe(**manifest["recipe"]), checked_weights(manifest["weights"])
    except (KeyError, TypeError, TtsError) as error:
        raise TtsError(f"{Path(path) / 'model.json'}: the recipe or the weights are corrupt: {error}") from None
    if "manifest" in arrays:
        saved = AsJson.opened(arrays["manifest"])
        _report_edits(Path(path) / "model.json", manifest, saved, logging.WARNING if verify else logging.INFO)
    try:
        parts = _opened_parts(arrays)
    except KeyError as error:
        raise TtsError(f"{path}: the model is corrupt: its arrays lack {error}") from None
    kenlm = KenlmModel(attachments["kenlm"]) if "kenlm" in attachments else None
    recipe = replace(recipe, parser=located_parser(recipe.parser, parts.get("parser_identity"), Path(path)))
    return System(recipe=recipe, weights=weights, kenlm=kenlm, **parts)
