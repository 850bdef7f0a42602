"""Tree-to-string statistical machine translation on batched tensors.

The names in `__all__` are the public API. Every module of the package is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.version import __version__ as __version__

if TYPE_CHECKING:
    from tts_torch.decoding.catalogue_filling import FileSummary
    from tts_torch.decoding.learning.reading import LearningReport
    from tts_torch.decoding.results.derivation import Step
    from tts_torch.decoding.results.nbest_batch import NBestBatch
    from tts_torch.decoding.results.translation import Link, Translation, Word
    from tts_torch.em.iteration import EMStep
    from tts_torch.em.pairs import PairBatch, Uses
    from tts_torch.em.posterior import BestDerivations, Posterior
    from tts_torch.em.template_ids import TemplateIds
    from tts_torch.model import Model, load
    from tts_torch.runtime.notes import Note
    from tts_torch.training.em_templates import Templates
    from tts_torch.training.em_trainer import EMTrainer
    from tts_torch.training.train import train
    from tts_torch.tuning.evaluation.scores import Score, score

__all__ = [
    "BestDerivations",
    "EMStep",
    "EMTrainer",
    "FileSummary",
    "LearningReport",
    "Link",
    "Model",
    "NBestBatch",
    "Note",
    "PairBatch",
    "Posterior",
    "Score",
    "Step",
    "TemplateIds",
    "Templates",
    "Translation",
    "TtsError",
    "Uses",
    "Word",
    "load",
    "score",
    "train",
]

# Imported on first use, so that `tts-torch --help` does not wait for torch and Numba.
_HOMES = {
    "BestDerivations": "em.posterior",
    "EMStep": "em.iteration",
    "EMTrainer": "training.em_trainer",
    "FileSummary": "decoding.catalogue_filling",
    "LearningReport": "decoding.learning.reading",
    "Link": "decoding.results.translation",
    "Model": "model",
    "NBestBatch": "decoding.results.nbest_batch",
    "Note": "runtime.notes",
    "PairBatch": "em.pairs",
    "Posterior": "em.posterior",
    "Score": "tuning.evaluation.scores",
    "Step": "decoding.results.derivation",
    "TemplateIds": "em.template_ids",
    "Templates": "training.em_templates",
    "Translation": "decoding.results.translation",
    "Uses": "em.pairs",
    "Word": "decoding.results.translation",
    "load": "model",
    "score": "tuning.evaluation.scores",
    "train": "training.train",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
