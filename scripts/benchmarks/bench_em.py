"""Time one iteration of EM: on Tiburon's case, and on each corpus with all the extra templates."""

import resource
import shlex
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import torch

from measuring import (
    CORPORA,
    Data,
    argument_parser,
    backends,
    check_peer,
    corpus_folder,
    lines_of,
    peer_folder,
    print_machine,
    print_table,
    run_measured,
    timed,
)
from tts_kernels.layout import CLOSE, OPEN, VARIABLE
from tts_torch import EMTrainer, PairBatch, Templates
from tts_torch.em.pairs import compile_pairs
from tts_torch.formats.trees import read_trees
from tts_torch.runtime.devices import choose_backend

_LEAST_SECONDS = 3.0


def tiburon_rules(templates: Templates) -> Iterator[str]:
    """With a state for each label, Tiburon's own normalisation is ROOT. Symbols become numbers."""
    table = templates._table
    yield f"q{table.symbols.find('ROOT')}"
    for pattern, target, weight in zip(table.pattern, table.target, templates._weights):
        parts, states = [], list[str]()
        for token in table.patterns.row(pattern):
            if token & 3 == VARIABLE:
                parts.append(f"x{len(states)}:s{token >> 2}")
                states.append(f"q{token >> 2}.x{len(states)}")
            else:
                parts.append(")" if token == CLOSE else f"s{token >> 2}" + "(" * (token & 3 == OPEN))
        output = " ".join(states[-1 - token] if token < 0 else f"w{token}" for token in table.targets.row(target))
        yield f"q{table.roots[pattern]}.{' '.join(parts)} -> {output or '*e*'} # {weight}"


def tiburon_rate(command: str, templates: Templates, case: Path) -> float:
    """Pairs a CPU second once its forests are built: from the difference between 5 iterations and 1."""
    table, pairs, targets = templates._table, [], lines_of(case / "pairs.target")
    for tree, target in zip(filter(None, read_trees(case / "pairs.trees")), targets):
        words, depths = dict(zip(tree.tags(), table.symbols.find_all(tree.words))), tree.depths()
        nodes = enumerate(zip(table.symbols.find_all(tree.labels), depths, depths[1:] + [1]))
        text = " ".join(
            f"s{label}(" + (f"s{words[node]}" + ")" * (depth - after + 1) if node in words else "")
            for node, (label, depth, after) in nodes
        )
        pairs += [text, " ".join(f"w{word}" for word in table.words.find_all(target.split()))]
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "rules").write_text("\n".join(tiburon_rules(templates)) + "\n")
        Path(scratch, "pairs").write_text("\n".join(pairs) + "\n")
        one, five = (
            run_measured([*shlex.split(command), "-t", count, "pairs", "rules"], cwd=scratch).cpu_seconds
            for count in (1, 5)
        )
    return 4 * len(targets) / (five - one)


def useful_operations(pairs: PairBatch) -> float:
    """What dense triangular charts need for inside and outside: 2 for each multiply-add, three times over."""
    total = 0.0
    for bucket in pairs._buckets:
        program, size = bucket.program, bucket.lengths + 1.0
        products = np.add.reduceat((program.factors[:, 0] >= 0).numpy().astype(np.int64), bucket.chart_splits[:-1])
        sums = np.diff(np.append(0, np.cumsum(program.source.numpy() >= 0))[bucket.term_splits])
        total += (size * (size + 1) * (products * (size + 2) + 3 * sums)).sum()
    return total


def padding(pairs: PairBatch, device: str) -> float:
    """The share of the torch back end's chart cells that lie beyond their pair's length."""
    used = held = 0
    for bucket in pairs._buckets:
        for rows in bucket.batches(choose_backend(device, "torch")):
            charts, sizes = np.diff(bucket.chart_splits)[rows], bucket.lengths[rows].astype(np.int64) + 1
            used, held = used + (charts * sizes**2).sum(), held + charts.sum() * sizes.max() ** 2
    return 1 - used / held


def estimator_row(name: str, arguments: Any) -> list[object]:
    """The CPU time of an iteration under each estimator, as the median of the second to the fourth."""
    torch.set_num_threads(1)
    data = Data(corpus_folder(arguments.shared, name), "train.many-to-one.align.gz")
    lexical = Templates.extract(*data.training(), em_prior="lexical")
    flat, pairs = Templates.extract(*data.training()), lexical.compile(*data.training()[:2])
    seconds = []
    for templates, leave_one_out in ((flat, False), (lexical, False), (lexical, True)):
        options: dict[str, Any] = {"iterations": 4, "tolerance": 0, "device": "cpu", "threads": 1}
        ends = [time.process_time() for _ in EMTrainer(templates, pairs, leave_one_out=leave_one_out, **options)]
        seconds.append(float(np.median(np.diff(ends))))
    return [name, *(f"{taken:.2f} ({taken / seconds[0]:.2f})" for taken in seconds)]


def compiling_row(name: str, arguments: Any) -> list[object]:
    """The time on the clock to compile 4,000 pairs, about one shard, as training does: on one thread, and on all."""
    data = Data(corpus_folder(arguments.shared, name), "train.many-to-one.align.gz")
    corpus = [lines_of(file)[:4000] for file in data.training()]
    templates = Templates.extract(*corpus)
    job = partial(compile_pairs, templates._compiler, *templates._read_pairs(corpus[0], corpus[1], None))
    one, every = (timed(partial(job, threads), 3)[1] for threads in (1, None))
    return [name, f"{one:.2f}", f"{every:.2f}", f"{one / every:.2f}"]


def layer_rows(name: str, arguments: Any) -> Iterator[list[object]]:
    """The CPU time of an iteration, and of a forward and backward pass with scores of uses, taking turns."""
    torch.set_num_threads(1)
    data = Data(corpus_folder(arguments.shared, name), "train.many-to-one.align.gz")
    templates = Templates.extract(*data.training())
    whole = templates.compile(*data.training()[:2])
    for device, backend in backends(arguments.device):
        pairs = (whole if backend == "numba" else whole[::10]).to(device)
        start = time.process_time()
        uses = pairs.uses
        listing, seconds = time.process_time() - start, []
        scores = templates.weights.log().float().to(device)[uses.template].requires_grad_()
        for _ in range(5):
            trainer = EMTrainer(templates, pairs, iterations=1, device=device, backend=backend)
            start = time.process_time()
            list(trainer)
            middle = time.process_time()
            log_likelihood = pairs.log_likelihood(scores=scores, backend=backend)
            torch.autograd.grad(log_likelihood[log_likelihood.isfinite()].sum(), scores)[0].sum().item()
            seconds.append((middle - start, time.process_time() - middle))
        iteration, passes = np.median(seconds, axis=0)
        figures = (f"{figure:.2f}" for figure in (listing, iteration, passes, passes / iteration))
        yield [name, f"{backend} on {device}", f"{len(pairs):,}", f"{len(uses):,}", *figures]


def iteration_seconds(templates: Templates, pairs: PairBatch, device: str, backend: str) -> float:
    """Give the mean time of an iteration: CPU time, or on a GPU the clock's.

    A small case repeats its first five iterations, as many as Tiburon runs, until they have taken `_LEAST_SECONDS`.
    """
    clock, total, count = time.process_time if device == "cpu" else time.perf_counter, 0.0, 0
    while total < _LEAST_SECONDS:
        trainer = EMTrainer(
            templates, pairs, iterations=5 if len(pairs) < 1000 else 1, device=device, backend=backend, threads=1
        )
        start = clock()
        count += len(list(trainer))
        total += clock() - start
    return total / count


def measure(name: str, arguments: Any) -> list[list[object]]:
    """This runs in a process of its own, so that the peak memory is its own."""
    torch.set_num_threads(1)
    rows, peer = list[list[object]](), None
    if name == "Tiburon's case":
        case = peer_folder(arguments.shared, "tiburon-em")
        templates, files = Templates.read(case / "rules.gz", "start"), (case / "pairs.trees", case / "pairs.target")
        if arguments.tiburon:
            peer = tiburon_rate(arguments.tiburon, templates, case)
            rows.append(
                [name, "Tiburon", f"{len(templates):,}", "", f"{150 / peer:.1f}", f"{peer:.1f}", "1", "", "", ""]
            )
    else:
        data = Data(corpus_folder(arguments.shared, name), "train.many-to-one.align.gz")
        templates, files = Templates.extract(*data.training()), data.training()[:2]
    warm = templates.compile(*(lines_of(file)[:4] for file in files))
    pairs, compiling = timed(lambda: templates.compile(*files))
    for device, backend in backends(arguments.device):
        list(EMTrainer(templates, warm, iterations=1, device=device, backend=backend))
        seconds = iteration_seconds(templates, pairs, device, backend)
        rate, memory = len(pairs) / seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        row: list[object] = [
            name,
            f"{backend} on {device}",
            f"{len(templates):,}",
            f"{compiling:.2f}",
            f"{seconds:.3g}",
            f"{rate:,.0f}",
        ]
        row += [f"{rate / peer:,.0f}" if peer else "", f"{useful_operations(pairs) / seconds / 1e9:.1f}"]
        rows.append([*row, "0" if backend == "numba" else f"{padding(pairs, device):.0%}", f"{memory:.1f}"])
    return rows


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--tiburon", metavar="COMMAND", help="what runs Tiburon; without it there are no ratios")
    parser.add_argument("--corpora", nargs="*", default=CORPORA, choices=CORPORA, help="to time after Tiburon's case")
    parser.add_argument("--estimators", nargs="+", choices=CORPORA, help="only compare the estimators, on these")
    parser.add_argument("--layer", nargs="+", choices=CORPORA, help="only time a pass with scores of uses, on these")
    parser.add_argument("--compiling", nargs="+", choices=CORPORA, help="only time compiling in threads, on these")
    arguments = parser.parse_args()
    print_machine()
    if arguments.compiling:
        header = ["corpus", "one thread, s", "every core, s", "ratio"]
        print_table(header, (compiling_row(name, arguments) for name in arguments.compiling))
        return
    if arguments.layer:
        header = ["corpus", "back end", "pairs", "uses", "listing uses, s", "iteration, s", "both passes, s", "ratio"]
        print_table(header, (row for name in arguments.layer for row in layer_rows(name, arguments)))
        return
    if arguments.estimators:
        header = ["CPU s an iteration (ratio)", "flat", "lexical prior", "that and leave-one-out"]
        print_table(header, (estimator_row(name, arguments) for name in arguments.estimators))
        return
    check_peer("tiburon", arguments.tiburon)
    header = [
        "pairs",
        "system",
        "templates",
        "compiling, s",
        "iteration, s",
        "pairs/s",
        "ratio",
        "useful GFLOP/s",
        "padding",
        "peak GB",
    ]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        names = ("Tiburon's case", *arguments.corpora)
        print_table(header, (row for name in names for row in pool.submit(measure, name, arguments).result()))
    torch.set_num_threads(1)
    matrix = torch.rand(2048, 2048, dtype=torch.float64, device=arguments.device)
    _, seconds = timed(lambda: float((matrix @ matrix)[0, 0]), 3)
    print(f"\nfloat64 matmul on {arguments.device}, one thread: {2 * 2048**3 / seconds / 1e9:.0f} GFLOP/s")


if __name__ == "__main__":
    main()
