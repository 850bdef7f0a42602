"""A trained model: translating with it, tuning it and saving it."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property, partial
from itertools import chain
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from tts_kernels.backend import Backend
from tts_torch.api import check_seed, public
from tts_torch.checks.development_set import fit_for_tuning
from tts_torch.confidence.calibration import calibrate
from tts_torch.corpus.parallel import DevelopmentSet, Parallel, read_development
from tts_torch.devices import choose_backend
from tts_torch.errors import TtsError
from tts_torch.formats.glossary import Term, read_glossary
from tts_torch.formats.lines import PathLike, Source, split_words
from tts_torch.formats.trees import read_trees
from tts_torch.parallel import ALONE, Processes
from tts_torch.scorers.user import ScoringFunction, scoring_functions
from tts_torch.search.decoder import Decoder
from tts_torch.search.glossary import Glossary
from tts_torch.search.settings import MOST_CANDIDATES, Settings
from tts_torch.search.tree_preparation import prepared
from tts_torch.search.user_scorers import (
    check_scorers_given,
    warn_of_missing_weights,
    with_user_scorers,
    without_user_scorers,
)
from tts_torch.storage import checked_weights, load_system, save_system
from tts_torch.translation import Translation, translations_of
from tts_torch.translation_system import System
from tts_torch.trees.tree import Tree
from tts_torch.tuning.development import Development
from tts_torch.tuning.loop import tune

if TYPE_CHECKING:  # A model of trees never waits for the libraries that raw text needs.
    from tts_torch.text.conventions import Conventions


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

    @cached_property
    def _conventions(self) -> "Conventions":
        from tts_torch.text.conventions import Conventions

        assert self._system.text is not None
        return Conventions.from_record(self._system.text)

    def _adopt(self, decoder: Decoder) -> None:
        self._decoder, self._system = decoder, decoder.system

    @property
    def recipe(self) -> dict[str, Any]:
        """The options that the model was trained with."""
        return asdict(self._system.recipe)

    @property
    def languages(self) -> tuple[str, str] | None:
        """The source's and the target's code if the model translates raw text, and None if it translates trees."""
        text = self._system.text
        return None if text is None else (text["source"]["language"], text["target"]["language"])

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

    @public
    def translate(self, trees: Source, **options: Any) -> list[Translation]:
        """The best translation of each line or tree. The options are those of `stream`."""
        if "nbest" in options:
            raise TtsError("translate gives one translation of each tree: for lists, call model.nbest(trees, k)")
        return [best for best, *_ in self.stream(trees, **options)]

    @public
    def nbest(self, trees: Source, k: int, **options: Any) -> list[list[Translation]]:
        """Up to k distinct translations of each line or tree, best first. The options are those of `stream`."""
        if "nbest" in options or not 1 <= k <= MOST_CANDIDATES:
            raise TtsError(f"k gives the length of the lists, alone, and must be from 1 to {MOST_CANDIDATES:,}")
        return list(self.stream(trees, nbest=k, **options))

    @public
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
        scorer: ScoringFunction | Sequence[ScoringFunction] | None = None,
        scorer_weights: Mapping[str, float] | None = None,
    ) -> Iterator[list[Translation]]:
        """Yield each input's translations in order, holding only a few batches in memory.

        For a model that was trained on raw text, `trees` is a path, a text or a list of texts. For any other it is a
        path, or bracketed strings, or nltk trees, or sentences if the model has a parser.

        A `scorer` is a function or a torch module, or a list of them. It is called with a list of sources and a list of
        each one's candidates, and returns a dict that gives each of its features a number for every candidate. The
        weights of those features are the ones that `tune` found, unless `scorer_weights` has them.
        """
        settings = Settings(nbest, search, candidates, beam, rescore, batch_size, threads)
        functions, weights = scoring_functions(scorer), checked_weights(scorer_weights or {})
        settings.check(bool(self._system.second_pass_length or functions))
        if not functions:
            check_scorers_given(self._system)
        search_with = partial(self._search, settings=settings, functions=functions, weights=weights)
        terms = () if glossary is None else read_glossary(glossary, encoding, glossary_mode)
        if self.languages:
            if roles is not None:
                raise TtsError("--roles is for trees, but the model translates raw text")
            return self._stream_text(trees, settings, search_with, terms, copy_numbers, parser, encoding)
        placed = self._glossary(terms, copy_numbers)
        return search_with(self._read(trees, placed, roles, parser, encoding, batch_size), glossary=placed)

    def _stream_text(
        self,
        source: Source,
        settings: Settings,
        search: Callable[..., Iterator[list[Translation]]],
        terms: Iterable[Term],
        copy_numbers: bool | None,
        parser: str | None,
        encoding: str | None,
    ) -> Iterator[list[Translation]]:
        from tts_torch.text.streaming import raw_lines, translate_lines
        from tts_torch.text.terms import RawTerms

        raw_terms = RawTerms(self._conventions, terms)
        glossary = self._glossary(raw_terms.terms, copy_numbers)
        return translate_lines(
            self._conventions,
            raw_lines(source, encoding),
            lambda trees: search(prepared(trees, self._system, glossary), glossary=glossary),
            parser=parser or self._system.recipe.parser,
            terms=raw_terms,
            nbest=settings.nbest,
            batch_size=settings.batch_size,
        )

    def _glossary(self, terms: Iterable[Term] = (), copy_numbers: bool | None = None) -> Glossary:
        recipe = self._system.recipe
        return Glossary(terms, recipe.case == "lower", recipe.copy_numbers if copy_numbers is None else copy_numbers)

    def _read(
        self,
        source: Source,
        glossary: Glossary,
        roles: Source | None,
        parser: str | None,
        encoding: str | None,
        batch_size: int | None = None,
    ) -> Iterator[Tree | None]:
        recipe = self._system.recipe
        options: dict[str, Any] = {"function_tags": recipe.function_tags, "roles": roles, "batch_size": batch_size}
        trees = read_trees(source, encoding, parser=parser or recipe.parser, warn=True, **options)
        return prepared(trees, self._system, glossary)

    def _search(
        self,
        trees: Iterable[Tree | None],
        settings: Settings,
        glossary: Glossary,
        functions: Sequence[ScoringFunction] = (),
        weights: Mapping[str, float] | None = None,
    ) -> Iterator[list[Translation]]:
        decoder, trees = self._decoder, iter(trees)
        if functions or weights:  # The first parse shows what features the functions give.
            for first in trees:
                if first is not None:
                    break
                yield [Translation("", 0.0, {})]
            else:
                return
            decoder = decoder.with_second_pass(with_user_scorers(decoder.system, functions, weights or {}, first))
            warn_of_missing_weights(decoder.system)
            trees = chain([first], trees)
        check_scorers_given(decoder.system)
        for decoded in decoder.decode(trees, settings, glossary):
            yield from translations_of(decoder.system, decoded)

    @public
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
        metric: str | None = None,
        scorer: ScoringFunction | Sequence[ScoringFunction] | None = None,
    ) -> float:
        """Tune the weights and calibrate the confidences on a development set, and return its score in the metric.

        `trees` is raw text if the model was trained on that. `target` may be several Path objects. `metric` is bleu,
        char-bleu or chrf, and by default the recipe's. A `scorer` is as in `stream`, and its weights are tuned too.
        If the set is not parallel, or does not match the model, there is a warning and nothing changes.
        """
        check_seed(seed)
        recipe, functions = self._system.recipe, scoring_functions(scorer)
        recipe = replace(
            recipe,
            tuner=tuner or recipe.tuner,
            tune_rounds=recipe.tune_rounds if rounds is None else rounds,
            tune_metric=metric or recipe.tune_metric,
        )
        if self.languages:
            from tts_torch.corpus import raw_text

            bitexts = raw_text.open_bitexts(trees, target, None, raw_text.make_request(self.languages, None), encoding)
            development = raw_text.raw_development(
                self._conventions, raw_text.development_texts(bitexts, target), recipe.parser
            )
        else:
            development = read_development(trees, target, recipe, encoding, roles)
        if sound := self._fit_for_tuning(development, threads):
            return self._tune(sound, recipe.tuner, recipe.tune_rounds, seed, threads, ALONE, metric, functions)
        parsed, references = self._tuning_pairs(development.versions)
        decoder = self._decoder.with_second_pass(self._with_scorers(functions, parsed[0]))
        return Development(parsed, references, recipe.tune_metric, threads, ALONE).score(decoder)

    def _fit_for_tuning(self, development: DevelopmentSet, threads: int | None) -> list[Parallel]:
        def translate(trees: Sequence[Tree | None]) -> list[list[str]]:
            parsed, settings = (
                prepared(trees, self._system, self._glossary()),
                Settings(1, "fast", rescore=1, threads=threads),
            )
            batches = self._decoder.decode(parsed, settings, Glossary())
            return [split_words(best.text) for found in batches for best, *_ in translations_of(self._system, found)]

        return fit_for_tuning(development, self._system, translate)

    def _tuning_pairs(self, development: Sequence[Parallel]) -> tuple[list[Tree], list[list[list[str]]]]:
        """The trees that parsed, and each one's references."""
        parsed = prepared(development[0].trees, self._system, self._glossary())
        pairs = [(tree, targets) for tree, *targets in zip(parsed, *(part.targets for part in development)) if tree]
        return [tree for tree, _ in pairs], [targets for _, targets in pairs]

    def _with_scorers(self, functions: Sequence[ScoringFunction], sample: Tree) -> System:
        system = with_user_scorers(self._system, functions, {}, sample) if functions else self._system
        check_scorers_given(system)
        return system

    def _tune(
        self,
        development: Sequence[Parallel],
        tuner: str,
        rounds: int,
        seed: int,
        threads: int | None,
        processes: Processes = ALONE,
        metric: str | None = None,
        functions: Sequence[ScoringFunction] = (),
    ) -> float:
        trees, references = self._tuning_pairs(development)
        system = self._with_scorers(functions, trees[0])
        pairs_to_tune = Development(trees, references, metric or system.recipe.tune_metric, threads, processes)
        score, decoder = tune(self._decoder.with_second_pass(system), pairs_to_tune, tuner, rounds, seed)
        lists = (own for found in pairs_to_tune.translations(decoder) for own in translations_of(decoder.system, found))
        calibration = calibrate(system.templates, [best._sentence for best, *_ in lists if best._sentence], references)
        tuned = without_user_scorers(decoder.system, self._system)
        self._adopt(decoder.with_second_pass(replace(tuned, calibration=calibration or system.calibration)))
        return score

    @public
    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the model's folder atomically. An existing model is replaced only with `force`."""
        save_system(self._system, path, force)


@public
def load(path: PathLike, device: Any = "auto", *, backend: str = "auto") -> Model:
    """Open a model's folder. `device` is auto, cpu, cuda, cuda:N or a torch.device."""
    chosen = choose_backend(device, backend)
    return Model(load_system(path), chosen)
