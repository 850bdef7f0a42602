"""Where a model's spaCy pipeline is, and whether it is still the one that the model was trained with."""

import json
from collections.abc import Mapping
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from tts_torch.runtime.fingerprints import digest_of_file, digest_of_value
from tts_torch.runtime.progress import log
from tts_torch.trees.flat import NO_PARSER


def _is_pipeline(folder: Path) -> bool:
    return (folder / "config.cfg").is_file()


def _folder_of(parser: str) -> Path | None:
    """Find a pipeline's files without importing it, which takes seconds."""
    if parser in ("", NO_PARSER):
        return None
    if _is_pipeline(Path(parser)):
        return Path(parser)
    package = parser.replace("-", "_")
    spec = find_spec(package) if package.isidentifier() else None
    places = spec.submodule_search_locations if spec else None
    return next((file.parent for place in places or () for file in sorted(Path(place).glob("*/config.cfg"))), None)


def parser_version(parser: str) -> str | None:
    """Give a pipeline's version with a digest of its weights, as one that is trained again keeps its version."""
    with suppress(OSError, ValueError, KeyError):
        if folder := _folder_of(parser):
            weights = digest_of_value([digest_of_file(file) for file in sorted(folder.glob("*/model"))])
            return f"{json.loads((folder / 'meta.json').read_bytes())['version']} ({weights[:8]})"
    return None


def parser_identity(parser: str) -> dict[str, str] | None:
    """Describe a pipeline for a model to keep: its `name` as given, its `version`, and a folder's whole `path`."""
    version = parser_version(parser)
    if version is None:
        return None
    path = {"path": str(Path(parser).resolve())} if _is_pipeline(Path(parser)) else {}
    return {"name": parser, "version": version, **path}


def located_parser(parser: str, identity: Mapping[str, str] | None, model: Path) -> str:
    """Find the pipeline of the model in a folder, and warn if it has changed since training.

    It may be where it was then, or have been moved together with the model.
    """
    if parser in ("", NO_PARSER):
        return parser
    given = identity["name"] if identity else parser
    folders = [Path(parser), Path(given), model.absolute().parent / given]
    if identity and parser != identity.get("path"):  # It is a package, or the user has named another since.
        folders = []
    names = [str(folder.resolve()) for folder in folders if _is_pipeline(folder)] or [parser]
    if not identity:  # The model is from a release that kept none.
        return names[0]
    for name in names:
        if parser_version(name) == identity["version"]:
            return name
    if found := parser_version(names[0]):
        log.warning(
            "%s was trained with version %s of the parser %s, but this is %s: its trees may fit the model less well",
            *(model, identity["version"], parser, found),
        )
    return names[0]
