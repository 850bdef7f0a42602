"""Travatar's configuration file: `[name]` on a line, then its values."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TextIO

from tts_torch.errors import TtsError
from tts_torch.formats.rules import parse_features
from tts_torch.formats.text import SPACE, Lines, PathLike, split_words
from tts_torch.lm.table import feature_names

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
    sections: dict[str, list[tuple[int, str]]] = {}
    current = None
    for number, line in lines:
        line = line.strip(SPACE)
        if line.startswith("[") and line.endswith("]"):
            current = sections.setdefault(line[1:-1].strip(SPACE), [])
        elif line and not line.startswith(("#", ";")):
            if current is None:
                raise lines.error(number, "expected a section such as [tm_file]")
            current.append((number, line))
    return sections


def _files(folder: Path, entries: list[tuple[int, str]]) -> list[str]:
    """Travatar separates file names by spaces, but a whole line that names a file is one name."""
    return [
        name
        for _, line in entries
        for name in ([line] if (folder / line.split("|")[0]).exists() else split_words(line))
    ]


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
    models = [entry.partition("|") for entry in _files(folder, sections.get("lm_file", []))]
    theirs = []
    for _, _, options in models:
        named = dict(option.partition("=")[::2] for option in options.split(","))
        theirs += [named.get("lm_feat", "lm"), named.get("lm_unk_feat", "lmunk")]
    renamed = {ours: weights.get(name, 0.0) for ours, name in zip(feature_names(len(models)), theirs)}
    binarize = sections["binarize"][-1][1] if sections.get("binarize") else "right"
    return Configuration(folder / tables[0], [folder / name for name, _, _ in models], binarize, weights | renamed)


def write_configuration(
    out: TextIO, rules: str, language_models: Sequence[str], binarize: str, weights: Mapping[str, float]
) -> None:
    names = feature_names(len(language_models))
    models = [
        file + (f"|lm_feat={names[2 * index]},lm_unk_feat={names[2 * index + 1]}" if index else "")
        for index, file in enumerate(language_models)
    ]
    values = [f"{name}={weight!r}" for name, weight in weights.items()]
    for name, entries in {"tm_file": [rules], "lm_file": models, "binarize": [binarize], "weight_vals": values}.items():
        if entries:
            out.write(f"[{name}]\n" + "\n".join(entries) + "\n\n")
