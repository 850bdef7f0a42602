"""Deciding which templates to keep, before any is held in memory, from sorted runs of their fingerprints."""

import math
from functools import partial, reduce
from itertools import pairwise

import numpy as np

from tts_kernels.hashing import cuckoo_table
from tts_kernels.jit import Array
from tts_torch.runtime.progress import log
from tts_torch.runtime.sorted_runs import merged, run_of
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.templates.recurrence import MOST_COUNTED, SHAPES, count_of_counts, least_counts, once_a_pair
from tts_torch.training.stages.extractor import Extractor, kinds_of
from tts_torch.training.work.pieces import Piece, Pieces, Scratch
from tts_torch.training.work.shards import SHARD_BYTES, Shards

KEPT = "kept"
SMALL_TABLE = 4_000_000  # templates, which cost too little to be worth pruning
_FEWEST_LEFT = 2_500_000  # templates, below which the threshold takes no more
_MOST_A_WORD = 50  # templates; a corpus that is too small to pass SMALL_TABLE even so is not counted
_RANGE_BITS = 12  # A run is indexed by this many leading bits, and a part is some of those ranges.
_KEY_BYTES = 56  # while a part is merged


def _sorted_run(shards: Shards, shard: int) -> Piece:
    corpus, keys = shards.corpus(shard), [np.empty(0, np.int64)]
    for kind in kinds_of(shards.recipe):
        extractor = Extractor(kind, shards.recipe, Vocabulary(), Vocabulary())
        keys += map(once_a_pair, extractor.fingerprinted(corpus, int(shards.word_splits[shard])))
    distinct, counts = run_of(np.concatenate(keys))
    starts = np.searchsorted(distinct, np.arange(1 << _RANGE_BITS) << 63 - _RANGE_BITS)
    return {
        "keys": distinct,
        "counts": counts.clip(max=MOST_COUNTED).astype(np.uint8),
        "index": np.append(starts, len(distinct)),
    }


def _count_part(pieces: Pieces, bounds: Array) -> Piece:
    """`bounds`, int64 [shards, 2], is where the part lies in each run."""
    runs = [run_of(np.empty(0, np.int64))]
    for shard, (start, end) in enumerate(bounds.tolist()):
        if start < end:
            keys, counts = (pieces.rows(f"run-{shard}", column, start, end) for column in ("keys", "counts"))
            runs.append((keys, counts))
    keys, counts = merged(runs)
    repeated = counts > 1
    frequent = {"keys": keys[repeated], "counts": counts[repeated].clip(max=MOST_COUNTED).astype(np.uint8)}
    return frequent | {"having": count_of_counts(keys, counts)}


def _decide(pieces: Pieces, parts: list[str], threshold: float, most: int) -> Piece:
    having = reduce(np.add, (pieces.entry(part, "having") for part in parts))
    threshold = threshold if having.sum() > SMALL_TABLE else 0
    least, frequent = least_counts(having, threshold, _FEWEST_LEFT, most or math.inf), []
    for part in parts:
        keys, counts = pieces.read(part, "keys", "counts").values()
        own = least[keys & SHAPES - 1]
        frequent.append(keys[(own > 1) & (counts >= own)])
    keys, dropped = np.concatenate(frequent), having * (np.arange(having.shape[1]) < least[:, None])
    sizes = [int(having.sum()), int(dropped.sum()), int(dropped[:, 1].sum())]
    return {"least": least, "frequent": cuckoo_table(keys, np.zeros(len(keys), np.int8))[0], "sizes": sizes}


def choose_templates(shards: Shards, scratch: Scratch) -> int | None:
    """Make the piece KEPT, and return how many templates it keeps; or None, if all of them stay."""
    recipe, pieces = shards.recipe, scratch.pieces
    limit = min(SMALL_TABLE if recipe.prune else math.inf, recipe.max_templates or math.inf)
    if shards.words * _MOST_A_WORD < limit:
        return None
    parts = []
    if not scratch.processes.gather(pieces.has(KEPT))[0]:
        runs = {f"run-{shard}": partial(_sorted_run, shards, shard) for shard in range(len(shards))}
        scratch.make("fingerprinting templates", runs, SHARD_BYTES, in_python=True)
        index = np.stack([pieces.entry(run, "index") for run in runs])
        size = int(index[:, -1].sum()) * _KEY_BYTES
        count = scratch.processes.gather(min(scratch.parts_for(size), 1 << _RANGE_BITS))[0]
        cuts = pairwise((part << _RANGE_BITS) // count for part in range(count + 1))
        jobs = {f"part-{low}-{high}": partial(_count_part, pieces, index[:, [low, high]]) for low, high in cuts}
        scratch.make("counting templates", jobs, size // count + 1)
        parts = list(jobs)
    decided = scratch.once(KEPT, partial(_decide, pieces, parts, recipe.prune, recipe.max_templates))
    seen, dropped, singletons = decided["sizes"]
    if not dropped:
        return None
    amounts = f"{dropped:,} of {seen:,} templates", f"{singletons:,}"
    log.info("dropping the %s that are least likely to recur; %s of those were seen in one pair only", *amounts)
    return seen - dropped
