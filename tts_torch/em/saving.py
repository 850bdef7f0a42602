"""Saving and opening a script's templates and compiled pairs, as folders of plain arrays."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np
import torch

from tts_kernels.jit import Array
from tts_kernels.layout import SpanProgram
from tts_kernels.ragged import Ragged
from tts_torch.em.buckets import Bucket
from tts_torch.em.program import Sites
from tts_torch.em.start import Start
from tts_torch.formats.folders.folder import Folder, pack_strings, read_folder, unpack_strings, write_folder
from tts_torch.options import Recipe
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.templates.template_table import TemplateTable

_TEMPLATES, _PAIRS = "template-set", "pair-batch"
_VOCABULARIES, _POOLS = ("symbols", "words"), ("patterns", "targets", "links")
_COLUMNS = ("pattern", "target", "link", "count")


@contextmanager
def _opened(path: PathLike, kind: str) -> Iterator[Folder]:
    """Read a folder, and refuse it if the caller then misses something in it."""
    try:
        yield read_folder(path, kind, verify=True)
    except (KeyError, TypeError, ValueError) as error:
        raise TtsError(f"{path}: the {kind} is corrupt: a part of it is missing or wrong ({error})") from None


def save_templates(path: PathLike, start: Start, recipe: Recipe, force: bool) -> None:
    table = start.table
    arrays = {name: getattr(table, name) for name in _COLUMNS}
    arrays |= {name: pack_strings(getattr(table, name).strings) for name in _VOCABULARIES}
    arrays |= {f"{name}.{part}": array for name in _POOLS for part, array in getattr(table, name)._asdict().items()}
    arrays |= {name: array for name, array in start._asdict().items() if isinstance(array, np.ndarray)}
    write_folder(path, _TEMPLATES, Folder({"recipe": asdict(recipe)}, arrays, {}), force)


def load_templates(path: PathLike) -> tuple[Start, Recipe]:
    with _opened(path, _TEMPLATES) as (manifest, arrays, _):
        parts: dict[str, Any] = {name: arrays[name] for name in _COLUMNS}
        parts |= {name: Vocabulary(unpack_strings(arrays[name])) for name in _VOCABULARIES}
        parts |= {name: Ragged(arrays[f"{name}.values"], arrays[f"{name}.splits"]) for name in _POOLS}
        table = TemplateTable(**parts, feature_names=(), features=np.empty((len(parts["pattern"]), 0), np.float32))
        return Start(table, arrays["weights"], arrays.get("prior"), arrays.get("lexical")), Recipe(**manifest["recipe"])


def save_pairs(path: PathLike, buckets: Sequence[Bucket], templates: int, checksum: int, force: bool) -> None:
    """Save a script's pairs. What kernels must be able to trust is among the arrays, which have a checksum."""
    arrays = {"header": np.array([len(buckets), templates, checksum], np.int64)}
    for number, bucket in enumerate(buckets):
        tensors = bucket.program._asdict() | bucket.sites._asdict()
        arrays |= {f"{number}.{name}": tensor.cpu().numpy() for name, tensor in tensors.items()}
        arrays |= {f"{number}.places": bucket.places, f"{number}.site_splits": bucket.site_splits}
    write_folder(path, _PAIRS, Folder({}, arrays, {}), force)


def _bucket(arrays: dict[str, Array], number: int) -> Bucket:
    program = SpanProgram(*(arrays[f"{number}.{name}"] for name in SpanProgram._fields))
    sites = Sites(*(torch.from_numpy(arrays[f"{number}.{name}"]) for name in Sites._fields))
    return Bucket.of(program, arrays[f"{number}.places"])._replace(
        sites=sites, site_splits=arrays[f"{number}.site_splits"]
    )


def load_pairs(path: PathLike) -> tuple[list[Bucket], int, int]:
    """The buckets, and the number and the checksum of their templates."""
    with _opened(path, _PAIRS) as (_, arrays, _):
        buckets, templates, checksum = arrays["header"].tolist()
        return [_bucket(arrays, number) for number in range(buckets)], templates, checksum
