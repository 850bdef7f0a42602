"""A mock of one GPU, for the Python that runs only where there is one.

Its tensors are on the host, but say that they are on `cuda:0`, and refuse what CUDA's would refuse. Warp's kernels run
in their CPU build. Work is done at once, but it is an error to use its result from another stream before a wait.
"""

import threading
from contextlib import contextmanager, nullcontext

import numpy as np
import torch
import warp as wp
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

from tests.kernels.warp_jobs import tensors_behind
from tts_kernels.backend import LOST_DEVICES
from tts_kernels.warp_backend.backend import WarpBackend
from tts_kernels.warp_backend.launcher import Launcher
from tts_torch.runtime import devices

ILLEGAL_ADDRESS = (
    "CUDA error: an illegal memory access was encountered\n"
    "CUDA kernel errors might be asynchronously reported at some other API call.\n"
    "Compile with `TORCH_USE_CUDA_DSA` to enable device-side assertions.\n"
)
_COPIES = "to", "cpu", "as_tensor", "asarray", "tensor"


class DeviceTensor(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl


def _on_device(value):
    return value.as_subclass(DeviceTensor) if type(value) is torch.Tensor else value


def _names_cuda(value):
    return isinstance(value, str | torch.device) and str(value).startswith("cuda")


def _storages(tensors):
    with torch._C.DisableTorchFunction():
        return {one.untyped_storage().data_ptr() for one in tensors if one.numel()}


class Stream:
    def __init__(self, gpu):
        self.cuda_stream, self.queued, self.finished, self._gpu = len(gpu.streams), 0, 0, gpu
        gpu.streams.append(self)

    def synchronize(self):
        self._gpu.answer()
        self.finished = self.queued


class _Tensors(TorchFunctionMode):
    def __init__(self, gpu):
        super().__init__()
        self._gpu = gpu

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = getattr(function, "__name__", ""), dict(kwargs or {})
        leaves = tree_leaves((args, kwargs))
        own = [leaf for leaf in leaves if isinstance(leaf, DeviceTensor)]
        if name == "__get__" and own:
            return torch.device("cuda:0") if function.__self__ is torch.Tensor.device else _on_device(function(*args))
        kwargs.pop("pin_memory", None)
        places = [leaf for leaf in args[1:] if name == "to" and isinstance(leaf, str | torch.device)]
        place = "cpu" if name == "cpu" else kwargs.get("device") or next(iter(places), None)
        if function is torch.device or not (own or _names_cuda(place)):
            return function(*args, **kwargs)

        self._gpu.answer()
        if place is None:
            self._check_mixing(name, args, leaves)
        args, kwargs = tree_map(lambda leaf: "cpu" if _names_cuda(leaf) else leaf, (args, kwargs))
        result = function(*args, **kwargs)
        crosses = place is not None and name in _COPIES and bool(own) != _names_cuda(place)
        if crosses:
            result = result.as_subclass(torch.Tensor).clone()
        if name != "copy_" and (place is None or _names_cuda(place)):
            result = tree_map(_on_device, result)
        made = [leaf for leaf in tree_leaves(result) if isinstance(leaf, DeviceTensor)]
        self._gpu.queue(own, made)
        if crosses and not kwargs.get("non_blocking"):
            self._gpu.current_stream().synchronize()
        return result

    @staticmethod
    def _check_mixing(name, args, leaves):
        if name in ("numpy", "__array__"):
            raise TypeError("can't convert cuda:0 device type tensor to numpy")
        may_be_on_host = name == "copy_" or (name in ("__getitem__", "__setitem__") and type(args[0]) is DeviceTensor)
        is_mixed = any((type(leaf) is torch.Tensor and leaf.dim()) or isinstance(leaf, np.ndarray) for leaf in leaves)
        if is_mixed and not may_be_on_host:
            raise RuntimeError(f"{name}: expected all tensors to be on the same device")


class MockGpu:
    """Use it as `with gpu.tensors():`. After the kernel `faults_in` is launched, every call to the device fails."""

    def __init__(self, monkeypatch):
        self.streams, self.launches, self.faults_in, self.is_dead = [], [], None, False
        self._default, self._local, self._makers = Stream(self), threading.local(), {}
        self._cpu, self._launch = Launcher("cpu")._place, wp.launch
        for name, function in {
            "device_count": lambda: 1,
            "is_initialized": lambda: False,
            "memory_reserved": lambda _: 0,
            "memory_allocated": lambda _: 0,
            "mem_get_info": lambda _: self.answer() or (24 << 30, 24 << 30),
            "empty_cache": self.answer,
            "synchronize": lambda _: [stream.synchronize() for stream in self.streams],
            "Stream": lambda _: Stream(self),
            "stream": self._on_stream,
            "current_stream": self.current_stream,
        }.items():
            monkeypatch.setattr(torch.cuda, name, function)
        for name, function in {
            "is_cuda_available": lambda: True,
            "get_device": lambda _=None: self._cpu,
            "stream_from_torch": lambda stream: stream,
            "launch": self._launched,
        }.items():
            monkeypatch.setattr(wp, name, function)
        self.backend, others = WarpBackend("cuda:0"), devices._warp_on
        monkeypatch.setattr(devices, "gpu_obstacle", lambda _: None)
        monkeypatch.setattr(devices, "_warp_on", lambda place: others(place) if place == "cpu" else self.backend)
        monkeypatch.setitem(LOST_DEVICES, "cuda:0", "")  # So that the test's end takes the entry away.
        del LOST_DEVICES["cuda:0"]

    def tensors(self):
        return nullcontext() if torch._C._len_torch_function_stack() else _Tensors(self)

    def answer(self):
        if self.is_dead:
            raise torch.AcceleratorError(ILLEGAL_ADDRESS)

    def current_stream(self, _=None):
        return getattr(self._local, "stream", self._default)

    @contextmanager
    def _on_stream(self, stream):
        """Every worker thread starts with this, which is how it gets the mock tensors."""
        before, self._local.stream = self.current_stream(), stream
        try:
            with self.tensors():
                yield
        finally:
            self._local.stream = before

    def queue(self, used, made):
        """Note a piece of work on the current stream, which must not depend on another stream's unfinished work."""
        stream = self.current_stream()
        old, new = _storages(used), _storages(made)
        for address in old:
            maker, number = self._makers[address]
            assert maker is stream or number <= maker.finished, "a tensor is used before its own stream has made it"
        stream.queued += 1
        self._makers.update(dict.fromkeys(new - old, (stream, stream.queued)))

    def _launched(self, kernel, shape, inputs, *, device, block_dim, stream=None):
        if stream is not None:
            self.answer()
            tensors = tensors_behind(inputs)
            assert all(isinstance(tensor, DeviceTensor) for tensor in tensors), "a kernel is given the host's memory"
            assert stream is self.current_stream()
            self.queue(tensors, [])
            self.launches.append((kernel.key, shape[0], stream.cuda_stream))
        self._launch(kernel, [shape[0], 1][: len(shape)], inputs, device=device, block_dim=1)
        self.is_dead |= stream is not None and kernel.key == self.faults_in
