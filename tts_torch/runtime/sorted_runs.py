"""Counting keys by merging sorted runs, in memory that grows only with the distinct keys."""

from collections.abc import Iterable, Sequence

import numpy as np

from tts_kernels.jit import Array

Run = tuple[Array, Array]  # distinct int64 keys in rising order, and their counts


def run_of(keys: Array) -> Run:
    ordered = np.sort(keys)
    starts = np.flatnonzero(np.append(True, ordered[1:] != ordered[:-1])[: len(keys)])
    return ordered[starts], np.diff(starts, append=len(keys))


def merged(runs: Sequence[Run]) -> Run:
    keys, counts = map(np.concatenate, zip(*runs))
    order = np.argsort(keys, kind="stable")  # This finds the runs, and merges them.
    keys = keys[order]
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1])[: len(keys)])
    return keys[starts], np.add.reduceat(counts[order], starts, dtype=np.int64) if len(keys) else counts


def count_keys(parts: Iterable[Array]) -> Run:
    runs = [run_of(np.empty(0, np.int64))]
    for keys in parts:
        runs.append(run_of(keys))
        if sum(len(distinct) for distinct, _ in runs[1:]) > len(
            runs[0][0]
        ):  # Merging this seldom keeps the work linear.
            runs = [merged(runs)]
    return merged(runs)
