"""How much memory the syntactic alignment will take, which is worked out from the pairs' words before any work."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tts_kernels.ragged import Ragged
from tts_torch.em.extras import count_translations
from tts_torch.em.program import LONGEST_TRANSLATION, MAX_EM_WORDS
from tts_torch.options import USUAL_THRESHOLD, Recipe
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log
from tts_torch.runtime.resources import format_size, machine_memory
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.training.work.job import Job
from tts_torch.training.work.shards import Shards
from tts_torch.trees.tree import Tree

HELD_SHARE = 0.25  # of the budget; compiled pairs beyond it are read from the disk in each iteration
_FIXED_BYTES = 700 << 20  # the libraries, and the work on one shard
_WORD_BYTES = 250  # for each target word: its runs, the counted templates, and the derivations
_MEETING_BYTES, _WORD_PAIR_BYTES = 4, 44  # in Model 1
_TEMPLATE_BYTES, _LEFT_OUT_BYTES = 100, 60


class _Size(NamedTuple):
    words: int  # in the targets
    meetings: int  # of a source word and a target word in one pair
    word_pairs: int  # the distinct meetings
    translations: int  # the extra templates of words

    @staticmethod
    def at_most(sources: Ragged, targets: Ragged) -> "_Size":
        meetings = int(sources.lengths.astype(np.int64) @ targets.lengths)
        return _Size(len(targets.values), meetings, meetings, LONGEST_TRANSLATION * meetings)

    @staticmethod
    def of(sources: Ragged, targets: Ragged) -> "_Size":
        counts = count_translations(sources, targets)
        return _Size.at_most(sources, targets)._replace(word_pairs=int(counts[0]), translations=int(counts.sum()))

    def bytes_for(self, recipe: Recipe) -> int:
        """The peak, apart from the compiled pairs, which can go to the disk."""
        model_1 = self.meetings * _MEETING_BYTES + self.word_pairs * _WORD_PAIR_BYTES
        templates = self.translations * (_TEMPLATE_BYTES + _LEFT_OUT_BYTES * recipe.em_leave_one_out)
        largest = max(model_1 if recipe.em_prior == "lexical" else 0, 0 if recipe.em_threshold else templates)
        return _FIXED_BYTES + self.words * _WORD_BYTES + largest

    def budget_for(self, recipe: Recipe) -> float:
        return self.bytes_for(recipe) / (1 - HELD_SHARE)


def _short(sources: Ragged, targets: Ragged) -> tuple[Ragged, Ragged]:
    """Keep the pairs that EM takes."""
    rows = np.flatnonzero(np.maximum(sources.lengths, targets.lengths) <= MAX_EM_WORDS)
    return sources.take(rows), targets.take(rows)


def _pairs_within(budget: int, need: float, sources: Ragged, targets: Ragged, recipe: Recipe) -> int:
    """Find about how many of the first pairs fit in a budget, when all of them `need` more."""
    pairs, least = sources.rows, _FIXED_BYTES / (1 - HELD_SHARE)
    while need > budget > least and pairs:
        pairs = int(0.95 * pairs * (budget - least) / (need - least))
        need = _Size.of(sources.take(np.arange(pairs)), targets.take(np.arange(pairs))).budget_for(recipe)
    return pairs if need <= budget else 0


def _check(sources: Ragged, targets: Ragged, recipe: Recipe, memory: int | None) -> None:
    """Compare EM's needs with the machine and the budget. A call with no budget has no threshold to offer either."""
    machine = machine_memory()
    budget = min(memory or machine, machine)
    if _Size.at_most(sources, targets).budget_for(recipe) <= budget:
        return
    size = _Size.of(sources, targets)
    if (need := size.budget_for(recipe)) <= budget:
        return
    ways = []
    if memory and need <= machine:
        ways.append(f"give each process {math.ceil(10 * need / 2**30) / 10:.1f} GB of {spelt('memory')}")
    if size.budget_for(replace(recipe, em_threshold=USUAL_THRESHOLD)) <= budget:
        threshold = spelt("em_threshold", USUAL_THRESHOLD)
        ways.append(f"give {threshold}" if memory else f"use train with {threshold}")
    if pairs := _pairs_within(budget, need, sources, targets, recipe):
        ways.append(f"take the first {pairs:,} pairs")
    advice = ", or ".join(ways) or "use a machine with more"
    if (peak := size.bytes_for(recipe)) > machine:
        raise TtsError(f"EM needs about {format_size(peak)}, and this machine has {format_size(machine)}: {advice}")
    if memory:
        log.warning("EM may not keep within the budget of %s: %s", format_size(budget), advice)


def check_em_memory(shards: Shards, job: Job) -> None:
    """Warn if EM over the extra templates will outgrow the budget, and refuse it if it would outgrow the machine."""
    if job.leads:
        symbols, words = Vocabulary(), Vocabulary()
        sources = Ragged.concat([shards.sources(shard).numbered(symbols) for shard in shards])
        targets = Ragged.concat([shards.targets(shard).numbered(words) for shard in shards])
        _check(*_short(sources, targets), shards.recipe, job.memory)


def check_room_for_extras(pairs: Sequence[tuple[Tree, Sequence[str]]], prior: str) -> None:
    """Refuse to make all the extra templates of some pairs if the machine cannot hold them."""
    sources = Vocabulary().add_rows([tree.words for tree, _ in pairs])
    targets = Vocabulary().add_rows([target for _, target in pairs])
    _check(*_short(sources, targets), Recipe(em_prior=prior), None)
