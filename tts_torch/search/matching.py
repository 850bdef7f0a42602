"""Finding everything that applies at the nodes of a batch: templates, glossary terms and fallbacks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tts_kernels.backend import Backend
from tts_kernels.jit import Array
from tts_kernels.layout import TERM, Automaton, Matches, NodeGraph
from tts_kernels.ragged import Ragged, distinct_rows
from tts_torch.search.edges import Edges, Hypergraph, fallback_edges, matched_edges, no_tails, with_goals
from tts_torch.search.glossary import Glossary
from tts_torch.search.subtree_bigram import with_pattern_stacks
from tts_torch.system import System
from tts_torch.trees.graph import FIRST_WORD, WIDTH, TreeGraph, build_graph
from tts_torch.trees.tree import ROLE_MARK, Tree, unescape
from tts_torch.vocabulary import Vocabulary


class Literal(NamedTuple):
    """Words that an edge puts out by itself."""

    words: tuple[str, ...]
    offered: bool = False
    source_words: int = 1


def find_matches(backend: Backend, automaton: Automaton, nodes: NodeGraph) -> Matches:
    return backend.get(backend.match(automaton, backend.put(nodes)))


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
    openers = symbols.find_all([source[0] for source in glossary.offered])
    first = graph.nodes.symbol[graph.words[graph.extent[:, FIRST_WORD]]]
    possible = (graph.nodes.level > 0) & (np.isin(first, openers) | (first >= len(symbols) - len(symbols.strings)))
    offers = []
    for node in np.flatnonzero(possible & (graph.extent[:, WIDTH] <= max(map(len, glossary.offered)))).tolist():
        start, width = graph.extent[node, [FIRST_WORD, WIDTH]].tolist()
        source = tuple(symbols.lookup(graph.nodes.symbol[graph.words[start : start + width]].tolist()))
        offers += [(node, Literal(target, True, width)) for target in glossary.offered.get(source, ())]
    return offers


class Sources(NamedTuple):
    """A batch of trees, compiled for matching."""

    graph: TreeGraph
    plain: NodeGraph | None  # the same without role labels, if refined patterns back off to it
    symbols: Vocabulary
    glossary: Glossary
    offered: Array  # int32 [terms], the node of each, in rising order
    terms: list[Literal]

    def copies(self, tags: Array) -> list[Literal]:
        """What these nodes, each above one word, put out when no template matches them."""
        nodes, forced = self.graph.nodes, self.glossary.forced
        words = self.symbols.lookup(
            nodes.symbol[nodes.children[nodes.child_splits[nodes.expansion_splits[tags]]]].tolist()
        )
        return [Literal(forced.get(word) or (unescape(word.rstrip(" ")),)) for word in words]


class Matcher:
    def __init__(self, system: System) -> None:
        self._system, self.automaton = system, system.transitions.automaton
        self._phrase_length = system.templates.longest_phrase

    def compile(self, trees: Sequence[Tree], glossary: Glossary) -> Sources:
        recipe, symbols = self._system.recipe, Vocabulary(base=self._system.templates.symbols)
        graph = build_graph(trees, symbols, recipe.binarize, self._phrase_length)
        plain = _without_roles(graph.nodes, symbols) if recipe.role_labels == "refined" else None
        offers = _offers(graph, symbols, glossary) if glossary.offered else []
        offered = np.array([node for node, _ in offers], np.int32)
        return Sources(graph, plain, symbols, glossary, offered, [literal for _, literal in offers])

    def hypergraph(self, sources: Sources, backend: Backend, automaton: Automaton) -> tuple[Hypergraph, list[Literal]]:
        """`automaton` is this matcher's, on the back end's device."""
        system, graph, offered = self._system, sources.graph, sources.offered
        built_in, matches = system.templates.pattern_count, find_matches(backend, automaton, graph.nodes)
        if sources.plain is not None:
            matches = _backed_off(matches, find_matches(backend, automaton, sources.plain), system.templates.is_phrase)
        covered = np.append(matches.node, offered[graph.nodes.level[offered] == 1])
        fallbacks, copied = fallback_edges(graph, covered, built_in, len(offered))
        terms = Edges.of(offered, built_in + TERM, no_tails(len(offered)), np.arange(len(offered)))
        hypergraph = with_goals(graph, Edges.concat([matched_edges(matches), fallbacks, terms]), built_in)
        if system.subtree_bigram is not None:
            hypergraph = with_pattern_stacks(hypergraph, system.subtree_bigram, built_in)
        return hypergraph, sources.terms + sources.copies(copied)
