"""The program's entry: logging, errors and exit codes."""

import gc
import io
import logging
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stderr, suppress
from importlib import import_module
from typing import TYPE_CHECKING, NoReturn, TextIO

from tts_torch.apps.cli.arguments import make_parser
from tts_torch.runtime.errors import Spelling, TtsError, cause_of, wraps_interrupt
from tts_torch.runtime.launch import is_under_torchrun

if TYPE_CHECKING:
    from tts_torch.runtime.parallel import Processes

_FAILED, _INTERRUPTED, _PIPE_CLOSED = 1, 130, 141
_SHARED_COMMANDS = ("train", "em", "align", "translate")  # whose work torchrun's processes share
_YOUNG_OBJECTS = 100_000  # between collections. With Python's own limit, the imports alone set off hundreds.


class _Handler(logging.StreamHandler[TextIO]):
    """An error in the log is one that the job went on after, such as a bad file in a folder."""

    has_errors = False

    def format(self, record: logging.LogRecord) -> str:
        if record.levelno >= logging.ERROR:
            self.has_errors = True
            return f"tts-torch: error: {record.getMessage()}"
        return ("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


def _complain(cause: str) -> None:
    sys.stderr.write(f"tts-torch: error: {cause}\n")  # In one write, as other processes may share the stream.
    sys.stderr.flush()


def _handle(arguments: Namespace, processes: "Processes") -> int:
    """Run a command, and give its exit status."""
    log = logging.getLogger("tts_torch")
    handler, level = _Handler(), log.level
    log.addHandler(handler)
    log.setLevel(logging.ERROR if not processes.leads else logging.WARNING if arguments.quiet else logging.INFO)
    Spelling.as_flags, arguments.processes = True, processes
    try:
        module, function = arguments.handler.split(".")
        getattr(import_module(f"tts_torch.apps.cli.{module}"), function)(arguments)
        sys.stdout.flush()
        return _FAILED if handler.has_errors else 0
    finally:
        Spelling.as_flags = False
        log.removeHandler(handler)
        log.setLevel(level)


def _handle_together(argv: Sequence[str]) -> int:
    """Run a command as one of torchrun's processes. They meet first, so that all hear of any failure."""
    from tts_torch.runtime.torchrun import torchrun_job

    with torchrun_job(_complain) as job:
        with redirect_stderr(io.StringIO()) as usage:
            try:
                arguments = make_parser().parse_args(argv)
            except SystemExit:
                raise TtsError(usage.getvalue().strip().partition("error: ")[2]) from None
        job.processes.agree({"the command": arguments.handler})
        status = _handle(arguments, job.processes)
    return status if job.has_succeeded else _FAILED


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    try:
        if is_under_torchrun() and argv and argv[0] in _SHARED_COMMANDS and not {"-h", "--help"} & set(argv):
            return _handle_together(argv)
        arguments = make_parser().parse_args(argv)
        from tts_torch.runtime.parallel import ALONE  # Help does not wait for this.

        return _handle(arguments, ALONE)
    except BrokenPipeError:
        return _PIPE_CLOSED
    except (TtsError, OSError, MemoryError) as error:
        _complain(cause_of(error))
        return _FAILED


def run() -> NoReturn:
    gc.set_threshold(_YOUNG_OBJECTS)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        code = main()
    except KeyboardInterrupt:
        code = _INTERRUPTED
    except Exception as error:
        if not wraps_interrupt(error):
            raise
        code = _INTERRUPTED
    if code:
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(code)  # Neither wait for busy threads, nor flush a broken stream again.
    gc.freeze()  # Or leaving walks every object of Numba's, several times.
    sys.exit(0)
