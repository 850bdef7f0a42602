"""Running the pattern automaton over all nodes of a batch, a level at a time."""

import torch
from torch import Tensor

from tts_kernels.layout import CLOSE, OPEN, VARIABLE, WORD, Automaton, Matches, NodeGraph
from tts_kernels.torch_backend.ngram import find
from tts_kernels.torch_backend.segments import (
    counting,
    segment_max,
    segment_sizes,
    splits_of,
    spread,
    stable_order,
    where_true,
)

# A row of `fragments` or `partial`: its node or expansion, the automaton's input or state, the number
# of tails, then the tails.
OWNER, CODE, HELD, TAILS = range(4)


def _rows(owner: Tensor, code: Tensor, rank: int) -> Tensor:
    """Rows with no tails yet: int64 [N, TAILS + rank]."""
    rows = owner.new_full((len(owner), TAILS + rank), -1)
    rows[:, OWNER], rows[:, CODE], rows[:, HELD] = owner, code, 0
    return rows


def _extend(automaton: Automaton, partial: Tensor, fragments: Tensor, first: Tensor, count: Tensor) -> Tensor:
    """Follow each partial match by each of the `count` fragments from `first`, keeping those that go on."""
    row, offset = spread(count)
    fragment = first[row] + offset
    slot, found = find(automaton.keys, partial[row, CODE] << 32 | fragments[fragment, CODE])
    alive = where_true(found)
    longer, added = partial[row[alive]], fragments[fragment[alive]]
    column = counting(automaton.rank, row) - longer[:, HELD, None]
    moved = added[:, TAILS:].gather(1, column.clamp(min=0))
    longer[:, TAILS:] = torch.where(column < 0, longer[:, TAILS:], moved)
    longer[:, CODE] = automaton.states[slot[alive]]
    longer[:, HELD] += added[:, HELD]
    return longer


def match(automaton: Automaton, graph: NodeGraph) -> Matches:
    nodes = counting(len(graph.symbol), graph.symbol)
    expansions = graph.expansion_splits.diff()
    expansion_node, arity = torch.repeat_interleave(expansions), graph.child_splits.diff()
    level = graph.level[expansion_node].long()
    levels = int(graph.level.max()) + 1
    by_level = stable_order(level)
    bounds = splits_of(segment_sizes(level, levels)).tolist()
    widest = segment_max(arity, level, levels).tolist()

    bare = _rows(nodes, graph.symbol.long() * 4 + torch.where(expansions > 0, VARIABLE, WORD), automaton.rank)
    bare[:, HELD], bare[:, TAILS] = expansions > 0, torch.where(expansions > 0, nodes, -1)
    fragments, first, count = bare, nodes.clone(), torch.ones_like(nodes)
    found = [bare[:0]]
    for height in range(1, levels):
        expansion = by_level[bounds[height] : bounds[height + 1]]
        slot, opens = find(automaton.keys, graph.expansion_symbol[expansion].long() * 4 + OPEN)
        partial = _rows(expansion, automaton.states[slot], automaton.rank)[opens]
        finished = []
        for position in range(widest[height]):
            child = graph.children[graph.child_splits[partial[:, OWNER]] + position]
            partial = _extend(automaton, partial, fragments, first[child], count[child])
            done = arity[partial[:, OWNER]] == position + 1
            finished.append(partial[done])
            partial = partial[~done]
            if len(partial) == 0:
                break
        whole = torch.cat(finished)
        whole = whole[stable_order(whole[:, OWNER])]
        whole[:, OWNER] = expansion_node[whole[:, OWNER]]
        found.append(whole)

        nested = whole[automaton.nested[whole[:, CODE]]]
        nested[:, CODE] = nested[:, CODE] * 4 + CLOSE
        here = where_true(graph.level == height)
        fresh = torch.cat([bare[here], nested])
        sizes = segment_sizes(fresh[:, OWNER], len(nodes))
        first[here], count[here] = len(fragments) + splits_of(sizes)[here], sizes[here]
        fragments = torch.cat([fragments, fresh[stable_order(fresh[:, OWNER])]])
    whole = torch.cat(found)
    whole = whole[automaton.pattern[whole[:, CODE]] >= 0]
    whole = whole[stable_order(whole[:, OWNER])]
    return Matches(whole[:, OWNER].int(), automaton.pattern[whole[:, CODE]], whole[:, TAILS:].int())
