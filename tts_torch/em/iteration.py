"""Iterations of EM (Liu and Gildea, 2008, Figure 4), with a checkpoint after each, and the Viterbi derivations."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tts_kernels.jit import Array
from tts_kernels.layout import ViterbiSteps
from tts_kernels.torch_backend.spans import add_rows
from tts_torch.em.buckets import TermWeights, add_uses, by_template, each_batch, in_corpus_order
from tts_torch.em.checkpoint import Checkpoint
from tts_torch.em.leave_one_out import left_out, remember, restore_counts, saved_counts, unseen_counts, with_pair_counts
from tts_torch.em.pairs import PairBatch
from tts_torch.em.start import Start
from tts_torch.options import TOLERANCE
from tts_torch.runtime.batching import fitting
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.progress import log
from tts_torch.templates.features import groups

# Coarse enough that the last bits of a weight, which depend on the order of summation, do not show.
_VITERBI_SCALE = 1024.0
_LEAST_WEIGHT = 1e-250  # Below this, whether a count underflows depends on the back end.


class Estimator(NamedTuple):
    normalize: str
    iterations: int  # at most
    leave_one_out: bool = False
    tolerance: float = TOLERANCE  # the least gain in held-out log-likelihood, for each pair, that is worth going on
    from_learned: bool = False  # whether the starting weights are like an M-step's, which lack the prior


@dataclass(frozen=True)
class EMStep:
    """One finished iteration of EM.

    Attributes:
        iteration: Its number, from 1.
        log_likelihood: That of the pairs which have a derivation, under the weights before this iteration.
        no_derivation: How many pairs have none.
        counts: Each template's expected count: float64 [T].
        weights: The counts, normalised: float64 [T].
    """

    iteration: int
    log_likelihood: float
    no_derivation: int
    counts: Tensor
    weights: Tensor


def _group_totals(counts: Tensor, group: Tensor, size: int) -> Tensor:
    totals = counts.new_zeros(size)
    add_rows(totals, group, counts)
    return totals[group]


def _divided(values: Tensor | float, totals: Tensor) -> Tensor:
    return torch.where(totals > 0, values / totals, 0.0)


def _expectations(pairs: PairBatch, weigh: TermWeights, execution: Execution) -> tuple[Tensor, Array]:
    """The counts, float64 [T], and the log-likelihood of each pair of every process."""
    counts = torch.zeros(pairs._templates + 1, dtype=torch.float64, device=execution.backend.device)
    parts = [counts[:0]]
    kernel = execution.backend.posteriors
    for part, result in each_batch(pairs._buckets, lambda part: kernel(part.program, weigh(part)), execution, "EM"):
        uses = torch.as_tensor(result.uses, device=counts.device)
        if part.pair_counts is not None:
            uses = remember(part.pair_counts, uses, execution.backend)
        add_uses(counts, part.program.template, uses)
        parts.append(torch.as_tensor(result.log_likelihood, device=counts.device))
    execution.processes.add_up(counts)
    return counts[1:], np.concatenate(execution.processes.gather(torch.cat(parts).cpu().numpy()))


def _summary(log_likelihoods: Array) -> tuple[float, int]:
    derived = np.isfinite(log_likelihoods)
    return math.fsum(log_likelihoods[derived].tolist()), int((~derived).sum())


def expected_counts(pairs: PairBatch, weights: Tensor, execution: Execution) -> tuple[Tensor, float, int]:
    """The counts, float64 [T], the log-likelihood, and the number of pairs with no derivation."""
    counts, each = _expectations(pairs, by_template(weights.log(), execution.backend), execution)
    return counts, *_summary(each)


def best_derivations(pairs: PairBatch, weights: Tensor, execution: Execution) -> ViterbiSteps:
    """Each pair's best derivation, in the order of the whole corpus. `weights` is float64 [T]."""
    weigh = by_template((weights.clamp(min=_LEAST_WEIGHT).log() * _VITERBI_SCALE).round(), execution.backend)
    kernel = execution.backend.viterbi
    results = each_batch(pairs._buckets, lambda part: kernel(part.program, weigh(part)), execution, "Viterbi")
    parts = [(part.places, np.diff(found.splits), found.steps) for part, found in results]
    return ViterbiSteps(*in_corpus_order(parts, execution.processes))


class Iterations:
    """Yields an EMStep after each iteration. `weights` always holds the latest."""

    def __init__(self, pairs: PairBatch, start: Start, estimator: Estimator, execution: Execution) -> None:
        self._estimator, self._execution, group = estimator, execution, groups(start.table, estimator.normalize)
        self._groups, self._pair_count = int(group.max()) + 1, sum(execution.processes.gather(len(pairs)))
        with fitting(execution.backend, "the templates' weights"):
            self._group = torch.as_tensor(group, dtype=torch.int64, device=execution.backend.device)
            self._counts = self._on_device(start.weights)
            self.weights = self._counts if start.threshold else self._normalized(self._counts)
            self._prior = None if start.prior is None else self._on_device(start.prior)
            self.pairs = pairs._resident(execution.backend, leave_one_out=estimator.leave_one_out)
            if estimator.leave_one_out:
                self.pairs, self._unseen = with_pair_counts(self.pairs), self._on_device(unseen_counts(start))
        self.log_likelihoods: list[float] = []
        self._checkpoint = None
        if execution.checkpoint is not None:
            self._checkpoint = Checkpoint(pairs, start, execution, estimator.normalize, estimator.leave_one_out)
            if saved := self._checkpoint.read(estimator.iterations):
                self._restore(*saved)
            execution.processes.gather(None)  # No process writes until all have read.

    def _on_device(self, values: Array) -> Tensor:
        return torch.as_tensor(values, device=self._execution.backend.device)

    def _normalized(self, counts: Tensor) -> Tensor:
        return _divided(counts, _group_totals(counts, self._group, self._groups))

    def _state(self) -> dict[str, Array]:
        state = {"weights": self.weights.cpu().numpy()}
        if self._estimator.leave_one_out:
            state |= {"counts": self._counts.cpu().numpy(), **saved_counts(self.pairs, self._execution.processes)}
        return state

    def _restore(self, log_likelihoods: list[float], state: dict[str, Array]) -> None:
        self.log_likelihoods, self.weights = log_likelihoods, self._on_device(state["weights"])
        if self._estimator.leave_one_out:
            self._counts = self._on_device(state["counts"])
            restore_counts(self.pairs, state, self._execution.processes)

    def with_prior(self, weights: Tensor) -> Tensor:
        """What the latest weights count for in a derivation. The templates' own already hold the prior."""
        is_learned = self._estimator.from_learned or self.log_likelihoods
        return weights * self._prior if self._prior is not None and is_learned else weights

    @property
    def _leaves_out(self) -> bool:
        """Whether the next iteration leaves each pair out. The first has no counts yet to leave it out of."""
        return self._estimator.leave_one_out and bool(self.log_likelihoods)

    def _term_weights(self) -> TermWeights:
        if not self._leaves_out:
            return by_template(self.with_prior(self.weights).log(), self._execution.backend)
        totals = _group_totals(self._counts + self._unseen, self._group, self._groups)
        return left_out(self._counts, self._unseen, self.with_prior(_divided(1.0, totals)), self._execution.backend)

    def _has_settled(self) -> bool:
        held_out, tolerance = self.log_likelihoods[1:], self._estimator.tolerance
        if not (self._estimator.leave_one_out and tolerance and len(held_out) >= 2):
            return False
        return held_out[-1] - held_out[-2] < tolerance * self._pair_count

    def _step(self) -> EMStep:
        kind = "held-out log-likelihood" if self._leaves_out else "log-likelihood"
        counts, each = _expectations(self.pairs, self._term_weights(), self._execution)
        log_likelihood, missing = _summary(each)
        if not bool(counts.any()):
            raise TtsError(f"none of the {missing} pairs has a derivation under these templates")
        self._counts, self.weights = counts, self._normalized(counts)
        self.log_likelihoods.append(log_likelihood)
        if self._checkpoint:
            self._checkpoint.write(self.log_likelihoods, self._state())
        number = len(self.log_likelihoods)
        log.info("EM iteration %d: %s %.4f; %d pairs have no derivation", number, kind, log_likelihood, missing)
        return EMStep(number, log_likelihood, missing, counts, self.weights)

    def __iter__(self) -> Iterator[EMStep]:
        while len(self.log_likelihoods) < self._estimator.iterations:
            if self._has_settled():
                log.info("EM stops: the held-out log-likelihood has settled")
                return
            yield self._step()

    def finish(self) -> Tensor:
        for _ in self:
            pass
        return self.weights
