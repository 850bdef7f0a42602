"""A source's candidates as a trie that a Transformer reads as one sequence, so each common prefix is read once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import torch
from torch import Tensor

from tts_torch.system.scorers.pretrained.prompts import Subwords


@dataclass
class Trie:
    """Each node is a subword that the decoder reads, after those of the nodes above it. Nodes are in preorder."""

    case: int  # whose candidates these are
    subwords: list[int] = field(default_factory=list)
    depths: list[int] = field(default_factory=list)
    ends: list[int] = field(default_factory=list)  # the node after the last one below it
    guesses: list[tuple[int, int, int]] = field(default_factory=list)  # a candidate, a node, and the subword next


def tries_of(case: int, start: Subwords, candidates: dict[int, Subwords], most_nodes: int) -> Iterator[Trie]:
    """Put numbered candidates, which all follow `start`, into tries of up to `most_nodes` nodes."""
    trie, path = Trie(case), list[int]()
    for number in sorted(candidates, key=candidates.__getitem__):
        candidate = candidates[number]
        read, shared = (*start, *candidate[:-1]), 0
        while shared < min(len(path), len(read)) and trie.subwords[path[shared]] == read[shared]:
            shared += 1
        if path and len(trie.subwords) + len(read) - shared > most_nodes:
            yield trie
            trie, shared = Trie(case), 0
        path[shared:] = range(len(trie.subwords), len(trie.subwords) + len(read) - shared)
        trie.subwords += read[shared:]
        trie.depths += range(shared, len(read))
        trie.ends += [0] * (len(read) - shared)
        for node in path:
            trie.ends[node] = len(trie.subwords)
        trie.guesses += [(number, node, subword) for node, subword in zip(path[len(start) - 1 :], candidate)]
    if path:
        yield trie


def padded(rows: Sequence[Sequence[int]], filling: int, device: torch.device) -> Tensor:
    """Lay rows side by side: int64 [rows, the longest]."""
    width = max(map(len, rows))
    return torch.tensor([[*row, *[filling] * (width - len(row))] for row in rows], device=device)


class Forest(NamedTuple):
    """B tries, padded to N nodes."""

    subwords: Tensor  # int64 [B, N]
    depths: Tensor  # int64 [B, N], which are the nodes' positions in their sentences
    mask: Tensor  # float32 [B, 1, N, N], added to attention: a node sees only itself and the nodes above it
    guesses: Tensor  # int64 [G, 3]: a candidate, a node's place in [B * N], and the subword next

    @staticmethod
    def of(tries: Sequence[Trie], device: torch.device) -> "Forest":
        subwords, depths, ends = (
            padded([getattr(trie, name) for trie in tries], 0, device) for name in ("subwords", "depths", "ends")
        )
        size = subwords.shape[1]
        seen, seer = torch.arange(size, device=device), torch.arange(size, device=device)[:, None]
        sees = (seen == seer) | ((seen < seer) & (seer < ends[:, None, :]))
        mask = torch.where(sees, 0.0, torch.finfo(torch.float32).min)[:, None].float()
        guesses = [
            (one, row * size + node, next_) for row, trie in enumerate(tries) for one, node, next_ in trie.guesses
        ]
        return Forest(subwords, depths, mask, torch.tensor(guesses, device=device))


def batches_of(tries: Sequence[Trie], most_nodes: int) -> Iterator[list[Trie]]:
    """Group tries of like size, so that a batch has at most `most_nodes` with its padding."""
    batch: list[Trie] = []
    for trie in sorted(tries, key=lambda trie: len(trie.subwords)):
        if batch and (len(batch) + 1) * len(trie.subwords) > most_nodes:
            yield batch
            batch = []
        batch.append(trie)
    if batch:
        yield batch
