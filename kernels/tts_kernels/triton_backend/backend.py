"""The triton back end, which trusts a kernel only after it has matched the torch one on this device."""

import logging
import threading
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from tts_kernels.layout import NgramTable
from tts_kernels.torch_backend import ngram as plain_ngram
from tts_kernels.torch_backend import spans as plain_spans
from tts_kernels.torch_backend.backend import TorchBackend
from tts_kernels.triton_backend import ngram, spans

log = logging.getLogger("tts_torch")
_SAMPLE = 300  # More than one block, and not a whole number of them.


def _join_agrees(lm: NgramTable, *_: Tensor) -> bool:
    """Compare on junctions inside the table's own n-grams, which hit, and on others, which mostly miss."""
    states = torch.arange(_SAMPLE, device=lm.keys.device) * 7919 % (2 * len(lm.left_rows))
    keys = lm.keys[: 4 * _SAMPLE]
    keys = keys[keys >= 0]
    before = torch.cat([(keys & 0xFFFFFFFF) << 1 | 1, states])
    after = torch.cat([(keys >> 32) << 1 | 1, states.flip(0)])
    sample = (lm, before, before, after, after)
    return all(map(torch.equal, ngram.join(*sample), plain_ngram.join(*sample)))


def _multiply_agrees(x: Tensor, _a: Tensor, _y: Tensor, _b: Tensor, transposed: int) -> bool:
    size = spans.TILE + 3
    charts = (torch.arange(3 * size * size, device=x.device) % 11).to(x.dtype).view(3, size, size).triu()
    a = torch.arange(3, device=x.device)
    sample = (charts, a, charts, a.flip(0), transposed)
    return torch.equal(spans.multiply(*sample), plain_spans.multiply(*sample).triu())


class TritonBackend(TorchBackend):
    name = "triton"

    def __init__(self, device: str) -> None:
        super().__init__(device)
        self.failure: str | None = None
        self._checked: set[tuple[str, int]] = set()
        self._lock = threading.Lock()
        self.join = lambda lm, *states: self._run(
            ("join", lm.left_rows.shape[1]), _join_agrees, ngram.join, plain_ngram.join, lm, *states
        )
        self.multiply = lambda *operands: self._run(
            ("multiply", operands[-1]), _multiply_agrees, spans.multiply, plain_spans.multiply, *operands
        )

    def _run(
        self,
        variant: tuple[str, int],
        agrees: Callable[..., bool],
        fused: Callable[..., Any],
        plain: Callable[..., Any],
        *arguments: Any,
    ) -> Any:
        with self._lock:  # Also keeps two threads from compiling, or interpreting, at once.
            if self.failure is None:
                try:
                    if variant in self._checked or agrees(*arguments):
                        self._checked.add(variant)
                        return fused(*arguments)
                    self.failure = f"the {variant[0]} kernel differs from torch's result"
                except Exception as error:
                    if self.is_out_of_memory(error):
                        raise
                    cause = (str(error).strip().splitlines() or [type(error).__name__])[-1]
                    self.failure = f"the {variant[0]} kernel failed ({cause})"
                log.warning("triton on %s: %s; the torch back end takes over", self.device, self.failure)
        return plain(*arguments)
