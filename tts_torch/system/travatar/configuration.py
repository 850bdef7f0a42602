"""Travatar's configuration file: `[name]` on a line, then its values."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TextIO

from tts_torch.formats.kinds import TRAVATAR_INI, of_kind
from tts_torch.formats.lines import SPACE, Lines, split_words
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log
from tts_torch.system.lm.ngram_table import feature_names
from tts_torch.templates.rules import parse_features

# Settings that change what a model means, each with the values that we can honour.
_SUPPORTED = {
    "binarize": ("none", "left", "right"),
    "tm_storage": ("marisa", "hash"),
    "trg_factors": ("1",),
    **dict.fromkeys(["all_unk", "delete_unknown", "consider_trg"], ("false",)),
}


class Configuration(NamedTuple):
    rules: Path
    language_models: list[Path]
    binarize: str
    weights: dict[str, float]  # with our names for the language models' features


def _sections(lines: Lines) -> dict[str, list[tuple[int, str]]]:
    """Of a section that is repeated, Travatar keeps the last."""
    sections: dict[str, list[tuple[int, str]]] = {}
    current: list[tuple[int, str]] | None = None
    for number, line in of_kind(lines, TRAVATAR_INI):
        line = line.strip(SPACE)
        if line.startswith("[") and line.endswith("]"):
            current = sections[line[1:-1].strip(SPACE)] = []
        elif line and not line.startswith(("#", ";")):
            if current is None:
                raise lines.error(number, "expected a section such as [tm_file]")
            current.append((number, line))
    return sections


def _places(folder: Path, name: str) -> list[Path]:
    """The files that a name could mean, the likeliest first.

    Travatar looks from the working directory, which in training was usually a folder above the file's own.
    """
    above = folder.resolve().parents if len(Path(name).parts) > 1 else ()
    paths = [base / (name + ending) for base in (folder, Path(), *above) for ending in ("", ".gz")]
    return [path for path in paths if os.path.exists(path) and not path.is_dir()]


def _files(folder: Path, entries: list[tuple[int, str]]) -> list[tuple[int, str, str]]:
    """Each one's line, name and options. Spaces separate them, but a whole line that names a file is one name."""
    return [
        (number, *entry.partition("|")[::2])
        for number, line in entries
        for entry in ([line] if _places(folder, line.split("|")[0]) else split_words(line))
    ]


def _resolved(lines: Lines, folder: Path, number: int, name: str) -> Path:
    found, moved = _places(folder, name), _places(folder, Path(name).name)
    if not found and moved and moved[0].parent == folder:
        log.warning("%s:%d: there is no %s, so %s is read in its place", lines.name, number, name, moved[0])
        return moved[0]
    if not found:
        raise lines.error(
            number, f"there is no {name}, nor {name}.gz, from this file's folder or the working directory"
        )
    if os.path.isfile(name) and not found[0].samefile(name):
        log.warning("%s:%d: %s is read, though from here Travatar would read %s", lines.name, number, found[0], name)
    return found[0]


def read_configuration(path: PathLike, encoding: str | None = None) -> Configuration:
    lines, folder = Lines(path, encoding), Path(path).parent
    sections = _sections(lines)
    for name, allowed in _SUPPORTED.items():
        for number, value in sections.get(name, []):
            if value not in allowed:
                raise lines.error(number, f"{name} = {value} is not supported, only {', '.join(allowed)}")
    tables, weights = _files(folder, sections.get("tm_file", [])), {}
    if len(tables) != 1:
        raise TtsError(f"{lines.name}: [tm_file] must name one rule table, but it names {len(tables)}")
    for number, line in sections.get("weight_vals", []):
        try:
            weights.update(parse_features(line))
        except TtsError as error:
            raise lines.error(number, str(error)) from None
    models, theirs = _files(folder, sections.get("lm_file", [])), []
    for _, _, options in models:
        named = dict(option.partition("=")[::2] for option in options.split(","))
        theirs += [named.get("lm_feat", "lm"), named.get("lm_unk_feat", "lmunk")]
    renamed = {ours: weights.get(name, 0.0) for ours, name in zip(feature_names(len(models)), theirs)}
    binarize = sections["binarize"][-1][1] if sections.get("binarize") else "right"
    rules, *language_models = (_resolved(lines, folder, number, name) for number, name, _ in tables + models)
    return Configuration(rules, language_models, binarize, weights | renamed)


def write_configuration(
    out: TextIO, rules: str, language_models: Sequence[str], binarize: str, weights: Mapping[str, float], note: str
) -> None:
    out.write(f"# {note}\n\n")
    names = feature_names(len(language_models))
    models = [
        file + (f"|lm_feat={names[2 * index]},lm_unk_feat={names[2 * index + 1]}" if index else "")
        for index, file in enumerate(language_models)
    ]
    values = [f"{name}={weight!r}" for name, weight in weights.items()]
    for name, entries in {"tm_file": [rules], "lm_file": models, "binarize": [binarize], "weight_vals": values}.items():
        if entries:
            out.write(f"[{name}]\n" + "\n".join(entries) + "\n\n")
