"""Small jobs for the warp back end, and a look into what they launch."""

from pathlib import Path

import torch

import tts_torch
from tts_torch.apps.demo import toy_corpus
from tts_torch.model import Model

FORMAT_1 = Path(__file__).parents[1] / "fixtures/format-1"


def lists_on(backend, name, **options):
    model = Model(tts_torch.load(FORMAT_1 / name, "cpu")._system, backend)
    lists = model.nbest(toy_corpus("test").trees[:4], 6, threads=1, **options)
    return [[(one.text, one.score, one.features, one.derivation) for one in each] for each in lists]


def em_program():
    corpus = [part[:3] for part in toy_corpus("dev")]
    templates = tts_torch.Templates.extract(*corpus)
    program = templates.compile(*corpus[:2])._buckets[0].program
    return program, torch.cat([templates.weights.log(), torch.zeros(1)])[program.template]


def tensors_behind(arguments):
    """Find the tensors that a kernel's arguments point into, whether as arrays or as fields of structs."""
    structs = [one for one in arguments if hasattr(one, "_cls")]
    fields = [getattr(struct, name) for struct in structs for name in struct._cls.vars]
    return [one.tensor for one in arguments if hasattr(one, "tensor")] + (tensors_behind(fields) if fields else [])
