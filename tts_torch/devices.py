"""Internal. Choosing a device and a back end."""

import importlib.util
import os
from typing import Any

from tts_kernels.backend import Backend
from tts_torch.errors import TtsError
from tts_torch.parallel import thread_count
from tts_torch.recipe import BACKENDS


def resolve_device(device: Any) -> str:
    """`auto`, a device's name or a torch.device as the full name of a device that is present."""
    name = str(device)
    if name == "cpu":
        return name
    import torch

    if name == "auto" and not torch.cuda.is_available():
        return "cpu"
    try:
        wanted = torch.device("cuda" if name == "auto" else name)
    except RuntimeError:
        raise TtsError(f"unknown device {name!r}: use auto, cpu, cuda or cuda:N") from None
    if wanted.type == "cpu":
        return "cpu"
    if wanted.type != "cuda":
        raise TtsError(f"device {name} is not supported: use auto, cpu, cuda or cuda:N")
    if not torch.cuda.is_available():
        cause = "no GPU is visible" if torch.version.cuda else f"torch {torch.__version__} is built without CUDA"
        raise TtsError(f"device {name} is not available: {cause}")
    index = wanted.index
    if index is None:
        index = int(os.environ.get("LOCAL_RANK", torch.cuda.current_device()))
    if index >= torch.cuda.device_count():
        raise TtsError(f"device cuda:{index} is not available: {torch.cuda.device_count()} GPUs are visible")
    return f"cuda:{index}"


def _triton_obstacle(device: str) -> str | None:
    if importlib.util.find_spec("triton") is None:
        return "the triton package is not installed"
    if device == "cpu" and os.environ.get("TRITON_INTERPRET") != "1":
        return "it needs a CUDA device (or TRITON_INTERPRET=1, which is slow)"
    return None


def choose_backend(device: Any = "auto", backend: str = "auto") -> Backend:
    if backend not in BACKENDS:
        raise TtsError(f"unknown back end {backend!r}: use one of {', '.join(BACKENDS)}")
    place = resolve_device("cpu" if (str(device), backend) == ("auto", "numba") else device)
    if backend == "numba" or (backend, place) == ("auto", "cpu"):
        if place != "cpu":
            raise TtsError(f"the numba back end runs only on the CPU, not on {place}")
        from tts_kernels.numba_backend.backend import NumbaBackend

        return NumbaBackend()
    if backend != "torch":
        obstacle = _triton_obstacle(place)
        if obstacle is None:
            try:
                from tts_kernels.triton_backend.backend import TritonBackend

                return TritonBackend(place)
            except Exception as error:  # A broken install can raise anything while it is imported.
                obstacle = f"importing it failed ({error})"
        if backend == "triton":
            raise TtsError(f"the triton back end is not available: {obstacle}")
    from tts_kernels.torch_backend.backend import TorchBackend

    return TorchBackend(place)


def worker_count(backend: Backend, threads: int | None) -> int:
    """Torch spreads each operation itself, so its second worker only overlaps host work with the device's."""
    threads = thread_count(threads)
    return threads if backend.name == "numba" else 2 if backend.device != "cpu" else min(threads, 2)
