"""Iterations of EM, with a checkpoint after each."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from tts_kernels.jit import Array
from tts_kernels.torch_backend.spans import add_rows
from tts_torch.batching import fitting
from tts_torch.em.pairs import PairBatch, add_uses, each_batch
from tts_torch.em.run import Run
from tts_torch.errors import TtsError
from tts_torch.formats.folder import Folder, check_destination, read_folder, write_folder
from tts_torch.progress import log


@dataclass(frozen=True)
class EMStep:
    """One finished iteration."""

    iteration: int  # from 1
    log_likelihood: float  # of the pairs that have a derivation, under the weights before this iteration
    no_derivation: int  # how many pairs have none
    counts: Tensor  # float64 [T], expected
    weights: Tensor  # float64 [T], the counts normalised


def normalized(counts: Tensor, group: Tensor, groups: int) -> Tensor:
    totals = counts.new_zeros(groups)
    add_rows(totals, group, counts)
    total = totals[group]
    return torch.where(total > 0, counts / total, 0.0)


def expected_counts(pairs: PairBatch, weights: Tensor, run: Run) -> tuple[Tensor, float, int]:
    """The counts, float64 [T], the log-likelihood, and the number of pairs with no derivation."""
    counts, parts = weights.new_zeros(len(weights) + 1), [weights[:0]]
    for part, result in each_batch(pairs, run.backend.posteriors, weights.log(), run.backend, run.threads, "EM"):
        add_uses(counts, part.program.template, result.uses)
        parts.append(torch.as_tensor(result.log_likelihood, device=weights.device))
    run.processes.add_up(counts)
    each = np.concatenate(run.processes.gather(torch.cat(parts).cpu().numpy()))
    derived = np.isfinite(each)
    return counts[1:], math.fsum(each[derived].tolist()), int((~derived).sum())


def _fingerprint(pairs: PairBatch, start: Array, group: Array, run: Run) -> str:
    """Tells one job from another, however its pairs are shared out."""
    used = sum(int(bucket.loaded().program.template.sum()) + int(bucket.lengths.sum()) for bucket in pairs._buckets)
    digest = zlib.crc32(start.astype(np.float32).data, zlib.crc32(np.ascontiguousarray(group).data))
    return f"{len(start)}-{digest:08x}-{sum(run.processes.gather(used)):x}"


class Iterations:
    """Yields an EMStep after each iteration. `weights` always holds the latest."""

    def __init__(self, pairs: PairBatch, start: Array, group: Array, iterations: int, run: Run) -> None:
        self._iterations, self._run, self._groups = iterations, run, int(group.max()) + 1
        with fitting(run.backend, "the templates' weights"):
            self._group = torch.as_tensor(group, dtype=torch.int64, device=run.backend.device)
            self.weights = normalized(torch.as_tensor(start, device=run.backend.device), self._group, self._groups)
            self.pairs = pairs._resident(run.backend)
        self.log_likelihoods: list[float] = []
        if run.checkpoint is not None:
            self._job = _fingerprint(pairs, start, group, run)
            check_destination(run.checkpoint, "checkpoint.json", True)
            self._take_up(Path(run.checkpoint))
            run.processes.gather(None)  # No process writes until all have read.

    def _take_up(self, folder: Path) -> None:
        if not (folder / "checkpoint.json").exists():
            if self._run.resume:
                log.warning("%s: there is no checkpoint, so EM starts from the beginning", folder)
            return
        if not self._run.resume:
            log.warning("%s: replacing an earlier checkpoint, which --resume would continue", folder)
            return
        manifest, arrays, _ = read_folder(folder, "checkpoint")
        done = manifest.get("log_likelihoods")
        if manifest.get("job") != self._job or not isinstance(done, list):
            raise TtsError(f"{folder}: the checkpoint is from other data, templates or options: run without --resume")
        if len(done) > self._iterations:
            raise TtsError(f"{folder}: the checkpoint has had {len(done)} iterations, more than {self._iterations}")
        self.weights, self.log_likelihoods = torch.as_tensor(arrays["weights"], device=self.weights.device), done
        log.info("resuming EM after iteration %d", len(done))

    def __iter__(self) -> Iterator[EMStep]:
        run = self._run
        while len(self.log_likelihoods) < self._iterations:
            counts, log_likelihood, missing = expected_counts(self.pairs, self.weights, run)
            if not bool(counts.any()):
                raise TtsError(f"none of the {missing} pairs has a derivation under these templates")
            self.weights = normalized(counts, self._group, self._groups)
            self.log_likelihoods.append(log_likelihood)
            if run.checkpoint is not None and run.processes.rank == 0:
                manifest = {"job": self._job, "log_likelihoods": self.log_likelihoods}
                contents = Folder(manifest, {"weights": self.weights.cpu().numpy()}, {})
                write_folder(run.checkpoint, "checkpoint", contents, True)
            number = len(self.log_likelihoods)
            log.info(
                "EM iteration %d: log-likelihood %.4f; %d pairs have no derivation", number, log_likelihood, missing
            )
            yield EMStep(number, log_likelihood, missing, counts, self.weights)

    def finish(self) -> Tensor:
        for _ in self:
            pass
        return self.weights
