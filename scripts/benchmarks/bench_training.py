"""Time extraction beside Travatar's training script, and training and translating at ten times Tanaka's size."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from measuring import (
    CORPORA,
    PROGRAM,
    Data,
    argument_parser,
    check_peer,
    corpus_folder,
    lines_of,
    print_machine,
    print_table,
    run_measured,
)


def write(path: Path, lines: list[str]) -> Path:
    path.write_text("".join(line + "\n" for line in lines), "utf-8")
    return path


def extraction(arguments: Any, scratch: Path) -> Iterator[list[object]]:
    """Whole processes, from text to a saved table, with no language model."""
    for name in CORPORA:
        data = Data(corpus_folder(arguments.shared, name))
        command = [*PROGRAM, "train", *data.training_flags(), "--recipe", "travatar", "--lm-order", 0, "--threads", 1]
        ours = run_measured(
            [*command, "--no-tune", "--device", "cpu", "--out", scratch / "model", "--force"]
        ).cpu_seconds
        if not arguments.travatar:
            yield [name, "", f"{ours:.1f}", ""]
            continue
        plain = [write(scratch / file.stem, lines_of(file)) for file in data.training()]
        files = [part for pair in zip(("-src_file", "-trg_file", "-align_file"), plain) for part in pair]
        script = [
            arguments.travatar / "script/train/train-travatar.pl",
            "-travatar_dir",
            arguments.travatar,
            "-no_lm",
            "true",
        ]
        theirs = run_measured([*script, "-work_dir", scratch / name, *files]).cpu_seconds
        yield [name, f"{theirs:.1f}", f"{ours:.1f}", f"{ours / theirs:.2f}"]


def scaling(arguments: Any, scratch: Path) -> Iterator[list[object]]:
    """Each copy of the corpus marks its target words, so that the tables grow as they would with new text."""
    data = Data(corpus_folder(arguments.shared, "tanaka-enja"))
    trees, targets, links = map(lines_of, data.training())
    for copies in (1, 10):
        marked = [" ".join(word + "'" * copy for word in line.split(" ")) for copy in range(copies) for line in targets]
        texts = {"trees": trees * copies, "target": marked, "align": links * copies}
        files = [part for name, lines in texts.items() for part in (f"--{name}", write(scratch / name, lines))]
        device, recipe = ["--device", arguments.device], ["--recipe", arguments.recipe, "--no-tune"]
        training = run_measured([*PROGRAM, "train", *files, *device, *recipe, "--out", scratch / f"times-{copies}"])
        translating = run_measured(
            [*PROGRAM, "translate", scratch / "times-1", scratch / "trees", "--search", "fast", *device]
        )
        yield [
            f"{len(marked):,}",
            *(
                f"{value:.{digits}f}"
                for done in (training, translating)
                for value, digits in ((done.seconds, 0), (done.gigabytes, 2))
            ),
        ]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument(
        "--travatar", type=lambda path: Path(path).resolve(), help="the folder in which Travatar was built"
    )
    parser.add_argument("--recipe", default="travatar", help="for the scaling table")
    arguments = parser.parse_args()
    check_peer("travatar", arguments.travatar)
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        print_table(["corpus", "Travatar, CPU s", "tts-torch, CPU s", "share"], extraction(arguments, Path(scratch)))
        print_table(["pairs", "training, s", "peak GB", "translating, s", "peak GB"], scaling(arguments, Path(scratch)))


if __name__ == "__main__":
    main()
