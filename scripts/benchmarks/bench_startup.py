"""How long a whole process takes to translate one line, once the kernels are compiled and cached.

python scripts/benchmarks/bench_startup.py MODEL INPUT
"""

import argparse
import os
import statistics
import tempfile
from pathlib import Path

from measuring import PROGRAM, lines_of, print_machine, print_table, run_measured


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("input", type=Path, help="trees or raw text, of which the first line is translated")
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    # An installed package has its bytecode.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    megabytes = sum(file.stat().st_size for file in arguments.model.iterdir()) / 1e6
    print_machine()
    print(f"{arguments.model}: {megabytes:,.0f} MB; medians of {arguments.repeats} runs, after one that fills caches")
    with tempfile.TemporaryDirectory() as folder:
        line = Path(folder) / "line"
        line.write_text(lines_of(arguments.input)[0] + "\n", "utf-8")

        def row(name: str, *command: object) -> list[str]:
            runs = [run_measured([*PROGRAM, *command], env=environment) for _ in range(arguments.repeats + 1)][1:]
            seconds, cpu_seconds, gigabytes = map(statistics.median, zip(*runs))
            return [name, f"{seconds:.2f}", f"{cpu_seconds:.2f}", f"{gigabytes:.2f}"]

        jobs = {
            "translate one line": ("translate", arguments.model, line),
            "info": ("info", arguments.model),
            "info --verify": ("info", arguments.model, "--verify"),
        }
        print_table(["command", "seconds", "CPU seconds", "GB"], (row(name, *job) for name, job in jobs.items()))


if __name__ == "__main__":
    main()
