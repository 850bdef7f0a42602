"""Where a training job's scratch folder is, whose work it holds, and when it is removed."""

import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.parallel import thread_count
from tts_torch.runtime.progress import log
from tts_torch.runtime.resources import memory_budget
from tts_torch.training.work.pieces import Pieces, Scratch

INPUT, WORK = "input", "work"  # The input is read again on every run, and the work is kept only if that is the same.
_MARKER, _JOB = "tts-torch-scratch", "job"


def _folder_for(scratch: PathLike | None, out: PathLike | None) -> Path | None:
    model = None if out is None else Path(out).resolve()
    if scratch is None:
        return model and model.with_name(model.name + ".scratch")
    name = f"{model.name}-{zlib.crc32(os.fsencode(model)):08x}" if model else "tts-torch"
    return Path(scratch).absolute() / f"{name}.scratch"


def _prepare(folder: Path, execution: Execution) -> None:
    resume, has_checkpoint = execution.resume, execution.checkpoint is not None and Path(execution.checkpoint).exists()
    if resume and not has_checkpoint and not (folder / WORK / _JOB).exists():
        log.warning("%s: there is no work to resume, so training starts from the beginning", folder)
    if (folder / _MARKER).exists():
        if not resume:
            log.warning(
                f"%s: replacing the work of an earlier run, which {spelt('resume', True)} would continue", folder
            )
        for name in [INPUT] if resume else [INPUT, WORK]:
            shutil.rmtree(folder / name, ignore_errors=True)
    elif folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise TtsError(f"{folder} exists and is not a scratch folder of ours: move it, or give {spelt('scratch')}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _MARKER).touch()
    except OSError as error:
        raise TtsError(
            f"{folder}: cannot keep scratch files there ({error.strerror}): give {spelt('scratch')}"
        ) from None


@contextmanager
def workspace(
    execution: Execution, memory: int | str | None = None, scratch: PathLike | None = None, out: PathLike | None = None
) -> Iterator[Scratch]:
    """A folder that is removed on success. After a failure it stays if `resume` could find work in it."""
    processes, named = execution.processes, _folder_for(scratch, out)
    budget = memory_budget(memory) // int(os.environ.get("LOCAL_WORLD_SIZE", 1))
    folder = named or (Path(tempfile.mkdtemp(".scratch", "tts-torch-")) if processes.rank == 0 else Path())
    if processes.rank == 0:
        _prepare(folder, execution)
    folder = processes.gather(folder)[0]
    if not (folder / _MARKER).exists():
        raise TtsError(
            f"{folder}: process {processes.rank} cannot see it: give a {spelt('scratch')} that all machines share"
        )
    finished = False
    try:
        yield Scratch(Pieces(folder), budget, thread_count(execution.threads), processes)
        processes.gather(None)
        finished = True
    finally:
        if processes.rank == 0 and (finished or named is None or not (folder / WORK / _JOB).exists()):
            _remove(folder)


def _remove(folder: Path) -> None:
    """The marker goes last, so that a removal that is cut short still leaves a folder of ours."""
    (folder / WORK / _JOB).unlink(missing_ok=True)
    for name in (INPUT, WORK):
        shutil.rmtree(folder / name, ignore_errors=True)
    if not (folder / WORK).exists():  # On Windows, a file that is still mapped stays.
        shutil.rmtree(folder, ignore_errors=True)


def check_unchanged(work: Scratch, piece: str, facts: Mapping[str, Any]) -> None:
    """Note some facts of the job, or compare them with those of the run that is being resumed."""
    earlier = work.once(piece, lambda: {name: repr(value) for name, value in facts.items()})
    if changed := [name for name, value in facts.items() if earlier.get(name) != repr(value)]:
        cause = f"the checkpoint is from other data or options ({', '.join(changed)})"
        raise TtsError(f"{work.pieces.folder.parent}: {cause}: run without {spelt('resume', True)}")


def claim_work(scratch: Scratch, job: Mapping[str, Any]) -> Scratch:
    """The folder for the work on this job, whose entries name all that can change the model."""
    if scratch.leads and not Pieces(scratch.pieces.folder / WORK).has(_JOB):
        shutil.rmtree(scratch.pieces.folder / WORK, ignore_errors=True)
    resumed = scratch.processes.gather(Pieces(scratch.pieces.folder / WORK).has(_JOB))[0]
    work = scratch.under(WORK)
    check_unchanged(work, _JOB, job)
    if resumed:
        log.info("resuming from the finished work in %s", scratch.pieces.folder)
    return work
