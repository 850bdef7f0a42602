"""Running Warp kernels on torch's tensors and torch's stream. Torch owns all the memory."""

import atexit
import copy
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, Self

import numpy as np
import torch
import warp as wp
from torch import Tensor

from tts_kernels.jit import Array
from tts_kernels.native_output import STANDARD_ERROR, diverted
from tts_kernels.warp_backend.native import checks_indices

THREAD_LANES = 32  # on a GPU, in a kernel whose threads work alone
_ALIGNMENT = 16
_MOST_ELEMENTS = (1 << 31) - 1  # Kernels index with 32 bits.
_CRAMPING = 64
_LAUNCHING = threading.Lock()  # On the CPU, all blocks use one copy of shared memory.


@contextmanager
def _configured() -> Iterator[None]:
    """Apply our settings for a while, as Warp's are global and the caller may use it too. It logs to stdout."""
    with _LAUNCHING:
        before, wp.config.log_level = wp.config.log_level, wp.LOG_ERROR
        try:
            yield
        finally:
            wp.config.log_level = before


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
    def __init__(self, device: str) -> None:
        self.device, self._on_gpu, self._is_cramped = device, device != "cpu", False
        self._warp_streams: dict[int, Any] = {}
        self._idle_streams: list[Any] = []
        # On a CPU it would warn that there is no CUDA driver.
        with _configured(), nullcontext() if self._on_gpu else diverted(STANDARD_ERROR, None):
            _start_warp()
        if self._on_gpu and not wp.is_cuda_available():
            raise RuntimeError("Warp finds no CUDA driver that is new enough for it")
        self._place = wp.get_device(device)

    def cramped(self) -> Self:
        """Make a launcher with far too little room, so that a small job overflows its pools and shared memory."""
        other = copy.copy(self)
        other._is_cramped = True
        return other

    def room(self, wanted: int) -> int:
        """The first size of something that a kernel can outgrow."""
        return max(wanted // _CRAMPING, 1) if self._is_cramped else wanted

    @contextmanager
    def on_own_stream(self) -> Iterator[None]:
        """Queue work on a stream that no other batch is using. Other streams may read it once the host has waited."""
        if not self._on_gpu:
            yield
            return
        try:  # Torch keeps freed memory for the stream that had it, so streams are used again.
            stream = self._idle_streams.pop()
        except IndexError:
            stream = torch.cuda.Stream(self.device)
        try:
            with torch.cuda.stream(stream):
                yield
        finally:
            self._idle_streams.append(stream)

    def wait(self) -> None:
        """Wait for the work on the current stream."""
        if self._on_gpu:
            torch.cuda.current_stream(self.device).synchronize()

    def empty(self, count: int, kind: Any) -> Tensor:
        """Room for `count` values of a torch dtype, or of a Warp struct or vector."""
        if count > _MOST_ELEMENTS:
            raise MemoryError
        shape, dtype = (count,), kind
        if not isinstance(kind, torch.dtype):
            shape, dtype = (count * wp.types.type_size_in_bytes(kind) // 4,), torch.int32
        return torch.empty(shape, dtype=dtype, device=self.device)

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
        """Bring arrays to the host. This is the only place where a batch waits for the device."""
        copies = [tensor.to("cpu", non_blocking=True) for tensor in tensors]
        self.wait()
        return [one.numpy().copy() for one in copies]  # Pinned memory is too scarce to keep.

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

    def _warp_stream(self) -> Any:
        stream = torch.cuda.current_stream(self.device)
        if stream.cuda_stream not in self._warp_streams:
            self._warp_streams[stream.cuda_stream] = wp.stream_from_torch(stream)
        return self._warp_streams[stream.cuda_stream]

    def _start(self, kernel: Any, shape: Sequence[int], lanes: int, inputs: Sequence[Any]) -> None:
        """Start a kernel. On the CPU every block has one lane."""
        if not self._on_gpu:
            wp.launch(kernel, [shape[0], 1][: len(shape)], inputs, device=self._place, block_dim=1)
            return
        wp.launch(kernel, shape, inputs, device=self._place, stream=self._warp_stream(), block_dim=lanes)
        if checks_indices():
            try:
                self.wait()
            except RuntimeError as error:
                raise RuntimeError(f"the kernel {kernel.key} stopped, with its indices checked") from error

    def _launch(self, kernel: Any, shape: Sequence[int], lanes: int, arguments: Sequence[Any]) -> None:
        if shape[0] == 0:
            return
        inputs = [self._converted(wanted.type, value) for wanted, value in zip(kernel.adj.args, arguments, strict=True)]
        with _configured():
            self._start(kernel, shape, lanes, inputs)

    def threads(self, kernel: Any, count: int, *arguments: Any, lanes: int = THREAD_LANES) -> None:
        """Launch a kernel whose threads work alone, with `lanes` of them in a block."""
        self._launch(kernel, [count], lanes, arguments)

    def blocks(self, kernel: Any, count: int, lanes: int, *arguments: Any) -> None:
        """Launch a kernel whose lanes work together."""
        self._launch(kernel, [count, lanes], lanes, arguments)


def row_splits(sizes: Tensor) -> Tensor:
    """Sizes [..., N] as splits, int64 [..., N + 1]."""
    return torch.nn.functional.pad(sizes.cumsum(-1), (1, 0))
