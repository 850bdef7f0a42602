"""The program's entry: logging, errors and exit codes."""

import gc
import io
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

from tts_torch.apps.cli.arguments import make_parser
from tts_torch.runtime.errors import Spelling, TtsError

_FAILED, _INTERRUPTED, _PIPE_CLOSED = 1, 130, 141
_YOUNG_OBJECTS = 100_000  # between collections. With Python's own limit, the imports alone set off hundreds.


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


def main(argv: Sequence[str] | None = None) -> int:
    arguments, log = make_parser().parse_args(argv), logging.getLogger("tts_torch")
    handler, level = logging.StreamHandler(), log.level
    handler.setFormatter(_Formatter())
    log.addHandler(handler)
    follows = os.environ.get("RANK", "0") != "0" and "WORLD_SIZE" in os.environ  # Under torchrun, one process speaks.
    log.setLevel(logging.ERROR if follows else logging.WARNING if arguments.quiet else logging.INFO)
    Spelling.as_flags = True
    try:
        module, function = arguments.handler.split(".")
        getattr(import_module(f"tts_torch.apps.cli.{module}"), function)(arguments)
        sys.stdout.flush()
        return 0
    except BrokenPipeError:
        return _PIPE_CLOSED
    except (TtsError, OSError, MemoryError) as error:
        cause = "out of memory" if isinstance(error, MemoryError) else str(error)
        if isinstance(error, OSError) and error.strerror:
            cause = f"{error.filename or '<stdout>'}: {error.strerror}"
        print(f"tts-torch: error: {cause}", file=sys.stderr)
        return _FAILED
    finally:
        Spelling.as_flags = False
        log.removeHandler(handler)
        log.setLevel(level)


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
        # Numba and extension modules wrap a Ctrl-C that lands inside them.
        if not isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
            raise
        code = _INTERRUPTED
    if code:
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(code)  # Neither wait for busy threads, nor flush a broken stream again.
    distributed = sys.modules.get("torch.distributed")
    if distributed and distributed.is_available() and distributed.is_initialized():
        distributed.destroy_process_group()
    gc.freeze()  # Or leaving walks every object of Numba's, several times.
    sys.exit(0)
