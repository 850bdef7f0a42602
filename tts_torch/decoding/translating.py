"""The one path from a user's input to its translations."""

from collections.abc import Iterable, Iterator
from itertools import tee

from tts_torch.decoding.results.translation import Translation, translations_of
from tts_torch.decoding.search.decoded import Decoded
from tts_torch.decoding.search.decoder import Decoder
from tts_torch.decoding.search.glossary import Glossary
from tts_torch.decoding.search.plan import check_widths
from tts_torch.decoding.search.second_pass import (
    Finishing,
    check_scorers_given,
    warn_of_missing_weights,
    with_user_scorers,
)
from tts_torch.formats.glossary import Term, read_glossary
from tts_torch.formats.trees import read_trees
from tts_torch.options import DecodingOptions, Recipe
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.system.pretrained import without_pretrained
from tts_torch.system.scorers.user import scoring_functions
from tts_torch.system.system import System
from tts_torch.system.tree_preparation import prepared
from tts_torch.system.weights import checked_weights
from tts_torch.trees.tree import Tree


class ReadyTrees(list[Tree | None]):
    """An input that another process has read, and put through `ready_for_search`."""


def translate(decoder: Decoder, source: Source, options: DecodingOptions) -> Iterator[list[Translation]]:
    """Give each input's best translations, in order. Every step is lazy, but the options are checked at once."""
    if options.without_pretrained:
        decoder = decoder.with_second_pass(without_pretrained(decoder.system))
    system = decoder.system
    _check(options, system)
    terms = _terms(options)

    # Analyse and parse.
    if system.text is None:
        trees = iter(source) if isinstance(source, ReadyTrees) else given_trees(source, system.recipe, options)
    else:
        from tts_torch.decoding.raw_lines import RawLines  # A model of trees never waits for the libraries of text.

        raw = RawLines(system, terms, options)
        trees, terms = raw.parse(source), raw.terms

    # Treat the trees as the training trees were treated, and place the glossary's terms.
    glossary = _glossary(terms, system.recipe, options)
    if not isinstance(source, ReadyTrees):
        trees = glossary.placed(prepared(trees, system))

    # Search and rescore.
    batches = _search(decoder, trees, options, glossary)
    finish = None if system.text is None else raw.finish_candidates
    batches = (decoder.rescore(batch, options, finish) for batch in batches)

    # Finish.
    lists: Iterator[list[Translation]] = (one for batch in batches for one in translations_of(batch))
    lists = lists if system.text is None else raw.finish(lists)
    if not system.knows_lines:
        return lists
    from tts_torch.decoding.learning.known import KnownLines

    return KnownLines(system, glossary).first_in(lists, options.nbest)


def ready_for_search(trees: Iterable[Tree | None], system: System, options: DecodingOptions) -> Iterator[Tree | None]:
    """Prepare trees, and place the glossary's terms, as `translate` does."""
    return _glossary(_terms(options), system.recipe, options).placed(prepared(trees, system))


def finishing_for(system: System) -> Finishing | None:
    """Give the way to finish candidates when there is no glossary, or None for a model of trees."""
    if system.text is None:
        return None
    from tts_torch.decoding.raw_lines import RawLines

    return RawLines(system, (), DecodingOptions()).finish_candidates


def best_texts(decoder: Decoder, trees: Iterable[Tree | None], options: DecodingOptions) -> list[str]:
    """Translate trees that have been read already, into the model's own words."""
    batches = decoder.decode(ready_for_search(trees, decoder.system, options), options)
    return [best.text for batch in batches for best, *_ in translations_of(batch)]


def _check(options: DecodingOptions, system: System) -> None:
    functions = scoring_functions(options.scorer)
    check_widths(options, system, has_user_scorers=bool(functions))
    checked_weights(options.scorer_weights or {})
    if not functions:
        check_scorers_given(system)
    if options.protect and system.text is None:
        raise TtsError(f"{spelt('protect')} is for raw text, but the model translates trees")
    if options.roles is not None and system.text is not None:
        raise TtsError(f"{spelt('roles')} is for trees, but the model translates raw text")


def given_trees(source: Source, recipe: Recipe, options: DecodingOptions) -> Iterator[Tree | None]:
    """Read the input of a model of trees."""
    return read_trees(
        source,
        options.encoding,
        parser=options.parser or recipe.parser,
        function_tags=recipe.function_tags,
        roles=options.roles,
        warn=True,
        batch_size=options.batch_size,
    )


def _terms(options: DecodingOptions) -> Iterable[Term]:
    return () if options.glossary is None else read_glossary(options.glossary, options.encoding, options.glossary_mode)


def _glossary(terms: Iterable[Term], recipe: Recipe, options: DecodingOptions) -> Glossary:
    copies_numbers = recipe.copy_numbers if options.copy_numbers is None else options.copy_numbers
    return Glossary(terms, lowercase=recipe.case == "lower", numbers=copies_numbers)


def _search(
    decoder: Decoder, trees: Iterator[Tree | None], options: DecodingOptions, glossary: Glossary
) -> Iterator[Decoded]:
    """Search, once any scorers of the user's have joined the system. The first parse shows what features they give."""
    functions, weights = scoring_functions(options.scorer), checked_weights(options.scorer_weights or {})
    if functions or weights:
        trees, ahead = tee(trees)
        if first := next(filter(None, ahead), None):
            decoder = decoder.with_second_pass(with_user_scorers(decoder.system, functions, weights, first))
            warn_of_missing_weights(decoder.system)
        del ahead  # Or else it keeps every tree.
    yield from decoder.search(trees, options, glossary)
