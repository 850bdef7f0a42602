"""Putting a corpus of trees into shards."""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tts_kernels.ragged import splits_of
from tts_torch.formats.corpus import Parallel, report_faults
from tts_torch.options import Recipe
from tts_torch.runtime.progress import progress
from tts_torch.training.stages.extractor import CHUNK_WORDS
from tts_torch.training.work.pieces import Piece, Pieces, Scratch
from tts_torch.training.work.shards import Shards, packed
from tts_torch.training.work.workspace import INPUT
from tts_torch.trees.tree import lower_case

SHARD_WORDS = 20 * CHUNK_WORDS


def is_lower(words: Iterable[str]) -> bool:
    words = list(words)
    return words == lower_case(words)


def with_case_settled(recipe: Recipe, parallel: Parallel) -> Recipe:
    if recipe.case != "auto":
        return recipe
    return replace(recipe, case="lower" if all(is_lower(tree.words) for tree in parallel.trees if tree) else "keep")


def write_input(scratch: Scratch, prefix: str, pieces: Iterable[Piece]) -> tuple[Pieces, int, str]:
    """The first process reads the input into numbered pieces. Returns where, how many, and their checksum."""
    folder, count, checksum = scratch.under(INPUT).pieces, 0, 0
    for count, piece in enumerate(progress(pieces if scratch.leads else (), "reading", unit="shards"), 1):
        folder.write(f"{prefix}-{count - 1}", piece)
        checksum = zlib.crc32((folder.folder / f"{prefix}-{count - 1}").read_bytes(), checksum)
    return folder, *scratch.processes.gather((count, f"{checksum:08x}"))[0]


def write_parallel(scratch: Scratch, parts: Iterable[Parallel]) -> tuple[Pieces, int, str]:
    return write_input(scratch, "pairs", map(packed, parts))


def open_shards(source: Pieces, count: int, recipe: Recipe, work: Pieces) -> Shards:
    """Reports the lines that cannot be used, and settles the recipe's case."""
    faults, words, lower = [], [], True
    for shard in range(count):
        piece: Mapping[str, Any] = source.read(f"pairs-{shard}", "faults", "words", "words_strings")
        faults.append(piece["faults"])
        words.append(int(piece["words"].lengths[piece["faults"] == 0].sum()))
        lower = lower and is_lower(piece["words_strings"])
    report_faults(np.concatenate(faults))
    if recipe.case == "auto":
        recipe = replace(recipe, case="lower" if lower else "keep")
    return Shards(source, work, recipe, splits_of(list(map(len, faults))), splits_of(words))
