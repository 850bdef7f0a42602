"""Count what the warp back end asks of a device for one batch, and time the work that stays on the host.

It all runs on the CPU, as the counts are the same on any device. A launch is a Warp kernel, a torch operation that
does work, or a copy between the host and the device.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

import torch
import warp._src.context
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

import tts_torch
from measuring import Data, argument_parser, corpus_folder, lines_of, print_machine, print_table
from tts_kernels.warp_backend.backend import WarpBackend
from tts_kernels.warp_backend.launcher import Launcher
from tts_torch.runtime.devices import choose_backend

SENTENCES = 1024
REPEATS = 5
WAITING = {"nonzero", "_local_scalar_dense", "masked_select", "_unique2", "equal"}  # The host needs their result.
FREE = {"empty", "empty_like", "new_empty", "lift_fresh"}


class Operations(TorchDispatchMode):
    def __init__(self, counts: Counter[str]) -> None:
        super().__init__()
        self.counts = counts

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, start = function.overloadpacket.__name__, time.thread_time_ns()
        result = function(*args, **(kwargs or {}))
        if not function.is_view and name not in FREE:
            self.counts.update(launches=1, device_ns=time.thread_time_ns() - start)
            masked = name.startswith("index") and any(getattr(at, "dtype", 0) == torch.bool for at in _indices(args))
            unsized = name == "repeat_interleave" and not (kwargs or {}).get("output_size")
            self.counts["waits"] += name in WAITING or masked or unsized
        return result


def _indices(args: Any) -> list[Any]:
    return list(args[1]) if isinstance(args[1], list | tuple) else []


class Copies(TorchFunctionMode):
    """What comes back by any other way than the launcher's."""

    def __init__(self, counts: Counter[str]) -> None:
        super().__init__()
        self.counts = counts

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function in (torch.Tensor.tolist, torch.Tensor.cpu):
            self.counts.update(launches=1, waits=1, down=args[0].nbytes)
        return function(*args, **(kwargs or {}))


@contextmanager
def counting() -> Iterator[Counter[str]]:
    """`device_ns` is the time inside kernels and torch operations. Preparing their launches is the host's."""
    counts, kept = Counter[str](), list[torch.Tensor]()
    invoke, upload, download, empty = warp._src.context.invoke, Launcher.upload, Launcher.download, Launcher.empty

    def counted_invoke(*arguments: Any) -> None:
        start = time.thread_time_ns()
        invoke(*arguments)
        counts.update(launches=1, kernels=1, device_ns=time.thread_time_ns() - start)

    def counted_upload(launcher: Launcher, *arrays: Any) -> Any:
        counts.update(launches=1, up=sum(array.nbytes for array in arrays))
        return upload(launcher, *arrays)

    def counted_download(launcher: Launcher, *tensors: Any) -> Any:
        counts.update(launches=len(tensors), waits=1, down=sum(tensor.nbytes for tensor in tensors))
        return download(launcher, *tensors)

    def kept_empty(launcher: Launcher, *arguments: Any) -> torch.Tensor:
        """On a GPU, torch keeps freed memory for the next batch. On a CPU, unmapping it would count as host work."""
        kept.append(empty(launcher, *arguments))
        return kept[-1]

    with ExitStack() as stack:  # One batch, on this thread.
        stack.enter_context(patch.object(Launcher, "empty", kept_empty))
        stack.enter_context(patch.object(WarpBackend, "budget", lambda _: 1 << 50))
        stack.enter_context(patch.object(warp._src.context, "invoke", counted_invoke))
        stack.enter_context(patch.object(Launcher, "upload", counted_upload))
        stack.enter_context(patch.object(Launcher, "download", counted_download))
        stack.enter_context(Copies(counts))
        stack.enter_context(Operations(counts))
        yield counts


def row(name: str, job: Callable[[], object], sentences: int) -> list[object]:
    job()
    host = []
    for _ in range(REPEATS):
        with counting() as counts:
            start = time.thread_time_ns()
            job()
            host.append(time.thread_time_ns() - start - counts["device_ns"])
    sizes = [f"{counts[way] / sentences:,.0f}" for way in ("up", "down")]
    return [
        name,
        counts["launches"],
        counts["kernels"],
        counts["waits"],
        *sizes,
        f"{median(host) / sentences / 1e6:.3f}",
    ]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--model", type=Path, help="the default model for Tatoeba, to save training it")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    print_machine()
    data = Data(corpus_folder(arguments.shared, "tatoeba-enzh"))
    model = tts_torch.load(arguments.model, "cpu") if arguments.model else data.tuned(device="cpu")
    backend = choose_backend("cpu", "warp")
    model = tts_torch.Model(model._system, backend)
    trees = (lines_of(data.folder / "test.trees") + lines_of(data.folder / "dev.trees"))[:SENTENCES]

    data = data._replace(links="train.many-to-one.align.gz")
    templates, sides = tts_torch.Templates.extract(*data.training()), map(lines_of, data.training()[:2])
    pairs = templates.compile(*(side[:: len(side) // SENTENCES][:SENTENCES] for side in sides))
    steps = iter(tts_torch.EMTrainer(templates, pairs, iterations=99, device="cpu", backend="warp", threads=1))
    jobs: dict[str, Callable[[], object]] = {
        "decoding": lambda: model.translate(trees, threads=1),
        "decoding, with features": lambda: [one.features for one in model.translate(trees, threads=1)],
        "an EM iteration": lambda: next(steps),
    }
    header = ["job", "launches", "of which Warp's", "waits", "bytes in", "bytes back", "host-only ms"]
    print(f"\nFor {SENTENCES:,} sentences. Bytes and time are for one sentence.")
    print_table(header, (row(name, job, SENTENCES) for name, job in jobs.items()))
    assert isinstance(backend, WarpBackend) and backend.failure is None


if __name__ == "__main__":
    main()
