"""What one of two machines runs under torchrun: the commands in its `commands.json`, each in a process of its own.

They are forked, so that torch is imported once. The last is started as it stands, and torchrun restarts it.
"""

import json
import os
import signal
import sys
import threading
from pathlib import Path

from tts_torch.apps.cli import main, training  # noqa: F401
from tts_torch.em.iteration import Iterations
from tts_torch.runtime import torchrun  # noqa: F401


def arrange(fate):
    """Have the process meet its fate as it starts the third iteration of EM."""
    step = Iterations._step

    def fated(self):
        if len(self.log_likelihoods) == 2:
            if fate == "killed":
                os.kill(os.getpid(), signal.SIGKILL)
            if fate == "full disk":
                raise OSError(28, "No space left on device", "somewhere")
            if fate == "busy":  # As in native code, which no signal ends.
                signal.signal(signal.SIGINT, signal.SIG_IGN)
                threading.Event().wait(600)
        return step(self)

    Iterations._step = fated


def run(arguments, fate):
    sys.argv[1:] = arguments
    arrange(fate)
    main.run()


if __name__ == "__main__":
    *commands, (_, last, last_fate) = json.loads(Path("commands.json").read_text())
    is_first_try = os.environ["TORCHELASTIC_RESTART_COUNT"] == "0"
    for name, arguments, fate in commands if is_first_try else ():
        if not (child := os.fork()):
            for descriptor, suffix in ((1, "out"), (2, "err")):
                os.dup2(os.open(f"{name}.{suffix}", os.O_WRONLY | os.O_CREAT), descriptor)
            try:
                run(arguments, fate)
            except SystemExit as stop:
                os._exit(stop.code)
        Path(f"{name}.code").write_text(str(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])))
    run(last, last_fate if is_first_try else None)
