"""The warp back end, which trusts its kernels only after they have matched torch's results on this device."""

import logging
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from tts_kernels.backend import LOST_DEVICES, Backend, last_line
from tts_kernels.jit import Array
from tts_kernels.layout import Posteriors, SpanProgram, ViterbiSteps
from tts_kernels.numba_backend.backend import NumbaBackend
from tts_kernels.torch_backend.backend import TorchBackend
from tts_kernels.warp_backend import spans
from tts_kernels.warp_backend.first_use import sample_pairs
from tts_kernels.warp_backend.kbest import RECORD_BYTES, records_a_node
from tts_kernels.warp_backend.launcher import Launcher

log = logging.getLogger("tts_torch")
_Result = TypeVar("_Result")


class WarpBackend(TorchBackend):
    """Fused kernels. Decoding is fused whole, so the caller drives its kernels.

    If a kernel fails, torch takes over on the same device. If the device has failed with it, numba takes over, and
    this back end's device is the CPU from then on.
    """

    name = "warp"
    fuses_decoding = True

    def __init__(self, device: str) -> None:
        super().__init__(device)
        self.launcher = Launcher(device)
        self.failure: str | None = None
        self.fallback: Backend = TorchBackend(device)
        self._checked: set[Hashable] = set()
        self._resident: WeakKeyDictionary[object, dict[str, Any]] = WeakKeyDictionary()
        self.lock = threading.RLock()

    def resident(self, owner: object, name: str, arrays: Callable[[], Any]) -> Any:
        """Host arrays that go to the device once, and stay for as long as their owner lives."""
        with self.lock:
            known = self._resident.setdefault(owner, {})
            if name not in known:
                known[name] = self.put(arrays())
            return known[name]

    def guarded(
        self,
        job: str,
        *,
        path: Hashable = None,
        agrees: Callable[[], bool],
        fused: Callable[[], _Result],
        plain: Callable[[], _Result],
    ) -> _Result:
        """The fused result, unless a kernel has failed or differed from torch. Each `path` of a job is checked once."""
        try:
            with self.lock:
                if self.failure is None and (job, path) not in self._checked:
                    if agrees():
                        self._checked.add((job, path))
                    else:
                        self.give_up(f"its {job} differs from torch's")
            if self.failure is None:
                return fused()
        except Exception as error:
            if self.is_out_of_memory(error) or self.is_out_of_memory(error.__context__ or error):
                raise
            self.give_up(f"its {job} failed ({last_line(error)})")
        return self.surviving(plain)

    def give_up(self, cause: str) -> None:
        with self.lock:
            if not self._is_lost(cause) and self.failure is None:
                self.failure = cause
                log.warning("warp on %s: %s; the torch back end takes over", self.device, cause)

    def _is_lost(self, cause: str) -> bool:
        """Probe the device after an error, and move to the CPU if it is dead, as it is after an illegal address."""
        with self.lock:
            if self.device != "cpu":
                try:
                    torch.cuda.synchronize(self.device)
                except RuntimeError:
                    log.warning("warp on %s: %s; the GPU is lost, so numba takes over on the CPU", self.device, cause)
                    self.failure = LOST_DEVICES[self.device] = cause
                    self.device, self.fallback = "cpu", NumbaBackend()
            return self.device != self.launcher.device

    def surviving(self, job: Callable[[], _Result], again: Callable[[], _Result] | None = None) -> _Result:
        try:
            return job()
        except RuntimeError as error:
            if not self._is_lost(last_line(error)):
                raise
        return (again or job)()

    def chart_bytes(self, sides: Array) -> Array:
        return super().chart_bytes(sides) if self.failure else 8 * sides * (sides + 1) + 200

    def list_bytes(self, length: int) -> int:
        return super().list_bytes(length) + RECORD_BYTES * records_a_node(length)

    @property
    def pads_charts(self) -> bool:
        return self.failure is not None

    def _on_samples(self) -> list[tuple[SpanProgram, Tensor]]:
        program, weights = sample_pairs()
        return [(self.put(program), torch.as_tensor(one, device=self.device)) for one in weights]

    def _plain_posteriors(self, program: SpanProgram, log_weights: Tensor) -> Posteriors:
        return self.put(self.fallback.posteriors(self.fallback.put(program), self.fallback.put(log_weights)))

    def _plain_viterbi(self, program: SpanProgram, scores: Tensor) -> ViterbiSteps:
        return self.fallback.viterbi(self.fallback.put(program), self.fallback.put(scores))

    def posteriors(self, program: SpanProgram, log_weights: Tensor) -> Posteriors:
        def agrees_on(*sample: Any) -> bool:
            ours, theirs = spans.posteriors(self.launcher, *sample), self._plain_posteriors(*sample)
            likelihoods = torch.allclose(ours.log_likelihood, theirs.log_likelihood, 1e-9, 1e-9)
            return likelihoods and torch.allclose(ours.uses, theirs.uses, 1e-9, 1e-90)

        return self.guarded(
            "inside-outside",
            agrees=lambda: all(agrees_on(*sample) for sample in self._on_samples()),
            fused=lambda: spans.posteriors(self.launcher, program, log_weights),
            plain=lambda: self._plain_posteriors(program, log_weights),
        )

    def viterbi(self, program: SpanProgram, scores: Tensor) -> ViterbiSteps:
        def agrees_on(*sample: Any) -> bool:
            return all(map(np.array_equal, spans.viterbi(self.launcher, *sample), self._plain_viterbi(*sample)))

        return self.guarded(
            "Viterbi",
            agrees=lambda: agrees_on(*self._on_samples()[0]),
            fused=lambda: spans.viterbi(self.launcher, program, scores),
            plain=lambda: self._plain_viterbi(program, scores),
        )
