"""The log-likelihood of compiled pairs, as a differentiable function of templates' log-weights and uses' scores."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from tts_kernels.jit import Array
from tts_kernels.layout import Posteriors
from tts_kernels.torch_backend.spans import add_rows
from tts_torch.em.buckets import Bucket, each_batch
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.execution import Execution


def result_dtype(*given: Tensor) -> torch.dtype:
    """The widest of some tensors' dtypes, and at least float32 under autocast, as for torch's own losses."""
    kind, dtypes = given[0].device.type, {tensor.dtype for tensor in given}
    if len(dtypes) > 1 or (torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind)):
        dtypes.add(torch.float32)
    return max(dtypes, key=lambda dtype: dtype.itemsize)


class Scores(NamedTuple):
    """What a script gives, under its arguments' names. A use's log-weight is the sum, and one of them may be None."""

    log_weights: Tensor | None  # [T]
    scores: Tensor | None  # [uses]

    @property
    def tensors(self) -> list[Tensor]:
        return [tensor for tensor in self if tensor is not None]

    @property
    def device(self) -> torch.device:
        first, *others = (tensor.device for tensor in self.tensors)
        if others and others != [first]:
            raise TtsError(f"log_weights is on {first} and scores on {others[0]}: put them on one device")
        return first


def _padded(values: Tensor, name: str) -> Tensor:
    """The values in float64, after a 0 for the terms that have none. NaN and +inf are refused."""
    padded = values.new_zeros(len(values) + 1, dtype=torch.float64)
    padded[1:] = values.detach()
    if not padded.max() < torch.inf:
        row = int((~(padded < torch.inf)).nonzero()[0])
        raise TtsError(f"{name}[{row - 1}] is {float(padded[row])}, but it must be finite, or -inf for a weight of 0")
    return padded


class InsideOutside:
    """The inside and outside passes over a script's pairs, which keep the expected uses of every term."""

    def __init__(self, buckets: Sequence[Bucket], use_splits: Array, given: Scores, execution: Execution) -> None:
        self.buckets, self.execution, self.dtype = buckets, execution, result_dtype(*given.tensors)
        self._given, self._host_splits = given, use_splits

    def log_likelihood(self) -> Tensor:
        """Run the passes, once. The result is a copy, which the caller may change in place."""
        given, self._given = self._given, Scores(None, None)  # The graph will hold this object, and not the reverse.
        return _LogLikelihood.apply(*given, self).to(self.dtype, copy=True)

    def run(self, given: Scores) -> Tensor:
        """Run the passes on plain tensors, and return the log-likelihoods: float64 [pairs]."""
        self.device, kernel = given.device, self.execution.backend.posteriors
        self.use_splits = self.tensor(self._host_splits)
        named = zip(given, Scores._fields)
        self._weights, self._scores = (None if values is None else _padded(values, name) for values, name in named)

        def work(part: Bucket) -> Posteriors:
            return kernel(part.program, self.execution.backend.put(self.term_weights(part)))

        self.results = list(each_batch(self.buckets, work, self.execution, "inside-outside"))
        self.totals = self.zeros(len(self.use_splits) - 1)
        for part, result in self.results:
            self.totals[self.tensor(part.places)] = self.tensor(result.log_likelihood)
        return self.totals.clone()

    def tensor(self, array: Any) -> Tensor:
        return torch.as_tensor(array, device=self.device)

    def zeros(self, *shape: int) -> Tensor:
        return torch.zeros(shape, dtype=torch.float64, device=self.device)

    def _term_templates(self, part: Bucket) -> Tensor:
        return self.tensor(part.program.template).long() + 1

    def term_weights(self, part: Bucket) -> Tensor:
        """The log-weight of each term of a batch: float64 [U]."""
        found = []
        if self._weights is not None:
            found.append(self._weights.index_select(0, self._term_templates(part)))
        if self._scores is not None:
            found.append(self._scores.index_select(0, part.term_uses(self.use_splits)))
        return sum(found[1:], found[0])

    def expectations(self, shares: Tensor, of_templates: bool, of_uses: bool) -> list[Tensor | None]:
        """The expected counts of templates and of uses, if wanted, with each pair's multiplied by its share."""
        sizes = len(self._weights) if self._weights is not None else 1, int(self._host_splits[-1]) + 1
        counts, marginals = (shares.new_zeros(size) if on else None for size, on in zip(sizes, (of_templates, of_uses)))
        shares = torch.where(self.totals > -torch.inf, shares, 0.0)
        for part, result in self.results:
            expected = part.of_terms(shares) * self.tensor(result.uses)
            if counts is not None:
                add_rows(counts, self._term_templates(part), expected)
            if marginals is not None:
                add_rows(marginals, part.term_uses(self.use_splits), expected)
        return [None if sums is None else sums[1:] for sums in (counts, marginals)]


class _LogLikelihood(torch.autograd.Function):
    @staticmethod
    def forward(log_weights: Tensor | None, scores: Tensor | None, passes: InsideOutside) -> Tensor:
        return passes.run(Scores(log_weights, scores))

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        context.passes = inputs[-1]
        context.save_for_backward(output)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        found = context.passes.expectations(gradient, *context.needs_input_grad[:2])
        if torch.is_grad_enabled():
            found = [None if one is None else _LastDerivative.apply(one, *context.saved_tensors) for one in found]
        return *found, None


class _LastDerivative(torch.autograd.Function):
    """Ties a gradient to the log-likelihood, so that autograd cannot take it for a constant."""

    generate_vmap_rule = True

    @staticmethod
    def forward(gradient: Tensor, log_likelihood: Tensor) -> Tensor:
        return gradient.clone()

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        pass

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        raise TtsError("log_likelihood has no second derivative: detach its gradient, or take finite differences")
