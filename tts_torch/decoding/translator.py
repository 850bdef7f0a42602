"""Internal. A system on a device: what `Model`, the command line and training use to translate and to tune."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import TYPE_CHECKING, Any

from tts_kernels.backend import Backend
from tts_torch.decoding.results.calibration import calibrate
from tts_torch.decoding.results.translation import Translation, translations_of
from tts_torch.decoding.search.decoder import Decoder
from tts_torch.decoding.search.glossary import Glossary
from tts_torch.decoding.search.settings import Settings
from tts_torch.decoding.search.user_scorers import (
    check_scorers_given,
    warn_of_missing_weights,
    with_user_scorers,
    without_user_scorers,
)
from tts_torch.formats.corpus import DevelopmentSet, Parallel, read_development
from tts_torch.formats.glossary import Term, read_glossary
from tts_torch.formats.lines import split_words
from tts_torch.formats.trees import read_trees
from tts_torch.options import DecodingOptions, ScoringFunction
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.parallel import ALONE, Processes
from tts_torch.system.scorers.user import scoring_functions
from tts_torch.system.storage import checked_weights
from tts_torch.system.system import System
from tts_torch.system.tree_preparation import prepared
from tts_torch.trees.tree import Tree
from tts_torch.tuning.development import Development
from tts_torch.tuning.development_checks import fit_for_tuning
from tts_torch.tuning.loop import tune

if TYPE_CHECKING:  # A model of trees never waits for the libraries that raw text needs.
    from tts_torch.text.conventions import Conventions


def terms_of(options: DecodingOptions) -> Iterable[Term]:
    return () if options.glossary is None else read_glossary(options.glossary, options.encoding, options.glossary_mode)


class Translator:
    def __init__(self, system: System, backend: Backend) -> None:
        self.system, self.backend = system, backend

    @cached_property
    def decoder(self) -> Decoder:
        return Decoder(self.system, self.backend)

    @cached_property
    def conventions(self) -> "Conventions":
        from tts_torch.text.conventions import Conventions

        assert self.system.text is not None
        return Conventions.from_record(self.system.text)

    def _adopt(self, decoder: Decoder) -> None:
        self.decoder, self.system = decoder, decoder.system

    @property
    def languages(self) -> tuple[str, str] | None:
        """The source's and the target's code if the model translates raw text, and None if it translates trees."""
        text = self.system.text
        return None if text is None else (text["source"]["language"], text["target"]["language"])

    def reweight(self, changed: Mapping[str, float]) -> None:
        for name in changed.keys() - {*self.system.feature_names, *self.system.weights}:
            raise TtsError(f"the model has no feature {name!r}: it has {', '.join(self.system.feature_names)}")
        self._adopt(self.decoder.reweighted({**self.system.weights, **changed}))

    def stream(self, source: Source, nbest: int, options: DecodingOptions) -> Iterator[list[Translation]]:
        """Each input's translations, in order. The options are checked before the first is asked for."""
        settings, functions = Settings.of(options, nbest), scoring_functions(options.scorer)
        settings.check(bool(self.system.second_pass_length or functions))
        if not functions:
            check_scorers_given(self.system)
        weights = checked_weights(options.scorer_weights or {})
        search = partial(self.search, settings=settings, functions=functions, weights=weights)
        if self.languages:
            return self._stream_text(source, settings, search, options)
        glossary = self.glossary(terms_of(options), options.copy_numbers)
        return search(self.read(source, glossary, options), glossary=glossary)

    def _stream_text(
        self,
        source: Source,
        settings: Settings,
        search: Callable[..., Iterator[list[Translation]]],
        options: DecodingOptions,
    ) -> Iterator[list[Translation]]:
        from tts_torch.decoding.streaming import raw_lines, translate_lines
        from tts_torch.text.terms import RawTerms

        if options.roles is not None:
            raise TtsError(f"{spelt('roles')} is for trees, but the model translates raw text")
        raw_terms = RawTerms(self.conventions, terms_of(options))
        glossary = self.glossary(raw_terms.terms, options.copy_numbers)
        return translate_lines(
            self.conventions,
            raw_lines(source, options.encoding),
            lambda trees: search(glossary.placed(prepared(trees, self.system)), glossary=glossary),
            parser=options.parser or self.system.recipe.parser,
            terms=raw_terms,
            nbest=settings.nbest,
            batch_size=settings.batch_size,
        )

    def glossary(self, terms: Iterable[Term] = (), copy_numbers: bool | None = None) -> Glossary:
        recipe = self.system.recipe
        return Glossary(terms, recipe.case == "lower", recipe.copy_numbers if copy_numbers is None else copy_numbers)

    def read(self, source: Source, glossary: Glossary, options: DecodingOptions) -> Iterator[Tree | None]:
        """Trees that are ready for `search`."""
        recipe = self.system.recipe
        trees = read_trees(
            source,
            options.encoding,
            parser=options.parser or recipe.parser,
            function_tags=recipe.function_tags,
            roles=options.roles,
            warn=True,
            batch_size=options.batch_size,
        )
        return glossary.placed(prepared(trees, self.system))

    def search(
        self,
        trees: Iterable[Tree | None],
        settings: Settings,
        glossary: Glossary,
        functions: Sequence[ScoringFunction] = (),
        weights: Mapping[str, float] | None = None,
    ) -> Iterator[list[Translation]]:
        decoder, trees = self.decoder, iter(trees)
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

    def read_development(
        self, source: Source, target: Any, encoding: str | None, roles: Source | None
    ) -> DevelopmentSet:
        recipe = self.system.recipe
        if not self.languages:
            return read_development(source, target, recipe, encoding, roles)
        from tts_torch.text import raw_corpus as raw_text

        bitexts = raw_text.open_bitexts(source, target, None, raw_text.make_request(self.languages, None), encoding)
        return raw_text.raw_development(self.conventions, raw_text.development_texts(bitexts, target), recipe.parser)

    def development_score(
        self, development: Sequence[Parallel], metric: str, threads: int | None, functions: Sequence[ScoringFunction]
    ) -> float:
        trees, references = self._tuning_pairs(development)
        decoder = self.decoder.with_second_pass(self._with_scorers(functions, trees[0]))
        return Development(trees, references, metric, threads, ALONE).score(decoder)

    def fit_for_tuning(self, development: DevelopmentSet, threads: int | None) -> list[Parallel]:
        """What of a development set passes the checks, which may be nothing."""

        def translate(trees: Sequence[Tree | None]) -> list[list[str]]:
            parsed, settings = (
                self.glossary().placed(prepared(trees, self.system)),
                Settings(1, "fast", rescore=1, threads=threads),
            )
            batches = self.decoder.decode(parsed, settings, Glossary())
            return [split_words(best.text) for found in batches for best, *_ in translations_of(self.system, found)]

        return fit_for_tuning(development, self.system, translate)

    def _tuning_pairs(self, development: Sequence[Parallel]) -> tuple[list[Tree], list[list[list[str]]]]:
        """The trees that parsed, and each one's references."""
        parsed = self.glossary().placed(prepared(development[0].trees, self.system))
        pairs = [(tree, targets) for tree, *targets in zip(parsed, *(part.targets for part in development)) if tree]
        return [tree for tree, _ in pairs], [targets for _, targets in pairs]

    def _with_scorers(self, functions: Sequence[ScoringFunction], sample: Tree) -> System:
        system = with_user_scorers(self.system, functions, {}, sample) if functions else self.system
        check_scorers_given(system)
        return system

    def tune(
        self,
        development: Sequence[Parallel],
        tuner: str,
        rounds: int,
        *,
        seed: int,
        threads: int | None,
        processes: Processes = ALONE,
        metric: str | None = None,
        functions: Sequence[ScoringFunction] = (),
    ) -> float:
        trees, references = self._tuning_pairs(development)
        system = self._with_scorers(functions, trees[0])
        pairs_to_tune = Development(trees, references, metric or system.recipe.tune_metric, threads, processes)
        score, decoder = tune(self.decoder.with_second_pass(system), pairs_to_tune, tuner, rounds, seed)
        lists = (own for found in pairs_to_tune.translations(decoder) for own in translations_of(decoder.system, found))
        calibration = calibrate(system.templates, [best._sentence for best, *_ in lists if best._sentence], references)
        tuned = without_user_scorers(decoder.system, self.system)
        self._adopt(decoder.with_second_pass(replace(tuned, calibration=calibration or system.calibration)))
        return score
