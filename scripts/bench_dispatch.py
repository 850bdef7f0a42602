"""Count what the torch back end asks of a device for one batch, and time the work that stays on the host."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from measuring import Data, argument_parser, lines_of, print_machine, print_table, timed
from tts_kernels.torch_backend.backend import TorchBackend
from tts_torch import EMTrainer, Templates
from tts_torch.devices import choose_backend
from tts_torch.em import iteration
from tts_torch.formats.trees import read_trees
from tts_torch.model import Model
from tts_torch.travatar import import_system
from tts_torch.trees.graph import build_graph
from tts_torch.vocabulary import Vocabulary

DEPTHS = {"none": 6, "right": 7}  # EM takes the trees as they are, and the decoder binarises them.
SIZES = (64, 1024)
# Operations whose result's size or value the host has to wait for.
WAITING = {"nonzero", "_local_scalar_dense", "repeat_interleave", "masked_select", "_unique2", "equal"}


def size_of(value: Any) -> int:
    return sum(getattr(leaf, "nbytes", 0) for leaf in tree_leaves(value))


class Operations(TorchDispatchMode):
    def __init__(self, counts: Counter[str]) -> None:
        super().__init__()
        self.counts = counts

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result, name = function(*args, **(kwargs or {})), function.overloadpacket.__name__
        if not function.is_view:
            masked = name in ("index", "index_put_") and any(
                getattr(index, "dtype", None) == torch.bool for index in args[1]
            )
            self.counts.update(operations=1, waits=name in WAITING or masked)
            self.counts["written"] += (
                min(size_of(result), size_of(args[1:]))
                if name.startswith(("index_add", "index_put", "scatter"))
                else size_of(result)
            )
        return result


class Copies(TorchFunctionMode):
    def __init__(self, counts: Counter[str]) -> None:
        super().__init__()
        self.counts = counts

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function in (torch.Tensor.tolist, torch.Tensor.cpu):
            self.counts.update(waits=1, down=size_of(args))
        return function(*args, **(kwargs or {}))


def count(job: Callable[[], object]) -> list[object]:
    counts, put = Counter[str](), TorchBackend.put

    def counted_put(backend: TorchBackend, arrays: Any) -> Any:
        counts["up"] += size_of(arrays) if isinstance(arrays, tuple) else 0  # A lone tensor is there already.
        return put(backend, arrays)

    job()
    with ExitStack() as stack:  # One batch, on this thread.
        stack.enter_context(patch.object(TorchBackend, "budget", lambda _: 1 << 50))
        stack.enter_context(patch.object(TorchBackend, "put", counted_put))
        for module in ("tts_torch.em.pairs", "tts_torch.search.decoder"):
            stack.enter_context(patch(f"{module}.worker_count", lambda *_: 1))
        with Copies(counts), Operations(counts):
            job()
    return [
        f"{counts['operations']:,}",
        f"{counts['waits']:,}",
        *(f"{counts[name] / 1e6:,.2f}" for name in ("up", "down", "written")),
    ]


def host_share(job: Callable[[], object]) -> list[str]:
    """The time outside the functions that consist of device operations, which no GPU can shorten."""
    inside = [0.0]

    def clocked(function: Any) -> Any:
        def run(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = function(*arguments)
            inside[0] += time.perf_counter() - start
            return result

        return run

    job()
    with ExitStack() as stack:
        stack.enter_context(patch.object(TorchBackend, "match", staticmethod(clocked(TorchBackend.match))))
        for owner, name in (
            (TorchBackend, "search"),
            (TorchBackend, "scaled_posteriors"),
            (iteration, "add_uses"),
            (iteration, "normalized"),
        ):
            stack.enter_context(patch.object(owner, name, clocked(getattr(owner, name))))
        _, seconds = timed(job)
    return [f"{seconds:.2f}", f"{seconds - inside[0]:.3f}", f"{1 - inside[0] / seconds:.1%}"]


def main() -> None:
    arguments = argument_parser(__doc__).parse_args()
    torch.set_num_threads(1)
    print_machine()
    data = Data(arguments.shared / "data/tatoeba-enzh", "train.many-to-one.align.gz")
    system = import_system(arguments.shared / "peer/travatar-tatoeba-enzh/travatar.ini")
    trees, targets = map(lines_of, data.training()[:2])
    parsed = list(filter(None, read_trees(trees)))
    graphs = [build_graph(parsed, Vocabulary(), side) for side in DEPTHS]
    equal = [graph.nodes.level[graph.roots] == depth for graph, depth in zip(graphs, DEPTHS.values())]
    level = (equal[0] & equal[1]).nonzero()[0].tolist()
    templates = Templates.extract(*data.training())

    def jobs(
        device: str, lines: list[int], searches: list[str], source: list[str]
    ) -> Iterator[tuple[str, Callable[[], object]]]:
        model = Model(system, choose_backend(device, "torch"))
        for search in searches:
            yield (f"decoding, {search}", lambda search=search: model.translate(source, search=search, threads=1))  # type: ignore[misc]
        compiled = templates.compile([trees[line] for line in lines], [targets[line] for line in lines])
        steps = iter(EMTrainer(templates, compiled, iterations=9, device=device, backend="torch", threads=1))
        yield "an EM iteration", lambda: next(steps)

    header = [
        "job",
        "sentences",
        "operations",
        "host waits",
        "MB to the device",
        "MB to the host",
        "MB written on the device",
    ]
    rows = [
        [name, size, *count(job)]
        for size in SIZES
        for name, job in jobs(arguments.device, level[:size], ["normal"], [trees[line] for line in level[:size]])
    ]
    print_table(header, sorted(rows, key=lambda row: str(row[0])))
    whole = jobs("cpu", list(range(len(trees))), ["fast", "normal"], lines_of(data.folder / "test.trees"))
    print_table(
        ["job", "CPU seconds", "of which host-only", "share"], ([name, *host_share(job)] for name, job in whole)
    )


if __name__ == "__main__":
    main()
