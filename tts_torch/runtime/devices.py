"""Choosing a device and a back end."""

import ctypes
import importlib.util
import os
import sys
import warnings
from contextlib import suppress
from functools import cache
from typing import Any

from tts_kernels.backend import LOST_DEVICES, Backend, last_line
from tts_torch.runtime.argument_types import BACKENDS
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.parallel import thread_count
from tts_torch.runtime.progress import log


def _first_sentence(error: BaseException) -> str:
    """Cut off the lines of advice on debugging with which CUDA's errors go on."""
    return (str(error).strip().splitlines() or [type(error).__name__])[0].split(". Please")[0].rstrip(".")


def has_gpu_driver() -> bool:
    """Look for the library through which torch reaches a GPU: NVIDIA's, or AMD's if it is built for ROCm."""
    for library in ("nvcuda.dll", "amdhip64.dll") if sys.platform == "win32" else ("libcuda.so.1",):
        with suppress(OSError):
            ctypes.CDLL(library)
            return True
    return os.path.exists("/dev/kfd") or os.path.exists("/dev/dxg")


def visible_gpus() -> int:
    """Count the GPUs, even one whose driver is too old for torch, which `torch.cuda.is_available` would hide."""
    if "torch" not in sys.modules and not has_gpu_driver():
        return 0  # Importing torch takes longer than all the rest of starting.
    import torch

    with warnings.catch_warnings(action="ignore"):
        return torch.cuda.device_count()


@cache
def gpu_obstacle(index: int) -> str | None:
    """Why torch cannot run on this GPU, found by trying."""
    import torch

    if not torch.version.cuda and not visible_gpus():
        return f"torch {torch.__version__} is built without CUDA"
    try:
        with warnings.catch_warnings(action="ignore"):
            torch.cuda.init()
            if index >= visible_gpus():
                return f"{visible_gpus()} GPUs are visible"
            torch.ones(1, device=f"cuda:{index}").add(1).item()
    except Exception as error:
        if "no kernel image" not in str(error):
            return _first_sentence(error)
        (major, minor), built = torch.cuda.get_device_capability(index), ", ".join(torch.cuda.get_arch_list())
        card = f"the {torch.cuda.get_device_name(index)} is sm_{major}{minor}"
        return f"{card}, and torch {torch.__version__} is built for {built}: install a build of torch for this card"
    return None


def _own_gpu() -> int:
    """Choose this process's GPU. Under torchrun each takes the next, and they share if there are too few."""
    import torch

    if "LOCAL_RANK" in os.environ:
        return int(os.environ["LOCAL_RANK"]) % max(visible_gpus(), 1)
    return torch.cuda.current_device() if torch.cuda.is_initialized() else 0


@cache
def _warn_once(message: str) -> None:
    log.warning("%s", message)


def resolve_device(device: Any) -> str:
    """Turn `auto`, a device's name or a torch.device into the full name of a device that works."""
    name = str(device)
    if name == "cpu" or (name == "auto" and not visible_gpus()):
        return "cpu"
    import torch

    try:
        wanted = torch.device("cuda" if name == "auto" else name)
    except RuntimeError:
        raise TtsError(f"unknown device {name!r}: use auto, cpu, cuda or cuda:N") from None
    if wanted.type == "cpu":
        return "cpu"
    if wanted.type != "cuda":
        raise TtsError(f"device {name} is not supported: use auto, cpu, cuda or cuda:N")
    index = _own_gpu() if wanted.index is None else wanted.index
    lost = LOST_DEVICES.get(f"cuda:{index}")
    obstacle = f"this process has lost it: {lost}" if lost else gpu_obstacle(index)
    if obstacle is None:
        return f"cuda:{index}"
    if name != "auto":
        raise TtsError(f"device {name} is not available: {obstacle}")
    _warn_once(f"cuda:{index} cannot be used, so this runs on the CPU: {obstacle}")
    return "cpu"


@cache
def _warp_on(device: str) -> Backend | str:
    """The back end, or why there is none. A process keeps one, which is compared with torch only once."""
    if importlib.util.find_spec("warp") is None:
        return "the warp-lang package is not installed"
    try:
        from tts_kernels.warp_backend.backend import WarpBackend

        return WarpBackend(device)
    except Exception as error:  # A broken install can raise anything while it is imported.
        return f"starting it failed ({last_line(error)})"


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
        found = _warp_on(place)
        if isinstance(found, Backend):
            return found
        if backend != "auto":
            raise TtsError(f"the warp back end is not available: {found}")
        _warn_once(f"warp on {place}: {found}; the torch back end takes over")
    from tts_kernels.torch_backend.backend import TorchBackend

    return TorchBackend(place)


def worker_count(backend: Backend, threads: int | None) -> int:
    """How many batches to run at once. With a device, the second only overlaps host work with the first's kernels."""
    threads = thread_count(threads)
    return threads if backend.runs_on_host else 2 if backend.device != "cpu" else min(threads, 2)
