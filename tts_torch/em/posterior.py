"""What a script can ask about the derivations of its pairs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from tts_kernels.layout import STEP_END, STEP_PARENT, STEP_START, STEP_TEMPLATE, ViterbiSteps
from tts_kernels.ragged import owners_of
from tts_kernels.torch_backend.spans import add_rows
from tts_torch.em.buckets import Bucket, each_batch, in_corpus_order
from tts_torch.em.derivations import word_links
from tts_torch.em.likelihood import InsideOutside
from tts_torch.em.links import link_program
from tts_torch.em.pairs import PairBatch
from tts_torch.runtime.parallel import ALONE
from tts_torch.templates.template_table import TemplateTable

_SCALE = 2.0**24  # Viterbi compares whole numbers, so that every back end breaks a tie alike.


@dataclass(frozen=True, eq=False)
class BestDerivations:
    """Each pair's best derivation, as steps: by pair, and then in preorder with children in the target's order.

    Attributes:
        log_weight: Each derivation's, or -inf for a pair that has none, and so no steps: [pairs].
        use: The step's place in `PairBatch.uses`: int64 [steps].
        parent: The step above it, or -1: int64 [steps].
        target_start: The first target word that the step covers: int64 [steps].
        target_end: The target word after the last: int64 [steps].
        links: Whether two words are linked: bool [pairs, longest source, longest target].
    """

    log_weight: Tensor
    use: Tensor
    parent: Tensor
    target_start: Tensor
    target_end: Tensor
    links: Tensor


class Posterior:
    """The distribution over each pair's derivations, under some weights. `Templates.posterior` makes one.

    Everything is on the weights' device, and has the dtype of `log_likelihood`, which alone has a gradient. The rest is
    worked out when it is first read. A pair with no derivation has marginals, links and an entropy of 0.
    """

    def __init__(self, pairs: PairBatch, table: TemplateTable, passes: InsideOutside) -> None:
        self._pairs, self._table, self._passes, self._log_likelihood = pairs, table, passes, passes.log_likelihood()

    @property
    def log_likelihood(self) -> Tensor:
        """What `PairBatch.log_likelihood` gives: [pairs]."""
        return self._log_likelihood

    @cached_property
    def marginals(self) -> Tensor:
        """The probability that its pair's derivation has each of `PairBatch.uses`: [uses]."""
        _, marginals = self._passes.expectations(torch.ones_like(self._passes.totals), False, True)
        assert marginals is not None
        return marginals.to(self._passes.dtype)

    @cached_property
    def entropy(self) -> Tensor:
        """The entropy of each pair's derivations, in nats: [pairs]."""
        passes = self._passes
        expected, pairs = torch.zeros_like(passes.totals), torch.arange(len(self._pairs), device=passes.device)
        for part, result in passes.results:
            uses = passes.tensor(result.uses)
            add_rows(expected, part.of_terms(pairs), torch.where(uses > 0, uses * passes.term_weights(part), 0.0))
        return (passes.totals - expected).clamp(min=0).to(passes.dtype)

    @property
    def _link_shape(self) -> tuple[int, int, int]:
        _, source, target = self._pairs._sizes.max(axis=0, initial=0).tolist()
        return len(self._pairs), source, target

    @cached_property
    def links(self) -> Tensor:
        """The probability that two words are linked: [pairs, longest source, longest target]."""
        passes, backend, (pairs, rows, columns) = self._passes, self._passes.execution.backend, self._link_shape

        def work(part: Bucket) -> tuple[Tensor, Tensor]:
            program, origin, links = link_program(
                backend.get(part.program), part.sites.spans.cpu().numpy(), self._table
            )
            weights = torch.cat([passes.term_weights(part), passes.zeros(1)])[passes.tensor(origin)]
            uses = passes.tensor(backend.posteriors(backend.put(program), backend.put(weights)).uses)
            term, pair, source, target = links.T
            return passes.tensor((part.places[pair] * rows + source) * columns + target), uses[passes.tensor(term)]

        found = passes.zeros(pairs * rows * columns)
        for _, (places, values) in each_batch(passes.buckets, work, passes.execution, "links"):
            add_rows(found, places, values)
        return found.view(pairs, rows, columns).to(passes.dtype)

    def _best_steps(self) -> tuple[ViterbiSteps, Tensor]:
        """The best derivations, with uses where they would have templates, and their log-weights."""
        passes, backend = self._passes, self._passes.execution.backend
        log_weight = torch.full_like(passes.totals, -torch.inf).masked_fill_(passes.totals > -torch.inf, 0.0)

        def work(part: Bucket) -> tuple[ViterbiSteps, Tensor]:
            weights, template = passes.term_weights(part), passes.tensor(part.program.template)
            terms = torch.arange(len(weights), dtype=torch.int32, device=passes.device).masked_fill_(template < 0, -1)
            program = part.program._replace(template=backend.put(terms))  # The kernel then names terms.
            found = backend.viterbi(program, backend.put((weights * _SCALE).round()))
            chosen = passes.tensor(found.steps[:, STEP_TEMPLATE].astype(np.int64))
            found.steps[:, STEP_TEMPLATE] = part.term_uses(passes.use_splits)[chosen].cpu().numpy() - 1
            return found, weights[chosen]

        parts = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, 4), np.int32))]
        for part, (found, weights) in each_batch(passes.buckets, work, passes.execution, "Viterbi"):
            add_rows(log_weight, passes.tensor(part.places[owners_of(found.splits)]), weights)
            parts.append((part.places, np.diff(found.splits), found.steps))
        return ViterbiSteps(*in_corpus_order(parts, ALONE)), log_weight

    @cached_property
    def best(self) -> BestDerivations:
        """Each pair's best derivation, with its links. Log-weights are compared to within 2 ** -24."""
        passes, ((splits, steps), log_weight) = self._passes, self._best_steps()
        use, parent, start, end = steps[:, [STEP_TEMPLATE, STEP_PARENT, STEP_START, STEP_END]].T.astype(np.int64)
        parent = np.where(parent < 0, -1, parent + splits[owners_of(splits)])
        templates = self._pairs.uses.template
        steps[:, STEP_TEMPLATE] = templates[torch.as_tensor(use, device=templates.device)].cpu().numpy()
        found = word_links(ViterbiSteps(splits, steps), self._table)
        places = owners_of(found.splits // 2), found.values[::2], found.values[1::2]
        links = torch.zeros(self._link_shape, dtype=torch.bool, device=passes.device)
        links[tuple(passes.tensor(index.astype(np.int64)) for index in places)] = True
        use, parent, start, end = map(passes.tensor, (use, parent, start, end))
        return BestDerivations(log_weight.to(passes.dtype), use, parent, start, end, links)
