"""The warp back end, which trusts its kernels only after they have matched torch's results on this device."""

import logging
import threading
from collections.abc import Callable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from tts_kernels.backend import last_line
from tts_kernels.jit import Array
from tts_kernels.layout import Posteriors, SpanProgram, ViterbiSteps
from tts_kernels.torch_backend.backend import TorchBackend
from tts_kernels.warp_backend import spans
from tts_kernels.warp_backend.kbest import RECORD_BYTES, records_a_node
from tts_kernels.warp_backend.launcher import Launcher

log = logging.getLogger("tts_torch")
_Result = TypeVar("_Result")
_SAMPLE = 4  # pairs


def _first_pairs(program: SpanProgram, weights: Tensor) -> tuple[SpanProgram, Tensor]:
    """A batch's first pairs, which are its quickest, as it is sorted by length."""
    pairs = min(_SAMPLE, len(program.lengths))
    charts = int(program.chart_splits[pairs])
    terms = int(program.term_splits[charts])
    ends = pairs, pairs + 1, charts, charts, charts + 1, terms, terms
    return SpanProgram(*(field[:end] for field, end in zip(program, ends))), weights[:terms]


class WarpBackend(TorchBackend):
    """Fused kernels, with torch's as the fallback. Decoding is fused whole, so the caller drives its kernels."""

    name = "warp"
    fuses_decoding = True

    def __init__(self, device: str) -> None:
        super().__init__(device)
        self.launcher = Launcher(device)
        self.failure: str | None = None
        self._checked: set[str] = set()
        self._resident: WeakKeyDictionary[object, dict[str, Any]] = WeakKeyDictionary()
        self._lock = threading.RLock()

    def resident(self, owner: object, name: str, arrays: Callable[[], Any]) -> Any:
        """Host arrays that go to the device once, and stay for as long as their owner lives."""
        with self._lock:
            known = self._resident.setdefault(owner, {})
            if name not in known:
                known[name] = self.put(arrays())
            return known[name]

    def guarded(
        self, job: str, agrees: Callable[[], bool], fused: Callable[[], _Result], plain: Callable[[], _Result]
    ) -> _Result:
        """The fused result, unless a kernel has failed or, on first use, differed from torch."""
        try:
            with self._lock:
                if self.failure is None and job not in self._checked:
                    if agrees():
                        self._checked.add(job)
                    else:
                        self.give_up(f"its {job} differs from torch's")
            if self.failure is None:
                return fused()
        except Exception as error:
            if self.is_out_of_memory(error) or self.is_out_of_memory(error.__context__ or error):
                raise
            self.give_up(f"its {job} failed ({last_line(error)})")
        return plain()

    def give_up(self, cause: str) -> None:
        with self._lock:
            if self.failure is None:
                self.failure = cause
                log.warning("warp on %s: %s; the torch back end takes over", self.device, cause)

    def chart_bytes(self, sides: Array) -> Array:
        return super().chart_bytes(sides) if self.failure else 8 * sides * (sides + 1) + 200

    def list_bytes(self, length: int) -> int:
        return super().list_bytes(length) + RECORD_BYTES * records_a_node(length)

    @property
    def pads_charts(self) -> bool:
        return self.failure is not None

    def posteriors(self, program: SpanProgram, log_weights: Tensor) -> Posteriors:
        plain = super().posteriors

        def agrees() -> bool:
            sample = _first_pairs(program, log_weights)
            ours, theirs = spans.posteriors(self.launcher, *sample), plain(*sample)
            likelihoods = torch.allclose(ours.log_likelihood, theirs.log_likelihood, 1e-9, 1e-9, equal_nan=True)
            return likelihoods and torch.allclose(ours.uses, theirs.uses, 1e-9, 1e-90, equal_nan=True)

        arguments = program, log_weights
        return self.guarded(
            "inside-outside", agrees, lambda: spans.posteriors(self.launcher, *arguments), lambda: plain(*arguments)
        )

    def viterbi(self, program: SpanProgram, scores: Tensor) -> ViterbiSteps:
        plain = super().viterbi

        def agrees() -> bool:
            sample = _first_pairs(program, scores)
            return all(map(np.array_equal, spans.viterbi(self.launcher, *sample), plain(*sample)))

        return self.guarded(
            "Viterbi", agrees, lambda: spans.viterbi(self.launcher, program, scores), lambda: plain(program, scores)
        )
