"""Extracting bilingual phrases (Koehn et al., 2003), as templates that match any node with their words."""

from tts_kernels.jit import Array, hot, jit
from tts_kernels.layout import CLOSE, LINK_SOURCE, LINK_TARGET, OPEN, WORD
from tts_kernels.ragged import Ragged
from tts_torch.templates.instances import Instances, append, begin, has_room, index_links
from tts_torch.templates.template_table import LINK_BITS

_EXTRA_TARGET_WORDS = 3  # How much longer than the source limit a target phrase may be.
_UNALIGNED_EDGE = 2  # Unaligned words that a target phrase may take in at each end.


@hot
def _write(label: int, source: Array, target: Array, links: Array, origin: int, out: Instances) -> None:
    begin(out)
    append(out, out.patterns, label * 4 + OPEN)
    for word in source:
        append(out, out.patterns, word * 4 + WORD)
    append(out, out.patterns, CLOSE)
    for word in target:
        append(out, out.targets, word)
    for link in range(len(links)):
        append(out, out.links, (links[link, LINK_SOURCE] << LINK_BITS | links[link, LINK_TARGET]) - origin)
    out.written[0] += 1


@jit
def extract_phrases(sources: Ragged, targets: Ragged, links: Ragged, label: int, limit: int, out: Instances) -> bool:
    for row in range(len(sources.splits) - 1):
        source = sources.values[sources.splits[row] : sources.splits[row + 1]]
        target = targets.values[targets.splits[row] : targets.splits[row + 1]]
        pairs = links.values[links.splits[row] : links.splits[row + 1]].reshape(-1, 2)
        by_source, before = index_links(pairs, len(source), len(target))
        for start in range(len(source)):
            low, high = len(target), 0
            for end in range(start + 1, min(start + limit, len(source)) + 1):
                for link in range(by_source[end - 1], by_source[end]):
                    low, high = min(low, pairs[link, LINK_TARGET]), max(high, pairs[link, LINK_TARGET] + 1)
                inside = pairs[by_source[start] : by_source[end]]
                if high == 0 or before[high] - before[low] != len(inside):
                    continue
                for first in range(max(low - _UNALIGNED_EDGE, 0), low + 1):
                    for last in range(high, min(high + _UNALIGNED_EDGE, len(target)) + 1):
                        if before[last] - before[first] != len(inside) or last - first > limit + _EXTRA_TARGET_WORDS:
                            continue
                        if not has_room(out, limit + 2, last - first, len(inside)):
                            return False
                        _write(label, source[start:end], target[first:last], inside, start << LINK_BITS | first, out)
        out.pair_ends[row] = out.written[0]
    return True
