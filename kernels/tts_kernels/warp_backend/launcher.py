"""Running Warp kernels on torch's tensors and torch's stream. Torch owns all the memory."""

import atexit
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, NamedTuple

import numpy as np
import torch
import warp as wp
from torch import Tensor

from tts_kernels.jit import Array
from tts_kernels.native_output import STANDARD_ERROR, diverted
from tts_kernels.warp_backend.native import Schedule

THREAD_LANES = 32  # on a GPU, in a kernel whose threads work alone
_ALIGNMENT = 16
_MOST_ELEMENTS = (1 << 31) - 1  # Kernels index with 32 bits.
_POISON = 0x6B
_LAUNCHING = threading.Lock()  # On the CPU, all blocks use one copy of shared memory.


class Disorder(NamedTuple):
    """For tests on the CPU: how to run a block so that a fault in it shows. Fresh memory is poisoned too."""

    lanes: int
    stride: int = 1
    shift: int = 0
    skipped: int = 0


@contextmanager
def _configured() -> Iterator[None]:
    """Apply our settings for a while, as Warp's are global and the caller may use it too. It logs to stdout."""
    with _LAUNCHING:
        before = wp.config.enable_cpu_blocks, wp.config.log_level
        wp.config.enable_cpu_blocks, wp.config.log_level = True, wp.LOG_ERROR
        try:
            yield
        finally:
            wp.config.enable_cpu_blocks, wp.config.log_level = before


def _start_warp() -> None:
    """Start Warp, with a cache for this process alone if its own cannot be written."""
    with suppress(OSError):
        wp.init()
        if os.access(wp.config.kernel_cache_dir, os.W_OK):
            return
    wp.config.kernel_cache_dir = tempfile.mkdtemp(prefix="tts-torch-warp-")
    atexit.register(shutil.rmtree, wp.config.kernel_cache_dir, ignore_errors=True)
    wp.init()


class Launcher:
    def __init__(self, device: str, disorder: Disorder | None = None) -> None:
        self.device, self._disorder, self._on_gpu = device, disorder, device != "cpu"
        self._streams: dict[int, Any] = {}
        # On a CPU it would warn that there is no CUDA driver.
        with _configured(), nullcontext() if self._on_gpu else diverted(STANDARD_ERROR, None):
            _start_warp()
        if self._on_gpu and not wp.is_cuda_available():
            raise RuntimeError("Warp finds no CUDA driver that is new enough for it")
        self._place = wp.get_device(device)

    def empty(self, count: int, kind: Any) -> Tensor:
        """Room for `count` values of a torch dtype, or of a Warp struct or vector."""
        if count > _MOST_ELEMENTS:
            raise MemoryError
        shape, dtype = (count,), kind
        if not isinstance(kind, torch.dtype):
            shape, dtype = (count * wp.types.type_size_in_bytes(kind) // 4,), torch.int32
        tensor = torch.empty(shape, dtype=dtype, device=self.device)
        if self._disorder:
            tensor.view(torch.uint8).fill_(_POISON)
        return tensor

    def full(self, count: int, value: float, dtype: torch.dtype) -> Tensor:
        return self.empty(count, dtype).fill_(value)

    def upload(self, *arrays: Array) -> list[Any]:
        """A batch's arrays, in one copy that the host does not wait for."""
        ends = np.cumsum([-(-array.nbytes // _ALIGNMENT) * _ALIGNMENT for array in arrays]).tolist()
        staged = torch.empty(ends[-1], dtype=torch.uint8, device="cpu", pin_memory=self._on_gpu)
        places = [slice(start, start + array.nbytes) for start, array in zip([0, *ends], arrays)]
        for place, array in zip(places, arrays):
            staged.numpy()[place].view(array.dtype)[:] = array.reshape(-1)
        packed = staged.to(self.device, non_blocking=True)
        return [packed[place].view(getattr(torch, array.dtype.name)) for place, array in zip(places, arrays)]

    def download(self, *tensors: Any) -> list[Array]:
        """Bring arrays to the host. This is the only place where the host waits for the device."""
        copies = [tensor.to("cpu", non_blocking=True) for tensor in tensors]
        if self._on_gpu:
            torch.cuda.current_stream(self.device).synchronize()
        return [copy.numpy().copy() for copy in copies]  # Pinned memory is too scarce to keep.

    def _converted(self, kind: Any, value: Any) -> Any:
        if not isinstance(value, Tensor):
            return self.struct(kind, value) if isinstance(value, tuple) else value
        scalar = wp.types.type_is_scalar(kind.dtype) or kind.dtype is wp.bool
        if not value.is_contiguous() or (scalar and wp.dtype_from_torch(value.dtype) is not kind.dtype):
            raise TypeError(f"a kernel wants a contiguous array of {kind.dtype}, not this one of {value.dtype}")
        count = value.nbytes // wp.types.type_size_in_bytes(kind.dtype)
        if count > _MOST_ELEMENTS:
            raise MemoryError
        array = wp.array(ptr=value.data_ptr(), dtype=kind.dtype, shape=(count,), device=self._place)
        array.tensor = value  # Keeps the memory alive.
        return array

    def struct(self, kind: Any, source: Any = None, **fields: Any) -> Any:
        """A kernel's struct, from keywords and from the fields of a named tuple. Tensors are flattened, not copied."""
        made = kind()
        for name, field in kind.vars.items():
            value = fields[name] if name in fields else getattr(source, name.removesuffix("_"))
            setattr(made, name, self._converted(field.type, value))
        return made

    def _stream(self) -> Any:
        if not self._on_gpu:
            return None
        stream = torch.cuda.current_stream(self.device)
        if stream.cuda_stream not in self._streams:
            self._streams[stream.cuda_stream] = wp.stream_from_torch(stream)
        return self._streams[stream.cuda_stream]

    def _launch(self, kernel: Any, shape: Sequence[int], lanes: int, arguments: Sequence[Any]) -> None:
        if shape[0] == 0:
            return
        schedule, disorder = Schedule(), self._disorder or Disorder(lanes)
        schedule.count, (_, schedule.stride, schedule.shift, schedule.skipped) = shape[0], disorder
        parameters = kernel.adj.args[1:]
        inputs = [self._converted(wanted.type, value) for wanted, value in zip(parameters, arguments, strict=True)]
        with _configured():
            wp.launch(kernel, shape, [schedule, *inputs], device=self._place, stream=self._stream(), block_dim=lanes)

    def threads(self, kernel: Any, count: int, *arguments: Any) -> None:
        """Launch a kernel whose threads work alone."""
        self._launch(kernel, [count], THREAD_LANES if self._on_gpu else 1, arguments)

    def blocks(self, kernel: Any, count: int, lanes: int, *arguments: Any) -> None:
        """Launch a kernel whose lanes work together. One lane is the quickest on a CPU."""
        if not self._on_gpu:
            lanes = self._disorder.lanes if self._disorder else 1
        self._launch(kernel, [count, lanes], lanes, arguments)


def row_splits(sizes: Tensor) -> Tensor:
    """Sizes [..., N] as splits, int64 [..., N + 1]."""
    return torch.nn.functional.pad(sizes.cumsum(-1), (1, 0))
