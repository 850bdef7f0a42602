"""Time exact distinct k-best lists under huang-2006, and direct search on trees of growing size."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import tts_torch
from measuring import (
    PROGRAM,
    Data,
    argument_parser,
    corpus_folder,
    lines_of,
    print_machine,
    print_table,
    run_measured,
    timed,
)


def growth(model: tts_torch.Model, trees: list[str]) -> Iterator[list[object]]:
    """The same 2,048 sentences, joined into fewer and larger trees."""
    for joined in (1, 4, 16, 64, 128):
        larger = [f"(S {' '.join(tree[6:-1] for tree in trees[at : at + joined])})" for at in range(0, 2048, joined)]
        found, seconds = timed(lambda larger=larger: model.translate(larger, rescore=1, threads=1), 5)  # type: ignore[misc]
        words = sum(one.derivation[0].source_span[1] for one in found)
        yield [f"{words / len(larger):.0f}", f"{1e3 * seconds / len(larger):.2f}", f"{1e6 * seconds / words:.1f}"]


def main() -> None:
    arguments = argument_parser(__doc__).parse_args()
    print_machine()
    data = Data(corpus_folder(arguments.shared, "tatoeba-enzh"))
    trees = lines_of(data.folder / "test.trees")
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "model")
        model = tts_torch.train(*data.training(), recipe="huang-2006", tune=False, out=path, device=arguments.device)

        def row(k: int, count: int) -> list[object]:
            command = [*PROGRAM, "translate", path, "--nbest", k, "--format", "text", "--device", arguments.device]
            done = run_measured(command, input="\n".join(trees[:count]).encode())
            return [f"{k:,}", f"{count:,}", f"{done.seconds:.0f}", f"{done.gigabytes:.1f}"]

        model.translate(trees[:1])
        print_table(
            ["k", "trees", "seconds, printing included", "peak GB"],
            (row(*size) for size in ((5000, 1000), (50_000, 50))),
        )
    print_table(["words a tree", "ms a tree", "µs a word"], growth(model, lines_of(data.training()[0])))


if __name__ == "__main__":
    main()
