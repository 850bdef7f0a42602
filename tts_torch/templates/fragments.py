"""Extracting templates whose patterns are fragments of the tree (Galley et al., 2004 and 2006).

A fragment starts at a frontier node, and ends at words and at the frontier nodes that are not EXPANDED.
Minimal, composed, alignment, long and skeleton templates differ only in which nodes they expand.
"""

from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, hot, inline, jit, wide
from tts_kernels.layout import CLOSE, LINK_TARGET, OPEN, VARIABLE, WORD
from tts_kernels.ragged import Ragged
from tts_torch.options import ATTACHMENTS
from tts_torch.templates.instances import Instances, append, begin, has_room, index_links
from tts_torch.templates.template_table import LINK_BITS
from tts_torch.trees.graph import IS_ADDED, NODES, WIDTH, TreeGraph

# A node's columns. END is the index after its subtree, and LOW up to HIGH is its target span.
SYMBOL, END, DEPTH, ARITY, START, LOW, HIGH, FRONTIER, EXPANDED, GRAPH_NODE = range(10)
_LEFT, _RIGHT, _NONE = map(ATTACHMENTS.index, ("left", "right", "none"))
UNLIMITED = 1 << 30
MOST_PER_NODE = 5000  # Limits on height and children alone can allow millions of fragments at one node.


class AlignedTree(NamedTuple):
    """One aligned pair laid out in preorder, with its frontier nodes marked."""

    nodes: Array  # int32 [n, 10], words included
    constituents: Array  # int32, the index here of each node of the unbinarised tree
    target: Array  # int32 [m]
    links: Array  # int32 [l, 2], sorted
    link_splits: Array  # int64 [source words + 1]
    # Space for writing one fragment.
    open_ends: Array  # int32 [n], by depth: where each node that is still open ends
    variable_at: Array  # int32 [m], the variable whose span starts at a target position, or -1
    span_end: Array  # int32 [m], where that span ends
    place_in_target: Array  # int32 [m], where a word of the sentence is in the template's target


@hot
def _lay_out(graph: TreeGraph, root: int, pair: AlignedTree) -> None:
    nodes, constituents = pair.nodes, 0
    nodes[0, GRAPH_NODE], nodes[0, DEPTH], nodes[0, START] = root, 0, 0
    for index in range(len(nodes)):
        node = nodes[index, GRAPH_NODE]
        nodes[index, SYMBOL], nodes[index, END] = graph.nodes.symbol[node], index + graph.extent[node, NODES]
        if graph.extent[node, NODES] == 1:
            continue
        if not graph.extent[node, IS_ADDED]:
            pair.constituents[constituents] = index
            constituents += 1
        expansion, place, start = graph.nodes.expansion_splits[node], index + 1, nodes[index, START]
        for position in range(graph.nodes.child_splits[expansion], graph.nodes.child_splits[expansion + 1]):
            child = graph.nodes.children[position]
            nodes[place, GRAPH_NODE], nodes[place, START] = child, start
            nodes[place, DEPTH] = nodes[index, DEPTH] + 1
            nodes[index, ARITY] += 1
            place, start = place + graph.extent[child, NODES], start + graph.extent[child, WIDTH]


@hot
def _mark_frontier(graph: TreeGraph, pair: AlignedTree, before: Array, attach: int) -> None:
    """Mark the frontier nodes and their target spans. `before[j]` counts the links to target words before j."""
    nodes, length = pair.nodes, len(pair.target)
    for index in range(len(nodes)):
        start = nodes[index, START]
        first, last = pair.link_splits[start], pair.link_splits[start + graph.extent[nodes[index, GRAPH_NODE], WIDTH]]
        low, high = length, 0
        for link in range(first, last):
            low, high = min(low, pair.links[link, LINK_TARGET]), max(high, pair.links[link, LINK_TARGET] + 1)
        if first == last or nodes[index, ARITY] == 0:
            continue
        nodes[index, FRONTIER] = before[high] - before[low] == last - first
        while attach == _LEFT and high < length and before[high + 1] == before[high]:
            high += 1
        while attach == _RIGHT and low > 0 and before[low - 1] == before[low]:
            low -= 1
        whole = index == 0 and attach != _NONE
        nodes[index, LOW], nodes[index, HIGH] = 0 if whole else low, length if whole else high


@jit
def aligned_tree(graph: TreeGraph, root: int, target: Array, links: Array, attach: int) -> AlignedTree:
    size = graph.extent[root, NODES]
    link_splits, before = index_links(links, graph.extent[root, WIDTH], len(target))
    pair = AlignedTree(
        nodes=np.zeros((size, GRAPH_NODE + 1), np.int32),
        constituents=np.empty(size, np.int32),
        target=target,
        links=links,
        link_splits=link_splits,
        open_ends=np.empty(size, np.int32),
        variable_at=np.full(len(target), -1, np.int32),
        span_end=np.empty(len(target), np.int32),
        place_in_target=np.empty(len(target), np.int32),
    )
    _lay_out(graph, root, pair)
    _mark_frontier(graph, pair, before, attach)
    return pair


class Limits(NamedTuple):
    compose: int  # minimal templates in one template
    variables: int  # in a composed template
    words: int  # on each side of a composed template
    height: int
    children: int
    attach: int  # an index into ATTACHMENTS
    long_depth: int  # also expand each node straight down to this depth; 0 for no such templates
    deletions: bool  # also let an unaligned word translate as nothing


class _Size(NamedTuple):
    variables: int
    words: int  # on the longer side
    height: int
    children: int  # of the node that has the most


@inline
def _write_pattern(pair: AlignedTree, root: int, out: Instances) -> _Size:
    """Write a pattern and its links, with their positions in the target sentence, and note each variable's span."""
    nodes = pair.nodes
    node, depth, variables, words, height, children = root, 0, 0, 0, 0, 0
    while node < nodes[root, END]:
        if nodes[node, ARITY] == 0:
            append(out, out.patterns, nodes[node, SYMBOL] * 4 + WORD)
            for link in range(pair.link_splits[nodes[node, START]], pair.link_splits[nodes[node, START] + 1]):
                append(out, out.links, words << LINK_BITS | pair.links[link, LINK_TARGET])
            node, words = node + 1, words + 1
        elif node != root and nodes[node, FRONTIER] and not nodes[node, EXPANDED]:
            append(out, out.patterns, nodes[node, SYMBOL] * 4 + VARIABLE)
            pair.variable_at[nodes[node, LOW]], pair.span_end[nodes[node, LOW]] = variables, nodes[node, HIGH]
            node, variables, height = wide(nodes[node, END]), variables + 1, max(height, depth + 1)
        else:
            append(out, out.patterns, nodes[node, SYMBOL] * 4 + OPEN)
            pair.open_ends[depth], children = nodes[node, END], max(children, nodes[node, ARITY])
            node, depth, height = node + 1, depth + 1, max(height, depth + 1)
        while depth and pair.open_ends[depth - 1] == node:
            append(out, out.patterns, CLOSE)
            depth -= 1
    return _Size(variables, words, height, children)


@inline
def _write_target(pair: AlignedTree, root: int, out: Instances) -> int:
    """Write a template's target. Returns its length, variables included."""
    position, length = wide(pair.nodes[root, LOW]), 0
    while position < pair.nodes[root, HIGH]:
        if pair.variable_at[position] >= 0:
            append(out, out.targets, -1 - pair.variable_at[position])
            pair.variable_at[position] = -1
            position = wide(pair.span_end[position])
        else:
            append(out, out.targets, pair.target[position])
            pair.place_in_target[position] = length
            position += 1
        length += 1
    return length


@hot
def _write(pair: AlignedTree, root: int, out: Instances) -> _Size:
    """Write the template of the fragment at `root`."""
    begin(out)
    pattern = _write_pattern(pair, root, out)
    target_words = _write_target(pair, root, out) - pattern.variables
    for link in range(out.links.splits[out.written[0]], out.links.splits[out.written[0] + 1]):
        position = out.links.values[link] & ((1 << LINK_BITS) - 1)
        out.links.values[link] += pair.place_in_target[position] - position
    return _Size(pattern.variables, max(pattern.words, target_words), pattern.height, pattern.children)


@hot
def _fits(pair: AlignedTree, out: Instances) -> bool:
    return has_room(out, 2 * len(pair.nodes), len(pair.target), len(pair.links))


@hot
def _compose(pair: AlignedTree, root: int, limits: Limits, out: Instances) -> bool:
    """Write the minimal template at `root` and its compositions, expanding variables left to right."""
    nodes, expanded, latest = pair.nodes, 0, root
    for _ in range(MOST_PER_NODE):
        if not _fits(pair, out):
            return False
        size = _write(pair, root, out)
        small, few_words = size.height <= limits.height and size.children <= limits.children, size.words <= limits.words
        out.written[0] += small and (expanded == 0 or (size.variables <= limits.variables and few_words))
        can_grow = small and few_words and expanded + 1 < limits.compose
        node = latest + 1 if can_grow else wide(nodes[root, END])
        while node == nodes[root, END] or not nodes[node, FRONTIER]:
            if node < nodes[root, END]:
                node += 1
            elif expanded == 0:
                return True
            else:  # EXPANDED holds the node that was expanded before, plus one.
                node, before = wide(nodes[latest, END]), nodes[latest, EXPANDED] - 1
                nodes[latest, EXPANDED] = 0
                latest, expanded = before, expanded - 1
        nodes[node, EXPANDED] = latest + 1
        latest, expanded = node, expanded + 1
    for node in range(root, nodes[root, END]):
        nodes[node, EXPANDED] = 0
    return True


@hot
def _write_marked(pair: AlignedTree, root: int, limits: Limits, out: Instances) -> bool:
    """Write the fragment that the EXPANDED marks give, unless composing finds it too, and clear them."""
    if not _fits(pair, out):
        return False
    size, expanded = _write(pair, root, out), 0
    for node in range(root + 1, pair.nodes[root, END]):
        expanded += pair.nodes[node, EXPANDED] & pair.nodes[node, FRONTIER]
        pair.nodes[node, EXPANDED] = 0
    too_large = expanded >= limits.compose or size.variables > limits.variables or size.words > limits.words
    out.written[0] += expanded > 0 and too_large
    return True


@hot
def _mark_skeleton(pair: AlignedTree, members: Array) -> int:
    """Mark the way down to a verb, which is `members[0]`, and to its roles. Returns the fragment's root."""
    nodes, verb = pair.nodes, pair.constituents[members[0]]
    root = 0
    for node in range(verb):
        covers = nodes[node, FRONTIER] != 0
        for member in members:
            covers &= node < pair.constituents[member] < nodes[node, END]
        root = node if covers else root
    for node in range(root + 1, nodes[root, END]):
        for member in members:
            nodes[node, EXPANDED] |= node == verb or node < pair.constituents[member] < nodes[node, END]
    return root


@hot
def _extract_pair(pair: AlignedTree, skeletons: Array, limits: Limits, out: Instances) -> bool:
    nodes = pair.nodes
    for root in range(len(nodes)):
        if nodes[root, FRONTIER]:
            if not _compose(pair, root, limits, out):
                return False
            if limits.long_depth:
                for node in range(root + 1, nodes[root, END]):
                    nodes[node, EXPANDED] = nodes[node, DEPTH] - nodes[root, DEPTH] + 1 < limits.long_depth
                if not _write_marked(pair, root, limits, out):
                    return False
        elif limits.deletions and nodes[root, END] == root + 2 and nodes[root, HIGH] == 0:
            if not _fits(pair, out):
                return False
            _write(pair, root, out)
            out.written[0] += 1
    start = 0
    for end in range(len(skeletons)):
        if skeletons[end] < 0:
            if not _write_marked(pair, _mark_skeleton(pair, skeletons[start:end]), limits, out):
                return False
            start = end + 1
    return True


@jit
def extract_fragments(
    graph: TreeGraph, targets: Ragged, links: Ragged, skeletons: Ragged, limits: Limits, out: Instances
) -> bool:
    """Write every pair's templates. Returns False if `out` runs out of room.

    A row of `links` is source, target, source, target... A row of `skeletons` ends each group with -1.
    """
    for row in range(len(graph.roots)):
        target = targets.values[targets.splits[row] : targets.splits[row + 1]]
        pairs = links.values[links.splits[row] : links.splits[row + 1]].reshape(-1, 2)
        if len(pairs):
            pair = aligned_tree(graph, graph.roots[row], target, pairs, limits.attach)
            if not _extract_pair(
                pair, skeletons.values[skeletons.splits[row] : skeletons.splits[row + 1]], limits, out
            ):
                return False
        out.pair_ends[row] = out.written[0]
    return True
