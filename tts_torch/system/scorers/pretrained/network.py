"""The log-probabilities that a pretrained network gives to candidates."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from itertools import accumulate
from typing import Any
from unittest.mock import patch

import torch
from torch import Tensor

from tts_torch.runtime.progress import log
from tts_torch.system.scorers.neural.prefixes import full_precision
from tts_torch.system.scorers.pretrained.prompts import Case, Subwords
from tts_torch.system.scorers.pretrained.tries import Forest, Trie, batches_of, padded, tries_of

LONGEST = 512  # subwords that a network reads in one row, unless it has fewer positions
_LIMITS = ("max_position_embeddings", "n_positions")
_WINDOWS = ("sliding_window", "window_size", "attention_chunk_size")
_BATCH_LOGITS = {"cpu": 1 << 24, "cuda": 1 << 28}
_UNSCORED = -100  # the library's label for padding


class Network:
    """A translation model or a causal language model from `transformers`, on its device. It serves one thread."""

    def __init__(self, model: Any, trial: Case) -> None:
        """Take a model in eval mode. `trial` is a case whose candidates differ, to try the tries on."""
        self._model, self._trial = model, trial
        self._config, self._is_causal = model.config.get_text_config(), not model.config.is_encoder_decoder
        self._longest = min(LONGEST, *(getattr(self._config, name, None) or LONGEST for name in _LIMITS))
        self._most_nodes = min(self._longest, *(getattr(self._config, name, None) or LONGEST for name in _WINDOWS))

    def _length(self, case: Case) -> int:
        longest = max(map(len, case.candidates))
        return len(case.context) + longest if self._is_causal else max(len(case.context), longest)

    def can_read(self, case: Case) -> bool:
        return self._length(case) <= self._longest

    def log_probabilities(self, cases: Sequence[Case]) -> list[list[float]]:
        """Score each case's candidates, in natural logarithms."""
        with full_precision(self._model.device):
            shares = [self._reads_tries and self._length(case) <= self._most_nodes for case in cases]
            found = iter(self._by_tries([case for case, is_shared in zip(cases, shares) if is_shared]))
            return [next(found) if is_shared else self.plainly(case) for case, is_shared in zip(cases, shares)]

    def plainly(self, case: Case) -> list[float]:
        """Score one case as a padded batch, with a row for each candidate."""
        model, (context, candidates) = self._model, case
        labels = padded(candidates, _UNSCORED, model.device)
        contexts = padded([context] * len(candidates), 0, model.device)
        if self._is_causal:
            logits = model(torch.cat([contexts, labels.clamp(min=0)], 1), use_cache=False).logits
            logits = logits[:, len(context) - 1 : -1]
        else:
            logits = model(contexts, labels=labels, use_cache=False).logits
        losses = torch.nn.functional.cross_entropy(logits.flatten(0, 1), labels.flatten(), reduction="none")
        return (-losses.view_as(labels).double().sum(1)).tolist()

    @cached_property
    def _reads_tries(self) -> bool:
        """Whether tries give the plain values. They need a network that takes our mask and our positions."""
        try:
            ours, plain = torch.tensor(self._by_tries([self._trial])[0]), torch.tensor(self.plainly(self._trial))
            if torch.allclose(ours, plain, rtol=1e-5, atol=1e-4):
                return True
        except (AttributeError, IndexError, RuntimeError, TypeError, ValueError):
            pass
        log.info("a %s network cannot share prefixes, so it scores more slowly", self._config.model_type)
        return False

    def _by_tries(self, cases: Sequence[Case]) -> list[list[float]]:
        device, firsts = self._model.device, list(accumulate((len(case.candidates) for case in cases), initial=0))
        tries: list[Trie] = []
        for number, (context, candidates) in enumerate(cases):
            start = context if self._is_causal else self._start
            tries += tries_of(number, start, dict(enumerate(candidates, firsts[number])), self._most_nodes)
        totals = torch.zeros(firsts[-1], dtype=torch.float64, device=device)
        for batch in batches_of(tries, _BATCH_LOGITS[device.type] // self._config.vocab_size):
            forest = Forest.of(batch, device)
            logits = self._logits(forest, [cases[trie.case].context for trie in batch]).flatten(0, 1)
            candidate, node, subword = forest.guesses.T
            totals.index_add_(0, candidate, (logits[node, subword] - _log_sums(logits)[node]).double())
        return [part.tolist() for part in totals.cpu().split([len(case.candidates) for case in cases])]

    def _logits(self, forest: Forest, contexts: Sequence[Subwords]) -> Tensor:
        """Read the tries: float32 [B, N, subwords]. The encoder reads each trie's source once."""
        model = self._model
        if self._is_causal:
            return model(
                forest.subwords, attention_mask=forest.mask, position_ids=forest.depths, use_cache=False
            ).logits
        sources = padded(contexts, model.config.pad_token_id or 0, model.device)
        is_real = padded([[1] * len(context) for context in contexts], 0, model.device)
        with self._positions_set_to(forest.depths):
            tries = {"decoder_input_ids": forest.subwords, "decoder_attention_mask": forest.mask}
            return model(sources, is_real, **tries, use_cache=False).logits

    @cached_property
    def _start(self) -> Subwords:
        """What the decoder reads first."""
        model = self._model
        if not hasattr(model, "prepare_decoder_input_ids_from_labels"):
            return (model.config.decoder_start_token_id,)
        labels = padded(self._trial.candidates[:1], 0, model.device)
        return (int(model.prepare_decoder_input_ids_from_labels(labels=labels)[0, 0]),)

    @cached_property
    def _position_vectors(self) -> Tensor:
        """What the decoder adds at each position, as seen in one plain pass: float32 [positions, width]."""
        decoder, seen = self._model.get_decoder(), []
        row = torch.full((1, self._longest), self._trial.candidates[0][0], device=self._model.device)
        with decoder.embed_positions.register_forward_hook(lambda *call: seen.append(call[-1])):
            decoder(row, use_cache=False)
        return seen[0].reshape(self._longest, -1)

    @contextmanager
    def _positions_set_to(self, depths: Tensor) -> Iterator[None]:
        """Make the decoder take each node's depth, int64 [B, N], for its position. It has no argument for that."""
        decoder, deepest = self._model.get_decoder(), int(depths.max()) + 1
        with ExitStack() as patches:
            if hasattr(decoder, "embed_positions"):
                vectors = self._position_vectors[depths]
                patches.enter_context(patch.object(decoder.embed_positions, "forward", lambda *_, **__: vectors))
            for part in decoder.modules():
                if getattr(part, "has_relative_attention_bias", False):  # T5's, by the distance between two positions
                    table = part.compute_bias(deepest, deepest)[0]
                    bias = table[:, depths[:, :, None], depths[:, None, :]].transpose(0, 1)
                    patches.enter_context(patch.object(part, "compute_bias", lambda *_, bias=bias, **__: bias))
            yield


def _log_sums(logits: Tensor) -> Tensor:
    """Each row's log-sum-exp: float32 [rows]. A few rows at a time stay in a CPU's cache."""
    return torch.cat([rows.logsumexp(1) for rows in logits.split(16 if logits.is_cpu else len(logits))])
