"""The folder that a training job saves its model in, when other processes may be aiming at it too.

Every rank of a script may make the same call. They take turns, and the first to train leaves a receipt beside the
model, by which the others know it for their own job's. The last of them removes the receipt.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tts_torch.formats.folders.folder import RECEIPT, check_destination, read_folder
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.fingerprints import digest_of_file
from tts_torch.runtime.launch import place_in_launch
from tts_torch.runtime.locks import Claim, claimed
from tts_torch.runtime.parallel import Processes
from tts_torch.runtime.progress import log


class Destination:
    """A model's folder, which this process has claimed for a job. `job` is its fingerprint, if it can have one."""

    def __init__(self, out: PathLike, job: str | None, claim: Claim, processes: Processes) -> None:
        self.out, self._job, self._claim = Path(out), job, claim
        self._rank, self._ranks = place_in_launch()
        self._has_siblings = processes.has_siblings
        self.has_model = False  # whether another process has done this job already

    def _receipt(self) -> dict[str, Any]:
        return {"job": self._job, "model": digest_of_file(self.out / "model.json")}

    def _note_served(self, ranks: list[int]) -> None:
        """Keep the receipt until every rank has had the model."""
        with suppress(OSError):
            if self._has_siblings and len(set(ranks)) == self._ranks:
                (self.out / RECEIPT).unlink()
            else:
                (self.out / RECEIPT).write_text(json.dumps({"for": self._receipt(), "served": ranks}))

    def look_for_model(self) -> None:
        """Accept the folder's model if another process made it for this job. A rank's earlier one does not count."""
        with suppress(OSError, ValueError, KeyError, TypeError):  # There may be no receipt, or no sound model.
            receipt = json.loads((self.out / RECEIPT).read_bytes())
            is_due = self._claim.has_waited or (self._has_siblings and self._rank not in receipt["served"])
            if self._job and is_due and receipt["for"] == self._receipt():
                read_folder(self.out, "model")
                self._note_served([*receipt["served"], self._rank])
                self.has_model = True
                log.info("another process has done the same job, and its model is in %s", self.out)

    def leave_receipt(self) -> None:
        """Say whose the saved model is, if another process may come for it."""
        if self._job and (self._has_siblings or self._claim.is_awaited):
            self._note_served([self._rank])


@contextmanager
def destination(
    out: PathLike | None, *, force: bool, job: str | None, processes: Processes
) -> Iterator[Destination | None]:
    """Claim `out` for a job, or refuse it. Only the first of the job's processes saves, so the others get None."""
    if out is None or not processes.leads:
        yield None
        return
    check_destination(out, "model.json", force=True)
    with claimed(out, job=job, waits=processes.has_siblings) as claim:
        place = Destination(out, job, claim, processes)
        place.look_for_model()
        if not place.has_model:
            check_destination(out, "model.json", force)
        yield place
