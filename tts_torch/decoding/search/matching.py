"""Finding everything that applies at the nodes of a batch: templates, glossary terms and fallbacks."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from tts_kernels.backend import Backend
from tts_kernels.jit import Array
from tts_kernels.layout import TERM, Automaton, Matches, NodeGraph
from tts_kernels.ragged import Ragged, distinct_rows
from tts_torch.decoding.search.forest import Edges, HostForest, fallback_edges, matched_edges, no_tails, with_goals
from tts_torch.decoding.search.glossary import Glossary
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.system import System
from tts_torch.trees.graph import FIRST_WORD, WIDTH, TreeGraph, build_graph
from tts_torch.trees.spelling import Respelt
from tts_torch.trees.tree import ROLE_MARK, Tree, unescape

_TYPED_AS = "\n"  # In a symbol, between a word as the model knows it and as it was typed. No word holds one.


class Literal(NamedTuple):
    """Words that an edge puts out by itself."""

    words: tuple[str, ...]
    offered: bool = False
    source_words: int = 1


def find_matches(backend: Backend, automaton: Automaton, nodes: NodeGraph) -> Matches:
    return backend.get(backend.match(automaton, backend.put(nodes)))


def _with_both_spellings(trees: Sequence[Tree]) -> Sequence[Tree]:
    """Add to each respelt word how it was typed, so that words whose copies differ do not share a node."""
    if Respelt not in set(map(type, chain.from_iterable(tree.words for tree in trees))):
        return trees
    return [
        tree._replace(words=[word + _TYPED_AS + word.typed if type(word) is Respelt else word for word in tree.words])
        for tree in trees
    ]


def _as_the_model_knows(nodes: NodeGraph, symbols: Vocabulary) -> NodeGraph:
    first_new = len(symbols) - len(symbols.strings)
    both = [(number, word) for number, word in enumerate(symbols.strings, first_new) if _TYPED_AS in word]
    if not both:
        return nodes
    known = np.arange(len(symbols), dtype=np.int32)
    known[[number for number, _ in both]] = [symbols.add(word.partition(_TYPED_AS)[0]) for _, word in both]
    return nodes._replace(symbol=known[nodes.symbol])


def _without_roles(nodes: NodeGraph, symbols: Vocabulary) -> NodeGraph:
    plain, labels = np.arange(len(symbols), dtype=np.int32), np.unique(nodes.expansion_symbol).tolist()
    plain[labels] = [symbols.add(symbols[label].split(ROLE_MARK)[0]) for label in labels]
    symbol = np.where(nodes.level > 0, plain[nodes.symbol], nodes.symbol)
    return nodes._replace(symbol=symbol, expansion_symbol=plain[nodes.expansion_symbol])


def _backed_off(refined: Matches, syntactic: Matches, is_phrase: Array) -> Matches:
    """Add the syntactic matches of fragments that no refined pattern matches. Its tails identify a fragment."""
    both = Matches(*map(np.concatenate, zip(refined, syntactic)))
    _, ids = distinct_rows(Ragged.of_columns(both.node, is_phrase[both.pattern], both.tails))
    count = len(refined.node)
    kept = (np.arange(len(ids)) < count) | (ids > ids[:count].max(initial=-1))
    return Matches(*(field[kept] for field in both))


def _offers(graph: TreeGraph, symbols: Vocabulary, glossary: Glossary) -> list[tuple[int, Literal]]:
    """The nodes whose words are an offered term."""
    first = graph.nodes.symbol[graph.words[graph.extent[:, FIRST_WORD]]]
    openers = [symbol for symbol in np.unique(first).tolist() if glossary.may_start(symbols[symbol])]
    possible = (graph.nodes.level > 0) & np.isin(first, openers) & (graph.extent[:, WIDTH] <= glossary.longest_offer)
    offers = []
    for node in np.flatnonzero(possible).tolist():
        start, width = graph.extent[node, [FIRST_WORD, WIDTH]].tolist()
        source = symbols.lookup(graph.nodes.symbol[graph.words[start : start + width]].tolist())
        offers += [(node, Literal(target, True, width)) for target in glossary.offers(source)]
    return offers


class Sources(NamedTuple):
    """A batch of trees, compiled for matching."""

    graph: TreeGraph
    typed: Array  # int32 [N], each node's symbol, which for a respelt word has both spellings
    plain: NodeGraph | None  # the same without role labels, if refined patterns back off to it
    symbols: Vocabulary
    glossary: Glossary
    offered: Array  # int32 [terms], the node of each, in rising order
    terms: list[Literal]

    def copies(self, tags: Array) -> list[Literal]:
        """What these nodes, each above one word, put out when no template matches them."""
        nodes = self.graph.nodes
        words = self.symbols.lookup(
            self.typed[nodes.children[nodes.child_splits[nodes.expansion_splits[tags]]]].tolist()
        )
        return [
            Literal(self.glossary.forced_target(word) or (unescape(word.rpartition(_TYPED_AS)[2].rstrip(" ")),))
            for word in words
        ]


class Matcher:
    def __init__(self, system: System) -> None:
        self._system, self.automaton = system, system.transitions.automaton
        self._phrase_length = system.templates.longest_phrase

    def compile(self, trees: Sequence[Tree], glossary: Glossary) -> Sources:
        recipe, symbols = self._system.recipe, Vocabulary(base=self._system.templates.symbols)
        graph = build_graph(_with_both_spellings(trees), symbols, recipe.binarize, phrase_length=self._phrase_length)
        typed, graph = graph.nodes.symbol, graph._replace(nodes=_as_the_model_knows(graph.nodes, symbols))
        plain = _without_roles(graph.nodes, symbols) if recipe.backs_off else None
        offers = _offers(graph, symbols, glossary) if glossary.longest_offer else []
        offered = np.array([node for node, _ in offers], np.int32)
        return Sources(graph, typed, plain, symbols, glossary, offered, [literal for _, literal in offers])

    def host_forest(self, sources: Sources, backend: Backend, automaton: Automaton) -> tuple[HostForest, list[Literal]]:
        """Gather each node's edges. `automaton` is this matcher's, on the back end's device."""
        system, graph, offered = self._system, sources.graph, sources.offered
        built_in, matches = system.templates.pattern_count, find_matches(backend, automaton, graph.nodes)
        if sources.plain is not None:
            matches = _backed_off(matches, find_matches(backend, automaton, sources.plain), system.templates.is_phrase)
        covered = np.append(matches.node, offered[graph.nodes.level[offered] == 1])
        fallbacks, copied = fallback_edges(graph, covered, built_in, len(offered))
        terms = Edges.of(offered, built_in + TERM, no_tails(len(offered)), np.arange(len(offered)))
        host_forest = with_goals(graph, Edges.concat([matched_edges(matches), fallbacks, terms]), built_in)
        return host_forest, sources.terms + sources.copies(copied)
