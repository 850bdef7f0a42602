"""The CPU time and the memory of `liu-gildea-2008` on more and more of the pairs that parse_kyoto.py wrote."""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from itertools import islice
from pathlib import Path

from measuring import Data, argument_parser, print_machine, print_table
from tts_torch.formats.lines import Lines

# With this clock, the log gives each stage's CPU time.
PROGRAM = (
    "import runpy, time; time.perf_counter = time.process_time; runpy.run_module('tts_torch', run_name='__main__')"
)
ALL = 10**9


def measured(data: Data, pairs: int, flags: list[str], checkout: Path | None) -> list[str]:
    """Train on the first pairs, and read the figures from the log."""
    path = {} if checkout is None else {"PYTHONPATH": f"{checkout}{os.pathsep}{checkout / 'kernels'}"}
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-P", "-c", PROGRAM, "train", "--recipe", "liu-gildea-2008", "--no-tune", *flags]
        for name, file in zip(("trees", "target", "align"), data.training()):
            Path(scratch, name).write_text("".join(line + "\n" for _, line in islice(Lines(file), pairs)), "utf-8")
            command += [f"--{name}", f"{scratch}/{name}"]
        command += ["--threads", "1", "--device", "cpu", "--out", f"{scratch}/model"]
        done = subprocess.run(command, env=os.environ | path, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    figures = r"from (\S+) pairs", r"EM over (\S+) templates", r"EM and the table +(\S+) s", r"in all +(\S+) s"
    return [re.findall(figure, done.stderr)[-1] for figure in (*figures, r"in all +\S+ s +(.*)")]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pairs", type=int, nargs="+", default=[7000, 23_000, ALL], help="how many of the first")
    parser.add_argument("--flags", default="--memory 4G", help="for `train`")
    parser.add_argument("--peer", type=Path, metavar="CHECKOUT", help="another version, to run in turns with this one")
    arguments = parser.parse_args()
    data, flags = Data(arguments.folder, "train.many-to-one.align.gz"), shlex.split(arguments.flags)
    versions = {"this": None} | ({"peer": arguments.peer} if arguments.peer else {})
    print_machine()
    for checkout in versions.values():  # The kernels are compiled here.
        measured(data, 20, flags, checkout)
    header = ["version", "pairs", "templates in EM", "EM and the table, CPU s", "all stages, CPU s", "peak memory"]
    runs = ((name, pairs, checkout) for pairs in arguments.pairs for name, checkout in versions.items())
    print_table(header, ([name, *measured(data, pairs, flags, checkout)] for name, pairs, checkout in runs))


if __name__ == "__main__":
    main()
