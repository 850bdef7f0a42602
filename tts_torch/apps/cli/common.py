"""What several commands share."""

import json
import os
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tts_kernels.backend import Backend
from tts_torch.formats.folders.folder import remove_folder
from tts_torch.options import DECODING_OPTIONS, RECIPE_OPTIONS
from tts_torch.runtime.devices import choose_backend
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.fingerprints import digest_of_input, software_versions
from tts_torch.runtime.heap import keep_freed_memory
from tts_torch.runtime.locks import claimed
from tts_torch.runtime.parallel import Processes, cores_in_quota, thread_count


def backend_for(arguments: Namespace) -> Backend:
    """Choose the back end, and set up torch's threads and the allocator, as only the process's owner may."""
    if arguments.handler == "translating.translate":  # Training would rather have the memory back.
        keep_freed_memory()
    threads = arguments.threads
    if not threads and cores_in_quota() and "OMP_NUM_THREADS" not in os.environ:  # Torch knows nothing of a quota.
        threads = thread_count(None)
    if threads and "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(threads)
    elif threads:
        os.environ["OMP_NUM_THREADS"] = str(threads)  # Torch reads this if it is ever imported.
    return choose_backend(arguments.device, arguments.backend)


def pick(arguments: Namespace, names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names.split()}


def paths(names: list[str] | None) -> list[Path] | None:
    return None if names is None else list(map(Path, names))


def one_or_paths(names: list[str] | None) -> str | list[Path] | None:
    return names[0] if names and len(names) == 1 else paths(names)


def recipe_options(arguments: Namespace) -> dict[str, Any]:
    return {option.name: getattr(arguments, option.name) for option in RECIPE_OPTIONS if option.name in arguments}


def decoding_options(arguments: Namespace) -> dict[str, Any]:
    return {option.name: getattr(arguments, option.name) for option in DECODING_OPTIONS if option.name in arguments}


def shows_colours() -> bool:
    """Say whether standard output is a terminal whose user has not turned colours off."""
    return sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def report(arguments: Namespace, record: Mapping[str, Any], text: str) -> None:
    print(json.dumps(record, ensure_ascii=False) if arguments.format == "json" else text)


@contextmanager
def checkpoint_for(arguments: Namespace) -> Iterator[Path | None]:
    """The folder that was asked for, or else one beside the output that is removed once the job is done."""
    out = Path(arguments.out)
    if arguments.checkpoint or arguments.out == "-" or (out.exists() and not (out.is_file() or out.is_dir())):
        yield arguments.checkpoint
        return
    folder = out.resolve().with_name(out.resolve().name + ".checkpoint")
    yield folder
    if arguments.processes.leads and folder.is_dir():
        with suppress(OSError, TtsError), claimed(folder):  # Another job may have begun to use it.
            remove_folder(folder, "checkpoint")


def check_same_job(processes: Processes, inputs: Mapping[str, Any], options: Mapping[str, Any]) -> None:
    """Refuse a job whose processes differ in their software, in these options, or in what the named inputs hold."""
    if processes.size == 1:
        return
    facts: dict[str, str | None] = {spelt(name): repr(value) for name, value in options.items()}
    facts |= {name: digest_of_input(source) for name, source in inputs.items()}
    processes.agree(facts | software_versions())
