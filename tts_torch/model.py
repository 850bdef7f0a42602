"""A trained model: translating with it, tuning it and saving it."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

from tts_kernels.backend import Backend
from tts_torch.devices import choose_backend
from tts_torch.errors import TtsError
from tts_torch.formats.glossary import read_glossary
from tts_torch.formats.text import PathLike, Source
from tts_torch.formats.trees import read_trees
from tts_torch.search.decoder import Decoder
from tts_torch.search.glossary import Glossary
from tts_torch.search.settings import Settings
from tts_torch.search.source import prepared
from tts_torch.storage import checked_weights, load_system, save_system
from tts_torch.system import System
from tts_torch.training.corpus import Parallel, read_development
from tts_torch.translation import Translation, translations_of
from tts_torch.trees.tree import Tree
from tts_torch.tuning.loop import Tuning


class Model:
    """Get one from `tts_torch.train` or `tts_torch.load`."""

    def __init__(self, system: System, backend: Backend) -> None:
        self._system, self._backend = system, backend

    def __repr__(self) -> str:
        system, backend = self._system, self._backend
        return f"<Model {system.recipe.name}: {len(system.templates):,} templates, {backend.name} on {backend.device}>"

    @cached_property
    def _decoder(self) -> Decoder:
        return Decoder(self._system, self._backend)

    def _adopt(self, decoder: Decoder) -> None:
        self._decoder, self._system = decoder, decoder.system

    @property
    def recipe(self) -> dict[str, Any]:
        """The options that the model was trained with."""
        return asdict(self._system.recipe)

    @property
    def weights(self) -> Mapping[str, float]:
        """Each feature's weight. To change some, assign a mapping of those."""
        return MappingProxyType(dict(self._system.weights))

    @weights.setter
    def weights(self, weights: Mapping[str, float]) -> None:
        changed = checked_weights(weights)
        for name in changed.keys() - {*self._system.feature_names, *self._system.weights}:
            raise TtsError(f"the model has no feature {name!r}: it has {', '.join(self._system.feature_names)}")
        self._adopt(self._decoder.reweighted({**self._system.weights, **changed}))

    def translate(self, trees: Source, **options: Any) -> list[Translation]:
        """The best translation of each tree. The options are those of `stream`."""
        if "nbest" in options:
            raise TtsError("translate gives one translation of each tree: for lists, call model.nbest(trees, k)")
        return [best for best, *_ in self.stream(trees, **options)]

    def nbest(self, trees: Source, k: int, **options: Any) -> list[list[Translation]]:
        """Up to k distinct translations of each tree, best first. The options are those of `stream`."""
        return list(self.stream(trees, nbest=k, **options))

    def stream(
        self,
        trees: Source,
        *,
        nbest: int = 1,
        search: str = "normal",
        candidates: int | None = None,
        beam: int | None = None,
        rescore: int | None = None,
        glossary: Source | Mapping[str, str] | None = None,
        glossary_mode: str = "forced",
        copy_numbers: bool | None = None,
        roles: Source | None = None,
        parser: str | None = None,
        encoding: str | None = None,
        threads: int | None = None,
        batch_size: int | None = None,
    ) -> Iterator[list[Translation]]:
        """Yield each tree's translations in input order, holding only a few batches in memory.

        `trees` is a path, or bracketed strings, or nltk trees, or sentences if the model has a parser.
        """
        settings = Settings(nbest, search, candidates, beam, rescore, batch_size, threads)
        settings.check(self._system.recipe)
        terms = self._glossary(glossary, glossary_mode, copy_numbers, encoding)
        return self._search(self._read(trees, terms, roles, parser, encoding), settings, terms)

    def _glossary(self, source: Source | None, mode: str, copy_numbers: bool | None, encoding: str | None) -> Glossary:
        recipe = self._system.recipe
        terms = () if source is None else read_glossary(source, encoding, mode)
        return Glossary(terms, recipe.case == "lower", recipe.copy_numbers if copy_numbers is None else copy_numbers)

    def _read(
        self, source: Source, glossary: Glossary, roles: Source | None, parser: str | None, encoding: str | None
    ) -> Iterator[Tree | None]:
        recipe = self._system.recipe
        trees = read_trees(
            source, encoding, parser=parser or recipe.parser, function_tags=recipe.function_tags, roles=roles, warn=True
        )
        return prepared(trees, self._system, glossary)

    def _search(
        self, trees: Iterable[Tree | None], settings: Settings, glossary: Glossary
    ) -> Iterator[list[Translation]]:
        decoder = self._decoder
        for decoded in decoder.decode(trees, settings, glossary):
            yield from translations_of(decoder.system, decoded)

    def tune(
        self,
        trees: Source,
        target: Source | Sequence[os.PathLike[str]],
        *,
        tuner: str | None = None,
        rounds: int | None = None,
        seed: int = 0,
        roles: Source | None = None,
        encoding: str | None = None,
        threads: int | None = None,
    ) -> float:
        """Tune the weights on a development set, and return its BLEU. `target` may be several Path objects."""
        recipe = self._system.recipe
        recipe = replace(
            recipe, tuner=tuner or recipe.tuner, tune_rounds=recipe.tune_rounds if rounds is None else rounds
        )
        return self._tune(
            read_development(trees, target, recipe, encoding, roles), recipe.tuner, recipe.tune_rounds, seed, threads
        )

    def _tune(self, development: Sequence[Parallel], tuner: str, rounds: int, seed: int, threads: int | None) -> float:
        trees = prepared(development[0].trees, self._system, self._glossary(None, "forced", None, None))
        pairs = [(tree, targets) for tree, *targets in zip(trees, *(part.targets for part in development)) if tree]
        tuning = Tuning(self._decoder, [tree for tree, _ in pairs], [targets for _, targets in pairs], threads)
        bleu, decoder = tuning.run(tuner, rounds, seed)
        self._adopt(decoder)
        return bleu

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the model's folder atomically. An existing model is replaced only with `force`."""
        save_system(self._system, path, force)


def load(path: PathLike, device: Any = "auto", *, backend: str = "auto") -> Model:
    """Open a model's folder. `device` is auto, cpu, cuda, cuda:N or a torch.device."""
    chosen = choose_backend(device, backend)
    return Model(load_system(path), chosen)
