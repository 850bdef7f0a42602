"""One aligned pair laid out in preorder, with the frontier nodes of Galley et al. (2004) marked."""

from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, hot, jit
from tts_kernels.layout import LINK_SOURCE, LINK_TARGET
from tts_torch.options import ATTACHMENTS
from tts_torch.trees.graph import IS_ADDED, NODES, WIDTH, TreeGraph

# A node's columns. END is the index after its subtree, and LOW up to HIGH is its target span.
SYMBOL, END, DEPTH, ARITY, START, LOW, HIGH, FRONTIER, EXPANDED, GRAPH_NODE = range(10)
_LEFT, _RIGHT, _NONE = map(ATTACHMENTS.index, ("left", "right", "none"))


class AlignedTree(NamedTuple):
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
def index_links(links: Array, sources: int, targets: int) -> tuple[Array, Array]:
    """How many links come before each source word, and before each target word."""
    by_source, by_target = np.zeros(sources + 1, np.int64), np.zeros(targets + 1, np.int64)
    for link in range(len(links)):
        by_source[links[link, LINK_SOURCE] + 1] += 1
        by_target[links[link, LINK_TARGET] + 1] += 1
    return np.cumsum(by_source), np.cumsum(by_target)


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
