"""A script with a process group of its own, for torchrun. It takes a folder with templates and pairs."""

import sys
from datetime import timedelta
from pathlib import Path

import pytest
import torch
from torch import distributed

from tts_torch import EMTrainer, PairBatch, Templates, TtsError

folder = Path(sys.argv[1])
templates, pairs = Templates.load(folder / "templates"), PairBatch.load(folder / "pairs")
distributed.init_process_group("gloo", timeout=timedelta(minutes=3))
rank, group, first_only = distributed.get_rank(), distributed.new_group([0, 1]), distributed.new_group([0])


def last_step(pairs, iterations=3, **options):
    trainer = EMTrainer(
        templates, pairs, iterations=iterations, leave_one_out=True, tolerance=0, device="cpu", **options
    )
    return vars(list(trainer)[-1])


if rank == 0:  # The other rank makes no call, so any exchange would hang.
    torch.testing.assert_close(last_step(pairs[:3]), last_step(pairs[:3], group=first_only))
distributed.barrier()

alone, uneven = last_step(pairs), pairs[3:] if rank else pairs[:3]
for given in (pairs, uneven, pairs[:0] if rank else pairs):
    torch.testing.assert_close(last_step(given, group=group), alone)

last_step(uneven, 2, group=group, checkpoint=folder / "checkpoint")
distributed.barrier()
torch.testing.assert_close(last_step(uneven, group=group, checkpoint=folder / "checkpoint", resume=True), alone)

with pytest.raises(TtsError, match="differ in the starting weights, normalize"):
    last_step(pairs, group=group, weights=templates.weights + rank, normalize=["root", "tree"][rank])
distributed.destroy_process_group()
print("all agreed")
