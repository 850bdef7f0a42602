"""The ways to translate each node of a batch, gathered on the host and then laid out for the search."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, jit
from tts_kernels.layout import COPY, GLUE, GOAL, Matches
from tts_kernels.ragged import Ragged, group_by, owners_of, splits_of
from tts_torch.trees.graph import TreeGraph


class Edges(NamedTuple):
    node: Array  # int32 [E]
    pattern: Array  # int32 [E]
    literal: Array  # int32 [E], which of the batch's literal phrases the edge puts out, or -1
    bigram: Array  # float64 [E], the subtree bigram's log10 probability
    tails: Ragged

    @staticmethod
    def of(node: Array, pattern: Array | int, tails: Ragged, literal: Array | int = -1) -> "Edges":
        ids = (np.broadcast_to(values, len(node)).astype(np.int32) for values in (node, pattern, literal))
        return Edges(next(ids), next(ids), next(ids), np.zeros(len(node)), tails)

    @staticmethod
    def concat(parts: Sequence["Edges"]) -> "Edges":
        node, pattern, literal, bigram, tails = zip(*parts)
        arrays = [np.concatenate(field) for field in (node, pattern, literal, bigram)]
        return Edges(arrays[0], arrays[1], arrays[2], arrays[3], Ragged.concat(tails))

    def take(self, rows: Array) -> "Edges":
        return Edges(self.node[rows], self.pattern[rows], self.literal[rows], self.bigram[rows], self.tails.take(rows))


def no_tails(count: int) -> Ragged:
    return Ragged(np.empty(0, np.int32), np.zeros(count + 1, np.int64))


def one_tail(nodes: Array) -> Ragged:
    return Ragged(nodes.astype(np.int32), np.arange(len(nodes) + 1))


def matched_edges(matches: Matches) -> Edges:
    filled = matches.tails >= 0
    splits = np.append(0, np.cumsum(filled.ravel())[filled.shape[1] - 1 :: filled.shape[1]])
    return Edges.of(matches.node, matches.pattern, Ragged(matches.tails[filled], splits))


def fallback_edges(graph: TreeGraph, matched: Array, built_in: int, first_literal: int) -> tuple[Edges, Array]:
    """Where nothing matches, copy the word or keep the children in order. Also returns the copied tags."""
    nodes = graph.nodes
    bare = nodes.level > 0
    bare[matched] = False
    tags, phrases = np.flatnonzero(bare & (nodes.level == 1)), np.flatnonzero(bare & (nodes.level > 1))
    children = Ragged(nodes.children, nodes.child_splits)
    copies = Edges.of(tags, built_in + COPY, no_tails(len(tags)), first_literal + np.arange(len(tags)))
    kept = children.take(nodes.expansion_splits[phrases])
    glue = Edges.of(phrases, built_in + GLUE + kept.lengths, kept)
    return Edges.concat([copies, glue]), tags


class HostForest(NamedTuple):
    """The forest as the host gathers it, before `by_level` or `by_tree` lays it out for the kernels."""

    level: Array  # int32 [N]; nodes of level 0 have no edges
    origin: Array  # int32 [N], the node of the tree graph that each stands for
    goals: Array  # int32 [B]
    edges: Edges


def with_goals(graph: TreeGraph, edges: Edges, built_in: int) -> HostForest:
    """Put a node above each tree, whose template adds the sentence's start and end."""
    count, level = len(graph.nodes.level), graph.nodes.level
    goals = np.arange(count, count + len(graph.roots))
    edges = Edges.concat([edges, Edges.of(goals, built_in + GOAL, one_tail(graph.roots))])
    levels = np.append(level, np.full(len(goals), level.max() + 1, np.int32))
    return HostForest(levels, np.append(np.arange(count), graph.roots), goals, edges)


def _in_order(host_forest: HostForest, order: Array, by_node: Ragged) -> tuple[HostForest, Array]:
    """Keep the nodes in `order`, numbered by it, with their edges, which `by_node` lists. Also returns edge splits."""
    place = np.empty(len(host_forest.level), np.int32)
    place[order] = np.arange(len(order))
    edge_order, edge_splits = by_node.take(order)
    edges = host_forest.edges.take(edge_order)
    edges = edges._replace(
        node=owners_of(edge_splits), tails=Ragged(place.take(edges.tails.values), edges.tails.splits)
    )
    return HostForest(host_forest.level[order], host_forest.origin[order], place[host_forest.goals], edges), edge_splits


def _edges_by_node(host_forest: HostForest) -> Ragged:
    return Ragged(*group_by(host_forest.edges.node, len(host_forest.level)))


def by_level(host_forest: HostForest) -> tuple[HostForest, Array, Array]:
    """Renumber the nodes by level and sort the edges by node. Also returns the level and edge splits."""
    order, splits = group_by(host_forest.level, int(host_forest.level.max()) + 1)
    ordered, edge_splits = _in_order(host_forest, order[splits[1] :], _edges_by_node(host_forest))
    sizes = np.diff(splits[1:])
    return ordered, splits_of(sizes[sizes > 0]), edge_splits


@jit
def _reached(goals: Array, by_node: Ragged, tails: Ragged) -> Array:
    """Which nodes some derivation of a goal uses: bool [N]. Tails must have lower numbers than their nodes."""
    reached = np.zeros(len(by_node.splits) - 1, np.bool_)
    for goal in goals:
        reached[goal] = True
    for node in range(len(reached) - 1, -1, -1):
        for position in range(by_node.splits[node], by_node.splits[node + 1] if reached[node] else 0):
            edge = by_node.values[position]
            for tail in range(tails.splits[edge], tails.splits[edge + 1]):
                reached[tails.values[tail]] = True
    return reached


def by_tree(host_forest: HostForest) -> tuple[HostForest, Array, Array]:
    """Like `by_level`, but keep the order of the tree graph, less unused nodes. Each node is a level of its own.

    A search that takes one node at a time then finds a tree's items and junctions still in the processor's cache.
    """
    by_node = _edges_by_node(host_forest)
    order = np.flatnonzero(_reached(host_forest.goals, by_node, host_forest.edges.tails))
    ordered, edge_splits = _in_order(host_forest, order, by_node)
    return ordered, np.arange(len(order) + 1), edge_splits
