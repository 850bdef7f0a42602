"""Building the forest from the matches, a thread for each node: first its size, and then its edges."""

from typing import NamedTuple

import numpy as np
import torch
import warp as wp
from torch import Tensor

from tts_kernels.jit import Array
from tts_kernels.layout import COPY, EMPTY, GLUE, GOAL, TERM, Automaton, NodeGraph, WordRuns
from tts_kernels.ragged import group_by, splits_of
from tts_kernels.warp_backend.launcher import Launcher, row_splits
from tts_kernels.warp_backend.lookup import row_of
from tts_kernels.warp_backend.match import Found, Fragment, Graph, match
from tts_kernels.warp_backend.native import Flags, Ints, Longs, Pairs, Triples, configure

configure(__name__)

_EDGES, _TAILS, _TEMPLATES = range(3)  # A node's sizes.


@wp.struct
class Sources:
    """Where edges come from. Forest nodes are the graph's nodes by level, and then a goal for each tree."""

    graph: Graph
    matched: Found
    syntactic: Found  # the matches with role labels taken off, if `backs_off`
    backs_off: bool
    pattern_of_state: Ints
    is_phrase: Flags  # [patterns]
    pattern_splits: Longs
    term_splits: Longs  # [graph nodes + 1], of the glossary's offers, which are the first literals
    origin: Ints  # [N], the graph's node that each stands for
    place: Ints  # [graph nodes], the other way
    first_goal: int


@wp.struct
class Literals:
    of_node: Ints  # [graph nodes], for a tag whose word is copied
    score: Longs
    start: Triples


@wp.struct
class Edges:
    """A Forest's arrays."""

    edge_splits: Longs
    pattern: Ints
    bias: Longs
    states: Pairs  # of the edge's literal
    tail_splits: Longs
    tails: Ints
    literal: Ints
    origin: Ints  # the graph's node


@wp.struct
class Output:
    """`sizes` is the next edge and tail, and the templates so far. With `write` off, only it changes."""

    edges: Edges
    literals: Literals
    write: bool
    origin: int
    sizes: wp.vec3i


@wp.func
def _with_tail(sources: Sources, out: Output, node: int) -> Output:
    if out.write:
        out.edges.tails[out.sizes[_TAILS]] = sources.place[node]
    out.sizes = out.sizes + wp.vec3i(0, 1, 0)
    return out


@wp.func
def _with_edge(sources: Sources, out: Output, pattern: int, literal: int) -> Output:
    """Add an edge, which takes the tails that were added since the last one."""
    edge = out.sizes[_EDGES]
    if out.write:
        states, bias = wp.vec2i(EMPTY, EMPTY), wp.int64(0)
        if literal >= 0:
            states = wp.vec2i(out.literals.start[literal][0], out.literals.start[literal][1])
            bias = out.literals.score[literal]
        out.edges.pattern[edge] = pattern
        out.edges.bias[edge] = bias
        out.edges.states[edge] = states
        out.edges.tail_splits[edge + 1] = wp.int64(out.sizes[_TAILS])
        out.edges.literal[edge] = literal
        out.edges.origin[edge] = out.origin
    first, last = row_of(sources.pattern_splits, pattern)
    out.sizes = out.sizes + wp.vec3i(1, 0, last - first)
    return out


@wp.func
def _is_refined(sources: Sources, node: int, plain: Fragment) -> bool:
    """Whether a refined pattern matches the same piece of the tree, which its tails identify."""
    matched = sources.matched
    is_phrase = sources.is_phrase[sources.pattern_of_state[plain.state]]
    for at in range(matched.count[node]):
        refined = matched.fragments[matched.first[node] + at]
        pattern = sources.pattern_of_state[refined.state]
        if pattern >= 0 and refined.rank == plain.rank and sources.is_phrase[pattern] == is_phrase:
            tail = int(0)
            while (
                tail < refined.rank
                and matched.tails[refined.tails + tail] == sources.syntactic.tails[plain.tails + tail]
            ):
                tail += 1
            if tail == refined.rank:
                return True
    return False


@wp.func
def _with_matches(sources: Sources, out: Output, found: Found, backing_off: bool) -> Output:
    node = out.origin
    for at in range(found.count[node]):
        fragment = found.fragments[found.first[node] + at]
        pattern = sources.pattern_of_state[fragment.state]
        if pattern >= 0 and not (backing_off and _is_refined(sources, node, fragment)):
            for tail in range(fragment.tails, fragment.tails + fragment.rank):
                out = _with_tail(sources, out, found.tails[tail])
            out = _with_edge(sources, out, pattern, -1)
    return out


@wp.func
def _with_node(sources: Sources, out: Output, node: int) -> tuple[Output, bool]:
    """Add a node's matches, or else its fallback, and then its terms. Also returns whether it copies its word."""
    built_in = sources.is_phrase.shape[0]
    graph = sources.graph
    origin = sources.origin[node]
    out.origin = origin
    if node >= sources.first_goal:
        return _with_edge(sources, _with_tail(sources, out, origin), built_in + GOAL, -1), False
    first_edge = int(out.sizes[_EDGES])
    out = _with_matches(sources, out, sources.matched, False)
    if sources.backs_off:
        out = _with_matches(sources, out, sources.syntactic, True)
    first_term, last_term = row_of(sources.term_splits, origin)
    is_bare = out.sizes[_EDGES] == first_edge
    copies = is_bare and graph.level[origin] == 1 and first_term == last_term
    if copies:
        out = _with_edge(sources, out, built_in + COPY, out.literals.of_node[origin] if out.write else -1)
    elif is_bare and graph.level[origin] > 1:
        first, last = row_of(graph.child_splits, int(graph.expansion_splits[origin]))
        for position in range(first, last):
            out = _with_tail(sources, out, graph.children[position])
        out = _with_edge(sources, out, built_in + GLUE + last - first, -1)
    for term in range(first_term, last_term):
        out = _with_edge(sources, out, built_in + TERM, term)
    return out, copies


@wp.kernel
def measure_nodes(sources: Sources, sizes: Ints, copies: Flags) -> None:
    node = wp.tid()
    out, copied = _with_node(sources, Output(), node)
    for kind in range(3):
        sizes[kind * copies.shape[0] + node] = out.sizes[kind]
    copies[node] = copied


@wp.kernel
def write_edges(sources: Sources, literals: Literals, edges: Edges, first_tail: Longs) -> None:
    node = wp.tid()
    out = Output()
    out.edges = edges
    out.literals = literals
    out.write = True
    out.sizes = wp.vec3i(int(edges.edge_splits[node]), int(first_tail[node]), 0)
    if node == 0:
        edges.tail_splits[0] = wp.int64(0)
    _with_node(sources, out, node)


class PatternTables(NamedTuple):
    automaton: Automaton
    is_phrase: Tensor  # bool [patterns], without the built-in ones
    pattern_splits: Tensor  # int64, as in TemplateScores


class DeviceForest(NamedTuple):
    edge_splits: Tensor  # int64 [N + 1]
    pattern: Tensor  # int32 [E]
    bias: Tensor  # int64 [E]
    states: Tensor  # int32 [E * 2]
    tail_splits: Tensor  # int64 [E + 1]
    tails: Tensor  # int32
    literal: Tensor  # int32 [E], or -1
    origin: Tensor  # int32 [E]
    bigram: Tensor  # float64 [E]
    levels: list[range]  # of nodes, in the order in which to search them; the last is the goals
    widest: int  # the most edges at a node
    templates: int  # how many all the nodes offer
    most_templates: int  # and one node


class ForestPlan:
    """A batch's matches and the size of its forest. The host can now make literals of the `copied` tags."""

    def __init__(
        self,
        launcher: Launcher,
        tables: PatternTables,
        graph: NodeGraph,
        plain: NodeGraph | None,
        roots: Array,
        offered: Array,
    ) -> None:
        """Match graphs from the host. `plain` has no role labels, and `offered` is each term's sorted node."""
        self._launcher, self._tables, self._graph_nodes = launcher, tables, len(graph.level)
        order, splits = group_by(graph.level, int(graph.level.max()) + 1)
        origin = np.append(order[splits[1] :], roots).astype(np.int32)
        bounds = np.append(splits[1:] - splits[1], len(origin))
        self.levels = list(map(range, bounds[:-1].tolist(), bounds[1:].tolist()))
        place = np.empty(len(order), np.int32)
        place[order] = np.arange(len(order)) - splits[1]
        term_splits = splits_of(np.bincount(offered, minlength=len(order)))
        self._origin, self._place, self._term_splits, self._bounds, *arrays = launcher.upload(
            origin, place, term_splits, bounds, *graph, *(plain or ())
        )
        self._graphs = [NodeGraph(*arrays[at : at + len(graph)]) for at in range(0, len(arrays), len(graph))]
        growth = 1
        while (copies := self._measure(growth)) is None:
            growth *= 4
        self.copied: Array = origin[copies]

    def _measure(self, growth: int) -> Array | None:
        """Which nodes copy their word, or None if the matches need larger pools."""
        launcher, (automaton, is_phrase, pattern_splits), nodes = self._launcher, self._tables, len(self._origin)
        matched = [match(launcher, automaton, graph, self._origin, self.levels[:-1], growth) for graph in self._graphs]
        self._sources = launcher.struct(
            Sources,
            graph=self._graphs[0],
            matched=matched[0].found,
            syntactic=matched[-1].found,
            backs_off=len(matched) > 1,
            pattern_of_state=automaton.pattern,
            is_phrase=is_phrase,
            pattern_splits=pattern_splits,
            term_splits=self._term_splits,
            origin=self._origin,
            place=self._place,
            first_goal=self.levels[-1].start,
        )
        sizes, copies = launcher.empty(3 * nodes, torch.int32).view(3, nodes), launcher.empty(nodes, torch.bool)
        launcher.threads(measure_nodes, nodes, self._sources, sizes, copies)
        self._splits = row_splits(sizes)
        self.level_splits, self._largest, copied, *used = launcher.download(
            self._splits[:, self._bounds], sizes.amax(1), copies, *(one.used for one in matched)
        )
        return copied if np.max(used) <= matched[0].capacity else None

    def build(self, literal_of_copy: Array, literals: WordRuns) -> DeviceForest:
        """Write the forest. `literal_of_copy` is laid out like `copied`. A literal's score has its features."""
        launcher, (edges, tails, templates) = self._launcher, self.level_splits[:, -1].tolist()
        of_node = np.full(self._graph_nodes, -1, np.int32)
        of_node[self.copied] = literal_of_copy
        forest = DeviceForest(
            edge_splits=self._splits[_EDGES],
            pattern=launcher.empty(edges, torch.int32),
            bias=launcher.empty(edges, torch.int64),
            states=launcher.empty(2 * edges, torch.int32),
            tail_splits=launcher.empty(edges + 1, torch.int64),
            tails=launcher.empty(tails, torch.int32),
            literal=launcher.empty(edges, torch.int32),
            origin=launcher.empty(edges, torch.int32),
            bigram=launcher.full(edges, 0, torch.float64),
            levels=self.levels,
            widest=int(self._largest[_EDGES]),
            templates=templates,
            most_templates=int(self._largest[_TEMPLATES]),
        )
        on_device = launcher.struct(Literals, literals, of_node=launcher.upload(of_node)[0])
        launcher.threads(write_edges, len(self._origin), self._sources, on_device, forest, self._splits[_TAILS])
        return forest
