"""A training script with a process group of its own, for three ranks. Each notes how every call ended."""

import json
import logging
import os
from datetime import timedelta
from pathlib import Path

import torch.distributed as distributed

import tts_torch
from tts_torch.apps.demo import toy_corpus
from tts_torch.em.iteration import Iterations
from tts_torch.training.work.pieces import Pieces

OPTIONS = {"tune": False, "device": "cpu", "threads": 1}


def corpus(number):
    return [side[40 * number : 40 * (number + 1)] for side in toy_corpus("train")]


def behaviour(model):
    return [[found.text, found.score] for found in model.translate(toy_corpus("dev").trees[:8], threads=1)]


def main():
    rank, notes, written, write = int(os.environ["RANK"]), {}, [], Pieces.write
    Pieces.write = lambda self, name, piece: written.append(name) or write(self, name, piece)
    shares, finish = [], Iterations.finish
    Iterations.finish = lambda self: shares.append(len(self.pairs)) or finish(self)

    def note(name, *inputs, **settings):
        written.clear()
        try:
            notes[name] = {"model": behaviour(tts_torch.train(*inputs, **OPTIONS | settings)), "pieces": len(written)}
        except tts_torch.TtsError as error:
            notes[name] = {"error": str(error)}
        notes[name]["pairs in EM"] = shares.pop() if shares else None
        Path(f"notes-{rank}.json").write_text(json.dumps(notes))

    def in_turn(order, *arguments, **settings):
        for turn in order:
            if turn == rank:
                note(*arguments, **settings)
            distributed.barrier()

    note("no group yet", *corpus(0), out="early")
    assert not distributed.is_initialized()
    distributed.init_process_group("gloo", timeout=timedelta(minutes=5))
    in_turn([0], "one rank", *corpus(0))
    note("a corpus each", *corpus(rank), out=f"own-{rank}")

    in_turn([2, 0, 1], "late", *map(iter, corpus(1)), out="same")
    in_turn([1], "again", *corpus(1), out="same")
    in_turn([1, 2, 0], "late with force", *corpus(2), out="same", force=True)
    in_turn([0, 1], "another corpus", *corpus(rank), out="taken")

    # Rank 1 stops inside its job until both of the others are waiting for it.
    log, handler = logging.getLogger("tts_torch"), logging.Handler()
    handler.emit = lambda record: ("templates from" if rank == 1 else "waiting") in record.msg and meet()

    def meet():
        log.removeHandler(handler)
        if rank == 1:
            distributed.barrier()
        distributed.barrier()

    log.addHandler(handler), log.setLevel(logging.INFO)
    if rank != 1:
        distributed.barrier()
    note("meeting", *corpus(0), out="met", scratch="scratch", checkpoint="checkpoint")

    pair = distributed.new_group([1, 2])
    if rank == 0:  # This waits in the default group all along, so any message there would spoil the job.
        note("outside", *corpus(0), group=pair)
    else:
        note("shared", *corpus(0), group=pair, recipe="liu-gildea-2008", out="shared")
        note("other corpus", *corpus(rank), group=pair)
        note("other option", *corpus(0), group=pair, seed=rank, stem=rank + 3)
        templates = tts_torch.Templates.extract(*corpus(0), extras=False)
        note("learned", *corpus(0), group=pair, templates=templates, weights=templates.weights.clone())
        note("other weights", *corpus(0), group=pair, templates=templates, weights=templates.weights * rank)
        note("one fails", *corpus(0), group=pair, memory="lots" if rank == 2 else None)
        note("the first fails", *corpus(0), group=pair, out="shared")
        note("after failures", *corpus(0), group=pair)
    distributed.barrier()
    if rank == 2:
        Pieces.read = lambda *_: os._exit(0)
    if rank > 0:
        note("one dies", *corpus(0), group=pair)
    os._exit(0)


if __name__ == "__main__":
    main()
