"""EM's checkpoint, and the fingerprint that ties it to one job."""

import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tts_kernels.backend import map_arrays
from tts_kernels.jit import Array
from tts_torch.formats.folders.folder import (
    Folder,
    check_destination,
    pack_strings,
    read_folder,
    read_manifest,
    write_folder,
)
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.progress import log
from tts_torch.templates.features import groups

if TYPE_CHECKING:
    from tts_torch.em.buckets import Bucket
    from tts_torch.em.pairs import PairBatch
    from tts_torch.em.start import Start

_KIND, _MANIFEST, _OLD = "checkpoint", "checkpoint.json", "begun_by_first_release"
_TEMPLATES, _WEIGHTS, PAIRS = "the templates", "the starting weights", "the pairs"
_THRESHOLD = "the threshold"


def _checksum(arrays: Iterable[Array], value: int = 0) -> int:
    for array in arrays:
        value = zlib.crc32(np.ascontiguousarray(array).ravel().data, value)
    return value


def _pairs_checksum(bucket: "Bucket", execution: Execution) -> int:
    """A sum over pairs, each with its place in the corpus, so it is the same however they are shared out."""
    program, total = map_arrays(lambda tensor: tensor.cpu().numpy(), bucket.loaded().program), 0
    places = bucket.places * execution.processes.size + execution.processes.rank
    labels = np.stack([places, bucket.lengths], axis=1).astype(np.int64)
    for row, label in enumerate(labels):
        charts, terms = (slice(*splits[row : row + 2]) for splits in (bucket.chart_splits, bucket.term_splits))
        total += _checksum([label, program.factors[charts], program.source[terms], program.template[terms]])
    return total


def data_checksums(pairs: "PairBatch", start: "Start", execution: Execution) -> dict[str, Any]:
    """Checksums of the data that decide what an iteration gives, under the names that a refusal uses."""
    table = start.table
    strings = (pack_strings(vocabulary.strings) for vocabulary in (table.symbols, table.words))
    return {
        _TEMPLATES: _checksum([*strings, *table.patterns, *table.targets, table.pattern, table.target]),
        _WEIGHTS: _checksum([start.weights.astype(np.float32)]),
        PAIRS: sum(execution.processes.gather(sum(_pairs_checksum(bucket, execution) for bucket in pairs._buckets))),
    }


def _first_fingerprint(pairs: "PairBatch", start: "Start", group: Array, execution: Execution) -> str:
    """The one string by which the first release knew a job."""
    used = sum(int(bucket.loaded().program.template.sum()) + int(bucket.lengths.sum()) for bucket in pairs._buckets)
    digest = _checksum([group, start.weights.astype(np.float32)])
    return f"{len(group)}-{digest:08x}-{sum(execution.processes.gather(used)):x}"


def _is_old(manifest: Mapping[str, Any]) -> bool:
    """Whether the first release began the job, however often it has been resumed since."""
    return isinstance(manifest.get("job"), str) or manifest.get(_OLD) is True


def resumed_options(folder: PathLike | None) -> dict[str, Any]:
    """The options that a checkpoint imposes.

    One that began with no threshold goes on with none, and one from the first release with that release's only prior.
    """
    if folder is None or not Path(folder, _MANIFEST).exists():
        return {}
    manifest = read_manifest(folder, _KIND)
    job = manifest.get("job")
    options: dict[str, Any] = {} if isinstance(job, Mapping) and job.get(_THRESHOLD) else {"em_threshold": 0.0}
    return options | ({"em_prior": "flat"} if _is_old(manifest) else {})


class Checkpoint:
    """Saves and restores one job's progress, in the folder `execution.checkpoint`.

    Only the first process touches the folder, so the others need not see it.
    """

    def __init__(
        self, pairs: "PairBatch", start: "Start", execution: Execution, normalize: str, left_out: bool
    ) -> None:
        assert execution.checkpoint is not None
        if execution.processes.leads:
            check_destination(execution.checkpoint, _MANIFEST, True)
        self._folder, self._execution, self._is_old = Path(execution.checkpoint), execution, False
        options = {"the normalisation": normalize, "the prior": start.prior is not None, "leave-one-out": left_out}
        self._job = data_checksums(pairs, start, execution) | options | {_THRESHOLD: start.threshold or None}
        self._first_job = lambda: _first_fingerprint(pairs, start, groups(start.table, normalize), execution)

    def _changes(self, earlier: Any) -> list[str]:
        if not isinstance(earlier, Mapping):
            newer = [name for name in ("the prior", "leave-one-out", _THRESHOLD) if self._job[name]]
            return newer or ([] if earlier == self._first_job() else [f"{_TEMPLATES}, {PAIRS} or the normalisation"])
        changed = [name for name, value in self._job.items() if earlier.get(name) != value]
        if _THRESHOLD in changed:  # It changes the templates and the pairs too.
            return [name for name in changed if name not in (_TEMPLATES, _WEIGHTS, PAIRS)]
        follow = (_WEIGHTS, PAIRS) if _TEMPLATES in changed else ()  # These are numbered by the templates.
        return [name for name in changed if name not in follow]

    def _saved(self) -> Folder | None:
        folder = self._folder
        if not (folder / _MANIFEST).exists():
            if self._execution.resume:
                log.warning("%s: there is no checkpoint, so EM starts from the beginning", folder)
            return None
        if not self._execution.resume:
            log.warning(f"%s: replacing an earlier checkpoint, which {spelt('resume', True)} would continue", folder)
            return None
        return read_folder(folder, _KIND)

    def read(self, iterations: int) -> tuple[list[float], dict[str, Array]] | None:
        """The log-likelihoods so far and the saved arrays, if the job is to go on from them."""
        saved = self._execution.processes.from_first(self._saved)
        if saved is None:
            return None
        folder, (manifest, arrays, _) = self._folder, saved
        done = manifest.get("log_likelihoods")
        if not isinstance(done, list) or not all(isinstance(value, int | float) for value in done):
            raise TtsError(f"{folder}: the checkpoint is corrupt: its list of log-likelihoods is missing")
        if changed := self._changes(manifest.get("job")):
            cause = f"the checkpoint is from other data or options ({', '.join(changed)})"
            raise TtsError(f"{folder}: {cause}: run without {spelt('resume', True)}")
        if len(done) > iterations:
            raise TtsError(f"{folder}: the checkpoint has had {len(done)} iterations, more than {iterations}")
        log.info("resuming EM after iteration %d", len(done))
        self._is_old = _is_old(manifest)
        return done, dict(arrays)

    def write(self, log_likelihoods: list[float], arrays: dict[str, Array]) -> None:
        if self._execution.processes.leads:
            manifest = {"job": self._job, "log_likelihoods": log_likelihoods, _OLD: self._is_old}
            write_folder(self._folder, _KIND, Folder(manifest, arrays, {}), True)
