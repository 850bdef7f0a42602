"""Extracting a corpus's templates. Which to keep is decided first, from sorted runs of their fingerprints."""

import math
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from tts_kernels.hashing import cuckoo_table
from tts_kernels.jit import Array
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log, progress
from tts_torch.runtime.resources import format_size
from tts_torch.runtime.sorted_runs import merged, run_of
from tts_torch.templates.counting import Counts, TemplateCounter
from tts_torch.templates.recurrence import MOST_COUNTED, SHAPES, count_of_counts, is_kept, least_counts, once_a_pair
from tts_torch.templates.template_table import TemplateTable
from tts_torch.training.stages.extractor import FRAGMENTS, Extractor, kinds_of
from tts_torch.training.stages.pinning import pinned_words
from tts_torch.training.work import names
from tts_torch.training.work.job import Job
from tts_torch.training.work.pieces import Piece, Pieces
from tts_torch.training.work.shards import Shards

SMALL_TABLE = 4_000_000  # templates, which cost too little to be worth pruning
_FEWEST_LEFT = 2_500_000  # templates, below which the threshold takes no more
_MOST_A_WORD = 50  # templates; a corpus that is too small to pass SMALL_TABLE even so is not counted
_RANGE_BITS = 12  # A run is indexed by this many leading bits, and a part is some of those ranges.
_KEY_BYTES = 56  # while a part is merged
_TEMPLATE_BYTES = 550  # at the peak of building a table


def _sorted_run(shards: Shards, shard: int) -> Piece:
    corpus, keys = shards.corpus(shard), [np.empty(0, np.int64)]
    for kind in kinds_of(shards.recipe):
        keys += map(once_a_pair, Extractor(kind, shards.recipe).fingerprinted(corpus, int(shards.word_splits[shard])))
    distinct, counts = run_of(np.concatenate(keys))
    starts = np.searchsorted(distinct, np.arange(1 << _RANGE_BITS) << 63 - _RANGE_BITS)
    counts = counts.clip(max=MOST_COUNTED).astype(np.uint8)
    return {"keys": distinct, "counts": counts, "index": np.append(starts, len(distinct))}


def _count_part(pieces: Pieces, bounds: Array) -> Piece:
    """Merge a part of the runs. `bounds`, int64 [shards, 2], is where it lies in each."""
    runs = [run_of(np.empty(0, np.int64))]
    for shard, (start, end) in enumerate(bounds.tolist()):
        if start < end:
            keys, counts = (pieces.rows(names.RUN(shard), column, start, end) for column in ("keys", "counts"))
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
        needed = least[keys & SHAPES - 1]
        frequent.append(keys[(needed > 1) & (counts >= needed)])
    keys, dropped = np.concatenate(frequent), having * (np.arange(having.shape[1]) < least[:, None])
    sizes = [int(having.sum()), int(dropped.sum()), int(dropped[:, 1].sum())]
    return {"least": least, "frequent": cuckoo_table(keys, np.zeros(len(keys), np.int8))[0], "sizes": sizes}


def _choose_templates(shards: Shards, job: Job) -> int | None:
    """Make the piece KEPT, and return how many templates it keeps; or None, if all of them stay."""
    recipe, pieces = shards.recipe, job.pieces
    limit = min(SMALL_TABLE if recipe.prune else math.inf, recipe.max_templates or math.inf)
    if shards.words * _MOST_A_WORD < limit:
        return None
    parts = {}
    if not job.has(names.KEPT):
        job.make_each("fingerprinting templates", names.RUN, partial(_sorted_run, shards), shards)
        index = np.stack([pieces.entry(names.RUN(shard), "index") for shard in shards])
        size = int(index[:, -1].sum()) * _KEY_BYTES
        count = min(job.parts_for(size), 1 << _RANGE_BITS)
        cuts = pairwise((part << _RANGE_BITS) // count for part in range(count + 1))
        parts = {names.MERGED_RUNS(*cut): partial(_count_part, pieces, index[:, cut]) for cut in cuts}
        job.make("counting templates", parts, bytes_each=size // count + 1)
    decided = job.once(names.KEPT, partial(_decide, pieces, list(parts), recipe.prune, recipe.max_templates))
    seen, dropped, singletons = decided["sizes"]
    if not dropped:
        return None
    amounts = f"{dropped:,} of {seen:,} templates", f"{singletons:,}"
    log.info("dropping the %s that are least likely to recur; %s of those were seen in one pair only", *amounts)
    return seen - dropped


def _count_shard(shards: Shards, shard: int, *, pieces: Pieces, is_pruned: bool) -> Piece:
    corpus = shards.corpus(shard)
    kept = partial(is_kept, **pieces.read(names.KEPT, "least", "frequent")) if is_pruned else None
    piece: dict[str, Any] = {"pinned": None}
    if corpus.pins is not None:
        sides = [tree.words for tree in corpus.parsed], corpus.targets
        piece["pinned"] = [pinned_words(sentences, corpus.pins, side) for side, sentences in enumerate(sides)]
    for kind in kinds_of(shards.recipe):
        extractor = Extractor(kind, shards.recipe)
        counted = extractor.counter(corpus, int(shards.word_splits[shard]), kept).counts._asdict()
        counted |= {"symbols": list(extractor.symbols.strings), "words": list(extractor.words.strings)}
        piece |= {f"{kind}_{name}": value for name, value in counted.items()}
    return piece


def extract_templates(shards: Shards, job: Job) -> None:
    """Count each shard's templates, less those that are pruned, into a piece."""
    with job.timer.stage("choosing templates"):
        kept = _choose_templates(shards, job)
    if kept and kept * _TEMPLATE_BYTES > job.memory:
        sizes = format_size(kept * _TEMPLATE_BYTES), format_size(job.memory)
        advice = f"{spelt('max_templates', job.memory // _TEMPLATE_BYTES)} would fit"
        log.warning("building the table will take about %s, which is over the budget of %s: %s", *sizes, advice)
    with job.timer.stage("extracting"):
        count = partial(_count_shard, shards, pieces=job.pieces, is_pruned=kept is not None)
        job.make_each("extracting", names.COUNTS, count, shards)


def merged_counts(extractor: Extractor, shards: Shards, job: Job) -> TemplateTable:
    """Merge what `extract_templates` counted of one kind, into a table with no feature but `agreement`."""
    counter, keys = None, [f"{extractor.kind}_{name}" for name in ("symbols", "words", *Counts._fields)]
    for shard in progress(shards, f"merging {extractor.kind}", unit="shards"):
        symbols, words, *columns = job.pieces.read(names.COUNTS(shard), *keys).values()
        counter = counter or TemplateCounter(Counts(*columns).counts.shape[1])
        counter.merge(Counts(*columns), extractor.symbols.add_all(symbols), extractor.words.add_all(words))
    assert counter is not None  # A corpus has a shard.
    table = extractor.table(counter)
    if len(table) == 0 and extractor.kind == FRAGMENTS:
        raise TtsError("no template can be extracted: the pairs have no links, or the limits on size are too tight")
    return table


def counted_fragments(shards: Shards, job: Job) -> TemplateTable:
    """Extract and merge the tree fragments alone, which is what EM starts from."""
    extract_templates(shards, job)
    return merged_counts(Extractor(FRAGMENTS, shards.recipe), shards, job)
