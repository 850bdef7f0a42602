"""Save, load, train and translate in several processes at once, and kill or interrupt each at a random moment.

It fails on a lost model, a wrong model, a crash, a hang, an orphan or a file that is left behind. The seed fixes who
does what and the delay of each signal, but not the scheduler. It needs `fork`.
"""

import argparse
import logging
import os
import random
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import psutil

import tts_torch
from tts_torch.apps.demo import toy_corpus
from tts_torch.runtime.workers import in_processes

_PAIRS, _MODELS = 40, 3
_LONGEST_DELAY, _PATIENCE = 0.4, 60.0  # seconds: before a signal, and for a process to end after it
_INTERRUPTED, _FAILED, _UNRAISABLE = 0, 1, 2  # exit codes
_TREES, _REFERENCES = (side[:12] for side in toy_corpus("dev")[:2])


def train(number: int, **settings: Any) -> tts_torch.Model:
    corpus = (side[number * _PAIRS : (number + 1) * _PAIRS] for side in toy_corpus("train"))
    return tts_torch.train(*corpus, tune=False, device="cpu", threads=1, **settings)


def behaviour(model: tts_torch.Model, threads: int = 1) -> list[tuple[str, float]]:
    return [(found.text, found.score) for found in model.translate(_TREES, threads=threads, batch_size=4)]


class Actions:
    """What the processes do, over and over, to one folder. Each checks what it gets."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._models = folder, [train(number) for number in range(_MODELS)]
        self._behaviours = list(map(behaviour, self._models))
        assert len(set(map(tuple, self._behaviours))) == _MODELS, "the models cannot be told apart"
        self.save(0)

    def save(self, number: int) -> None:
        self._models[number].save(self.folder, force=True)

    def load(self, _: int) -> None:
        assert behaviour(tts_torch.load(self.folder, "cpu")) in self._behaviours, "a wrong model was loaded"

    def train(self, number: int) -> None:
        try:
            model = train(number, out=self.folder, force=True)
        except tts_torch.TtsError as error:
            assert "another job is writing there" in str(error), error
            time.sleep(0.02)
        else:
            assert behaviour(model) == self._behaviours[number], "a model of the wrong corpus was trained"

    def translate(self, number: int) -> None:
        assert behaviour(self._models[number], threads=number + 1) == self._behaviours[number], "a wrong translation"

    def tune(self, _: int) -> None:
        tts_torch.load(self.folder, "cpu").tune(_TREES, _REFERENCES, rounds=1, threads=1)

    def start_workers(self, _: int) -> None:
        list(in_processes([partial(time.sleep, 0.05)] * 4, 2))


def start(action: Callable[[], None]) -> int:
    """Fork a process that repeats an action, in a process group of its own. Returns once it can take a signal."""
    ready, announce = os.pipe()
    if child := os.fork():
        os.read(ready, 1)
        os.close(ready)
        os.close(announce)
        return child
    code = _FAILED
    try:
        os.setpgid(0, 0)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        # Python itself drops an exception that lands in a finaliser, so that outcome is counted apart.
        sys.unraisablehook = lambda lost: os._exit(_UNRAISABLE if lost.exc_type is KeyboardInterrupt else _FAILED)
        os.write(announce, b".")
        while True:
            action()
    except KeyboardInterrupt:
        code = _FAILED if is_running(filter(is_worker, psutil.Process().children())) else _INTERRUPTED
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(code)


def is_worker(process: psutil.Process) -> bool:
    """Tell a worker from the process that tracks their semaphores, which lasts as long as their parent."""
    with suppress(psutil.Error):
        return "resource_tracker" not in " ".join(process.cmdline())
    return False


def is_running(processes: Any) -> bool:
    for process in processes:
        with suppress(psutil.Error):
            if process.status() != psutil.STATUS_ZOMBIE:
                return True
    return False


def members_of(group: int) -> list[psutil.Process]:
    members = []
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if os.getpgid(pid) == group:
                members.append(psutil.Process(pid))
    return members


class Turn(NamedTuple):
    delay: float
    action: str
    model: int
    is_killed: bool


def outcome_of(child: int, turn: Turn) -> str:
    """Wait for a process and all that it started."""
    deadline = time.monotonic() + _PATIENCE
    while is_running(members_of(child)):
        if time.monotonic() > deadline:
            fault = "hang" if is_running([psutil.Process(child)]) else "orphan"
            os.killpg(child, signal.SIGKILL)
            os.waitpid(child, 0)
            return f"FAULT: {fault} in {turn.action}"
        time.sleep(0.02)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    expected = {_INTERRUPTED: "interrupted", _UNRAISABLE: "interrupted in a finaliser"}
    if turn.is_killed:
        expected = {-signal.SIGKILL: "killed"}
    return expected.get(code, f"FAULT: exit code {code} in {turn.action}")


def play_round(actions: Actions, chance: random.Random, with_workers: bool) -> list[str]:
    names = ["save", "load", *chance.choices(["save", "train", "train", "translate", "tune"], k=3)]
    turns = sorted(
        Turn(chance.uniform(0, _LONGEST_DELAY), name, chance.randrange(_MODELS), chance.random() < 0.4)
        for name in names
    )
    if with_workers:
        turns.append(Turn(_LONGEST_DELAY * chance.uniform(1, 5), "start_workers", 0, chance.random() < 0.5))
    children = [start(partial(getattr(actions, turn.action), turn.model)) for turn in turns]
    began = time.monotonic()
    for child, turn in zip(children, turns):
        time.sleep(max(began + turn.delay - time.monotonic(), 0))
        if turn.is_killed:
            os.kill(child, signal.SIGKILL)
        else:
            os.killpg(child, signal.SIGINT)  # As a terminal does.
    outcomes = list(map(outcome_of, children, turns))
    try:
        actions.load(0)
    except (tts_torch.TtsError, AssertionError) as error:
        outcomes.append(f"FAULT: {error}")
        actions.save(0)
    return outcomes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.getLogger("tts_torch").setLevel(logging.ERROR)
    chance, outcomes = random.Random(arguments.seed), Counter[str]()
    with tempfile.TemporaryDirectory() as place:
        actions = Actions(Path(place, "model"))
        for action in (actions.tune, actions.train):  # The children inherit what these import and compile.
            action(0)
        for number in range(arguments.rounds):
            outcomes.update(play_round(actions, chance, with_workers=number % 5 == 0))
        actions.train(0)
        left = [str(file.relative_to(place)) for file in Path(place).rglob("*")]
        if len(left) != 3:  # the folder, its manifest and its arrays
            outcomes[f"FAULT: files were left behind: {sorted(left)}"] += 1
    for outcome, count in sorted(outcomes.items()):
        print(f"{count:>6} {outcome}")
    return int(any(outcome.startswith("FAULT") for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
