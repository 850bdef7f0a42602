"""A batch of trees as one graph: binarised, and with each distinct subtree stored once."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from tts_kernels.hashing import VALUE, open_table, probe
from tts_kernels.jit import Array, hot, inline, jit, wide
from tts_kernels.layout import NodeGraph
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.trees.tree import ROLE_MARK, Tree

PHRASE = "(phrase)"  # The root label of a pattern that matches any node with its words. No tree can hold it.
_WORD, _CONSTITUENT, _ADDED = range(3)
NODES, TREE_NODES, WIDTH, FIRST_WORD, IS_ADDED = range(5)


class TreeBatch(NamedTuple):
    """Trees as arrays. Each row is one tree's lists, padded with -1."""

    labels: Array  # int32 [B, N]
    parents: Array  # int32 [B, N]
    words: Array  # int32 [B, W]


def _padded(values: Array, lengths: list[int]) -> Array:
    filled = np.arange(max(lengths)) < np.array(lengths)[:, None]
    rows = np.full(filled.shape, -1, np.int32)
    rows[filled] = values
    return rows


def compile_trees(trees: Sequence[Tree], symbols: Vocabulary) -> TreeBatch:
    """Number trees' labels and words, and add the new ones to `symbols`."""
    labels, parents, words, *_ = zip(*trees)
    nodes = list(map(len, labels))
    return TreeBatch(
        _padded(symbols.add_all(list(chain.from_iterable(labels))), nodes),
        _padded(np.fromiter(chain.from_iterable(parents), np.int32), nodes),
        _padded(symbols.add_all(list(chain.from_iterable(words))), list(map(len, words))),
    )


class TreeGraph(NamedTuple):
    nodes: NodeGraph
    roots: Array  # int32 [B]
    # int32 [N, 5]: the subtree's nodes with and without words and added nodes, its words, where they
    # start in `words`, and whether binarisation added the node.
    extent: Array
    words: Array  # int32, word nodes


_COUNTS = np.dtype([("nodes", np.int64), ("expansions", np.int64)], align=True)


class _Stack(NamedTuple):
    """The subtrees that wait for their parents. It grows downwards, so a node's children lie in their order."""

    node: Array  # int32, in the graph
    parent: Array  # int32, in the tree
    first_word: Array  # int32
    halves: Array  # int32 [binarisations, 2], the two children that each gives the node in hand


class _Builder(NamedTuple):
    graph: TreeGraph
    counts: Array  # _COUNTS [1], of what has been made so far
    table: Array  # from a node's symbol and children, one at a time, to the node
    share: bool
    phrase: int  # the symbol of PHRASE
    phrase_length: int


@inline
def _expand(builder: _Builder, symbol: int, children: Array) -> None:
    """Give the newest node one more expansion."""
    nodes, expansion = builder.graph.nodes, builder.counts[0].expansions
    node, start = builder.counts[0].nodes - 1, nodes.child_splits[expansion]
    for offset in range(len(children)):
        nodes.children[start + offset] = children[offset]
        nodes.level[node] = max(nodes.level[node], nodes.level[children[offset]] + 1)
    nodes.expansion_symbol[expansion], nodes.child_splits[expansion + 1] = symbol, start + len(children)
    builder.counts[0].expansions = nodes.expansion_splits[node + 1] = expansion + 1


@hot
def _node(builder: _Builder, symbol: int, kind: int, children: Array, first_word: int) -> int:
    """The node with this symbol and these children, which is made if it is new."""
    graph, table, node = builder.graph, builder.table, builder.counts[0].nodes
    if builder.share:
        slot = probe(table, symbol * 4 + kind)
        for child in children:
            slot = probe(table, (slot + 1) << 32 | child)
        if table[slot, VALUE] >= 0:
            return table[slot, VALUE]
        table[slot, VALUE] = node
    builder.counts[0].nodes += 1
    graph.nodes.symbol[node], graph.nodes.expansion_splits[node + 1] = symbol, builder.counts[0].expansions
    extent = graph.extent[node]
    extent[NODES], extent[TREE_NODES], extent[WIDTH] = 1, kind == _CONSTITUENT, kind == _WORD
    extent[FIRST_WORD], extent[IS_ADDED] = first_word, kind == _ADDED
    for child in children:
        for column in (NODES, TREE_NODES, WIDTH):
            extent[column] += graph.extent[child, column]
    if kind != _WORD:
        _expand(builder, symbol, children)
        repeats_child = len(children) == 1 and graph.extent[children[0], NODES] > 1
        if extent[WIDTH] <= builder.phrase_length and not repeats_child:
            _expand(builder, builder.phrase, graph.words[first_word : first_word + extent[WIDTH]])
    return node


@hot
def _binarized(builder: _Builder, primed: int, children: Array, starts: Array, right: bool, pair: Array) -> None:
    """Leave in `pair` the two children that binarisation gives a node. `starts` has their first words."""
    last = len(children) - 1
    chain = children[last] if right else children[0]
    for step in range(1, last + 1):
        pair[0], pair[1] = (children[last - step], chain) if right else (chain, children[step])
        if step < last:
            chain = np.int32(_node(builder, primed, _ADDED, pair, starts[last - step] if right else starts[0]))


@inline
def _constituent(builder: _Builder, label: int, primed: int, sides: Array, stack: _Stack, top: int, end: int) -> int:
    """The node over the subtrees from `top` up to `end`, with an expansion for each binarisation."""
    children, starts = stack.node[top:end], stack.first_word[top:end]
    ways = len(sides) if len(children) > 2 else 0
    for way in range(ways):
        _binarized(builder, primed, children, starts, sides[way], stack.halves[way])
    fresh = builder.counts[0].nodes
    node = _node(builder, label, _CONSTITUENT, stack.halves[0] if ways else children, wide(starts[0]))
    if ways == 2 and node == fresh:
        _expand(builder, label, stack.halves[1])
    return node


@hot
def _add_tree(builder: _Builder, batch: TreeBatch, row: int, primed: Array, sides: Array, stack: _Stack) -> None:
    """Add a tree's words, and then its nodes in reverse preorder, which puts children before their parents."""
    labels, parents, words = batch.labels[row], batch.parents[row], batch.words[row]
    position, top = row * len(words), len(stack.node)
    for symbol in words:
        if symbol >= 0:
            builder.graph.words[position] = _node(builder, symbol, _WORD, stack.node[:0], position)
            position += 1
    for index in range(len(labels) - 1, -1, -1):
        if labels[index] < 0:
            continue
        end = top
        while end < len(stack.node) and stack.parent[end] == index:
            end += 1
        if end == top:  # A tag, whose one child is the next word from the right.
            position, top = position - 1, top - 1
            stack.node[top], stack.first_word[top] = builder.graph.words[position], position
        node = _constituent(builder, labels[index], primed[labels[index]], sides, stack, top, end)
        top = end - 1
        stack.node[top], stack.parent[top], stack.first_word[top] = node, parents[index], position
    builder.graph.roots[row] = stack.node[top]


@jit
def _build(batch: TreeBatch, primed: Array, sides: Array, share: bool, phrase: int, length: int) -> TreeGraph:
    labels = 0
    for label in batch.labels.reshape(-1):
        labels += label >= 0
    most = (2 + len(sides)) * labels
    nodes = NodeGraph(
        np.empty(most, np.int32),
        np.zeros(most, np.int32),
        np.zeros(most + 1, np.int64),
        np.empty(3 * most, np.int32),
        np.zeros(3 * most + 1, np.int64),
        np.empty((4 + length) * most, np.int32),
    )
    roots, words = np.empty(len(batch.labels), np.int32), np.empty(batch.words.size, np.int32)
    graph = TreeGraph(nodes, roots, np.empty((most, 5), np.int32), words)
    table = open_table(3 * most if share else 0)
    builder = _Builder(graph, np.zeros(1, _COUNTS), table, share, phrase, length)
    room = batch.labels.shape[1] + 1
    stack = _Stack(
        np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.int32), np.empty((2, 2), np.int32)
    )
    for row in range(len(roots)):
        _add_tree(builder, batch, row, primed, sides, stack)
    count, expansions = builder.counts[0].nodes, builder.counts[0].expansions
    nodes = NodeGraph(
        nodes.symbol[:count],
        nodes.level[:count],
        nodes.expansion_splits[: count + 1],
        nodes.expansion_symbol[:expansions],
        nodes.child_splits[: expansions + 1],
        nodes.children[: nodes.child_splits[expansions]],
    )
    return TreeGraph(nodes, roots, graph.extent[:count], words)


def build_graph(
    trees: Sequence[Tree], symbols: Vocabulary, binarize: str, *, phrase_length: int = 0, share: bool = True
) -> TreeGraph:
    """Binarise trees into one graph. A node of up to `phrase_length` words also gets a PHRASE expansion to them.

    Right binarisation makes `(A B C D)` into `(A B (A' C D))`, and `both` packs left and right together.
    """
    batch = compile_trees(trees, symbols)
    sides = {"none": [], "left": [False], "right": [True], "both": [True, False]}[binarize]
    labels = np.flatnonzero(np.bincount(batch.labels.ravel() + 1)[1:])
    primed = np.zeros(labels[-1] + 1, np.int32)
    if sides:
        primed[labels] = [symbols.add(symbols[label].split(ROLE_MARK)[0] + "'") for label in labels.tolist()]
    phrase = symbols.add(PHRASE) if phrase_length else -1
    return _build(batch, primed, np.array(sides, np.bool_), share, phrase, phrase_length)
