"""Commands on two machines, which are two torchrun agents on loopback, each in a folder of its own."""

import json
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, chdir

import pytest

import tts_torch
from tests.runtime import node
from tts_torch.apps.cli.main import main
from tts_torch.apps.demo import toy_corpus

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the machines fork a process that has imported torch")

PAIRS = "--trees trees --target target --device cpu --threads 1"
EM = f"em --templates rules {PAIRS} --leave-one-out --tolerance 0 --iterations 4"
TRAIN = f"train {PAIRS} --align align --recipe liu-gildea-2008 --no-tune"
TRANSLATE = "translate model trees --device cpu --threads 1"
TUNING = f"train {PAIRS} --align align --dev-trees trees --out tuned --dev-target"

# Each has what the two machines run, their fates, and what each that survives must say. A name with `mine` is of a file
# that differs between the machines, and one with `first` is of a file that only the first has.
FAILURES = {
    "models": ([TRANSLATE.replace("model", "mine.model")] * 2, None, "process 1 differs from node 0", "in the model:"),
    "searches": ([TRANSLATE, f"{TRANSLATE} --beam 3"], None, "in --beam:"),
    "corpora": ([f"{EM} --out x --target mine.target"] * 2, None, "in --target:"),
    "options": ([f"{EM} --out x", f"{EM} --out x --normalize tree"], None, "in --normalize:"),
    "dev sets": ([f"{TUNING} mine.target"] * 2, None, "in --dev-target:"),
    "seeds": ([f"align {PAIRS}", f"align {PAIRS} --seed 1"], None, "in --seed:"),
    "commands": ([TRANSLATE, f"{EM} --out x"], None, "in the command:"),
    "no model": ([TRANSLATE.replace("model", "first.model")] * 2, None, "node 1 (", "first.model is not a model"),
    "no corpus": ([f"{EM} --out x --target first.target"] * 2, None, "node 1 (", "first.target: cannot read it"),
    "bad input": ([TRANSLATE.replace("trees", "first.bad")] * 2, None, "node 0 (", "first.bad:2:"),
    "bad flag": ([TRANSLATE, f"{TRANSLATE} --bean 3"], None, "node 1 (", "--bean"),
    "first killed": ([f"{EM} --out x"] * 2, ["killed", None], "node 0 (", "it was killed"),
    "one busy": ([f"{EM} --out y"] * 2, ["busy", "full disk"], "node 1 (", "No space left on device"),
    "em stopped": ([f"{EM} --out table"] * 2, [None, "killed"], "node 1 (", "it was killed"),
}
SUCCESSES = {
    "em resumed": ([f"{EM} --out table --resume"] * 2, None),
    "translated": ([TRANSLATE.replace("trees", "first.trees"), f"{TRANSLATE} --threads 2"], None),
    "restarted": ([f"{TRAIN} --out trained --resume"] * 2, [None, "killed"]),
}


def lay_out(folder, rank):
    trees, target, align = (side[:40] for side in toy_corpus("train"))
    texts = {"trees": trees, "target": target, "align": align, "mine.target": [*target[:-1], target[rank]]}
    if rank == 0:
        texts |= {"first.trees": trees, "first.target": target, "first.bad": [trees[0], "(S (NP a)))"]}
    folder.mkdir()
    for name, lines in texts.items():
        (folder / name).write_text("\n".join(lines) + "\n", "utf-8")
    templates = tts_torch.Templates.extract(trees, target, align)
    templates.write(folder / "rules", templates.weights)
    model = tts_torch.train(trees, target, align, tune=False, device="cpu", out=folder / "model")
    if rank == 0:
        shutil.copytree(folder / "model", folder / "first.model")
    model.weights = {"lm": 1.0 + rank}
    model.save(folder / "mine.model")
    jobs = (FAILURES | SUCCESSES).items()
    commands = [(name, lines[rank].split(), fates and fates[rank]) for name, (lines, fates, *_) in jobs]
    (folder / "commands.json").write_text(json.dumps(commands))


@pytest.fixture(scope="module")
def machines(tmp_path_factory):
    """The folders of the two, and of a process that had no trouble, once all have ended."""
    root = tmp_path_factory.mktemp("machines")
    folders = [root / "first", root / "second", root / "alone"]
    for rank, folder in enumerate(folders):
        lay_out(folder, rank % 2)
    with chdir(folders[2]):
        assert main(f"{EM} --out table -q".split()) == main(f"{TRAIN} --out trained -q".split()) == 0
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    launch = f"-m torch.distributed.run --nnodes 2 --max-restarts 1 --master-addr 127.0.0.1 --master-port {port}"
    with ExitStack() as stack:
        agents = []
        for rank, folder in enumerate(folders[:2]):
            command = [sys.executable, *launch.split(), "--node-rank", str(rank), node.__file__]
            log = stack.enter_context((folder / "log").open("w"))
            agents.append(stack.enter_context(subprocess.Popen(command, cwd=folder, stderr=log)))
            stack.callback(agents[-1].terminate)
        codes = [agent.wait(500) for agent in agents]
    assert codes == [0, 0], [(folder / "log").read_text() for folder in folders[:2]]
    return folders


@pytest.mark.parametrize("name", FAILURES)
def test_each_machine_ends_with_one_line_that_names_the_node_and_the_cause(machines, name):
    _, fates, *expected = FAILURES[name]
    for folder, fate in zip(machines, fates or [None, None]):
        if fate != "killed":
            said = (folder / f"{name}.err").read_text()
            (line,) = [line for line in said.splitlines() if line.startswith("tts-torch: error: node ")]
            assert all(part in line for part in expected) and "Traceback" not in said
            assert (folder / f"{name}.code").read_text() == "1" and not (folder / f"{name}.out").read_text()


def test_em_resumes_from_a_checkpoint_that_only_the_first_can_see(machines):
    first, second, alone = machines
    assert "resuming EM after iteration 2" in (first / "em resumed.err").read_text()
    assert (first / "table").read_bytes() == (alone / "table").read_bytes()
    assert [file.name for folder in (first, second) for file in folder.glob("*table*")] == ["table"]


def test_only_the_first_needs_the_input_of_a_translation(cli, machines):
    first, second, alone = machines
    assert (first / "translated.out").read_text("utf-8") == cli("translate", alone / "model", alone / "trees").out
    assert not (second / "translated.out").read_text()


def test_a_job_that_torchrun_restarts_goes_on_to_the_same_model(machines):
    first, second, alone = machines
    assert "resuming EM after iteration 2" in (first / "log").read_text()
    models = [{file.name: file.read_bytes() for file in (folder / "trained").iterdir()} for folder in (first, alone)]
    assert models[0] == models[1]
    assert [file.name for folder in (first, second) for file in folder.glob("*trained*")] == ["trained"]
