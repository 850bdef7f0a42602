"""Where a training job's scratch folder is, whose work it holds, and when it is removed."""

import os
import shutil
import tempfile
import zlib
from ast import literal_eval
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from tts_torch.formats.parser_identity import parser_version
from tts_torch.options import Recipe
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.launch import processes_on_machine
from tts_torch.runtime.locks import claimed
from tts_torch.runtime.parallel import thread_count
from tts_torch.runtime.progress import log, progress
from tts_torch.runtime.resources import check_free_disk, memory_budget
from tts_torch.training.work import names
from tts_torch.training.work.job import Job
from tts_torch.training.work.pieces import Piece, Pieces

_SCRATCH_BYTES = 800  # for each source word, under the default recipe
_MODEL_BYTES, _LARGEST_MODEL = 1500, 2 << 30

_CHANGED_IN_RECIPES = ("features", "tune_metric")


def _folder_for(scratch: PathLike | None, out: PathLike | None) -> Path | None:
    model = None if out is None else Path(out).resolve()
    if scratch is None:
        return model and model.with_name(model.name + ".scratch")
    name = f"{model.name}-{zlib.crc32(os.fsencode(model)):08x}" if model else "tts-torch"
    return Path(scratch).absolute() / f"{name}.scratch"


def newer_options(scratch: PathLike | None, out: PathLike | None) -> dict[str, Any]:
    """The options that are newer than the work in a scratch folder, with the values under which it goes on.

    An option counts as newer if a recipe's value for it has changed since such work was begun.
    """
    folder = _folder_for(scratch, out)
    if folder is None or not (work := Pieces(folder / names.WORK)).has(names.JOB):
        return {}
    known = work.read(names.JOB)
    missing = {name: value for name, value in asdict(Recipe()).items() if name not in known}
    return missing | {name: literal_eval(known[name]) for name in _CHANGED_IN_RECIPES if missing and name in known}


def _prepare(folder: Path, execution: Execution) -> None:
    """Make the folder, and clear it of all but the work that is to be resumed."""
    resume, has_checkpoint = execution.resume, execution.checkpoint is not None and Path(execution.checkpoint).exists()
    has_work = Pieces(folder / names.WORK).has(names.JOB)
    if resume and not has_checkpoint and not has_work:
        log.warning("%s: there is no work to resume, so training starts from the beginning", folder)
    if (folder / names.MARKER).exists():
        if not resume:
            log.warning(
                "%s: replacing the work of an earlier run, which %s would continue", folder, spelt("resume", True)
            )
        for name in [names.INPUT] if resume and has_work else [names.INPUT, names.WORK]:
            shutil.rmtree(folder / name, ignore_errors=True)
    elif folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise TtsError(f"{folder} exists and is not a scratch folder of ours: move it, or give {spelt('scratch')}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / names.MARKER).touch()
        for name in (names.INPUT, names.WORK):
            (folder / name).mkdir(exist_ok=True)
    except OSError as error:
        cause = f"cannot keep scratch files there ({error.strerror})"
        raise TtsError(f"{folder}: {cause}: give {spelt('scratch')}") from None


def _remove(folder: Path) -> None:
    """Remove the folder. The marker goes last, so that a removal that is cut short still leaves a folder of ours."""
    (folder / names.WORK / names.JOB).unlink(missing_ok=True)
    for name in (names.INPUT, names.WORK):
        shutil.rmtree(folder / name, ignore_errors=True)
    if not (folder / names.WORK).exists():  # On Windows, a file that is still mapped stays.
        shutil.rmtree(folder, ignore_errors=True)


def _places_to_claim(scratch: Path | None, checkpoint: PathLike | None, out: PathLike | None) -> list[PathLike]:
    """List the folders of a job's work. The caller holds `out`, and a job must never wait for itself."""
    places = [place for place in (out, scratch, checkpoint) if place is not None]
    if len({Path(place).resolve() for place in places}) < len(places):
        raise TtsError(f"{checkpoint}: {spelt('checkpoint')} needs a folder of its own")
    return places[out is not None :]


@contextmanager
def open_job(
    execution: Execution,
    *,
    seed: int = 0,
    memory: int | str | None = None,
    scratch: PathLike | None = None,
    out: PathLike | None = None,
) -> Iterator[Job]:
    """Start a job in a folder that is removed on success. After a failure it stays if it has work to resume."""
    processes, named = execution.processes, _folder_for(scratch, out)
    budget = memory_budget(memory) // processes_on_machine()
    execution = replace(execution.led_by_first(), threads=thread_count(execution.threads))
    finished = False

    def prepared() -> Path:
        for place in _places_to_claim(named, execution.checkpoint, out):
            stack.enter_context(claimed(place, waits=processes.has_siblings))
        folder = named or Path(tempfile.mkdtemp(".scratch", "tts-torch-"))
        _prepare(folder, execution)
        stack.callback(remove_unless_resumable, folder)
        return folder

    def remove_unless_resumable(folder: Path) -> None:
        if finished or named is None or not (folder / names.WORK / names.JOB).exists():
            _remove(folder)

    with ExitStack() as stack:
        folder = processes.from_first(prepared)
        if not (folder / names.MARKER).exists():
            advice = f"give a {spelt('scratch')} that all machines share"
            raise TtsError(f"{folder}: process {processes.rank} cannot see it: {advice}")
        yield Job(**vars(execution), seed=seed, memory=budget, pieces=Pieces(folder / names.WORK), out=out)
        processes.gather(None)
        finished = True


def write_input(job: Job, name: Callable[[int], str], pieces: Iterable[Piece]) -> tuple[Pieces, int, str]:
    """Have the first process read the input into numbered pieces. Returns where, how many, and their checksum."""
    written, count, checksum = Pieces(job.pieces.folder.with_name(names.INPUT)), 0, 0
    for piece in progress(pieces if job.leads else (), "reading", unit="shards"):
        written.write(name(count), piece)
        checksum = zlib.crc32((written.folder / name(count)).read_bytes(), checksum)
        count += 1
    return written, job.agreed(count), job.agreed(f"{checksum:08x}")


def check_unchanged(job: Job, piece: str, facts: Mapping[str, Any]) -> None:
    """Note some facts of the job, or compare them with those of the run that is being resumed.

    An option that is newer than that run counts as having had its default.
    """
    now = {name: repr(value) for name, value in facts.items()}
    earlier = {name: repr(value) for name, value in asdict(Recipe()).items()} | job.once(piece, lambda: now)
    if changed := [name for name in now if earlier.get(name) != now[name]]:
        cause = f"the checkpoint is from other data or options ({', '.join(changed)})"
        raise TtsError(f"{job.pieces.folder.parent}: {cause}: run without {spelt('resume', True)}")


def claim_work(job: Job, recipe: Recipe, *, checksum: str, words: int, facts: Mapping[str, Any]) -> None:
    """Check that the disk has room for a corpus of so many source words, and that any work there is this job's.

    `facts` has whatever can change the model besides the pairs, the recipe and the seed.
    """
    folder, model = job.pieces.folder.parent, min(words * _MODEL_BYTES, _LARGEST_MODEL)
    if job.leads:
        done = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
        needs = [(folder, max(words * _SCRATCH_BYTES + model - done, 0))]
        check_free_disk(needs if job.out is None else [*needs, (Path(job.out), model)])
    version = parser_version(recipe.parser)  # Each machine finds its own pipeline.
    job.processes.agree({"the parser": recipe.parser, "the parser's version": version})
    resumed = job.has(names.JOB)
    identity = {"the training pairs": checksum, **asdict(recipe), **facts, "seed": job.seed, "version": names.LAYOUT}
    check_unchanged(job, names.JOB, identity)
    if version:
        check_unchanged(job, names.PARSER, {"the parser's version": version})
    if resumed:
        log.info("resuming from the finished work in %s", folder)
