"""Putting pairs of tags and quotes around the translations of the words that they enclosed."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tts_torch.text.analysis import Enclosure, Line
from tts_torch.text.characters import is_wordlike
from tts_torch.text.restoring import OutputWord, insert_copy

_BOUND = 1000.0  # The weight of a word that has to be on the right side of a mark.


class Mark(NamedTuple):
    text: str
    opens: bool
    token: int  # the one that it stands before in the source


class _Group(NamedTuple):
    enclosure: Enclosure
    items: list["OutputWord | _Group"]


def best_stretch(gains: Sequence[float]) -> range:
    """Find the run with the highest sum, by Kadane's algorithm. It is never empty; the first and shortest wins ties."""
    best, best_sum, start, total = range(0), -float("inf"), 0, 0.0
    for at, gain in enumerate(gains):
        start, total = (at, gain) if total <= 0 else (start, total + gain)
        if total > best_sum:
            best, best_sum = range(start, at + 1), total
    return best


def _has_words(line: Line, enclosure: Enclosure) -> bool:
    return any(is_wordlike(line.tokens[at].word) for at in enclosure.tokens)


def _anchors(line: Line, words: list[OutputWord]) -> dict[OutputWord, int]:
    """Choose the pieces, and a word for each enclosure, each with the token that it stands for.

    Where all of an enclosure's words were dropped, they are copied.
    """
    anchors = {word: word.sources[0] for word in words if word.is_verbatim and line.tokens[word.sources[0]].kind}
    homes = set(anchors.values())
    for enclosure in reversed(line.enclosures):  # An inner one's anchor serves those around it too.
        if homes.isdisjoint(enclosure.tokens):
            linked = {
                word: at for word in words for at in word.sources if at in enclosure.tokens and word not in anchors
            }
            if not any(is_wordlike(word.text) for word in linked) and (not linked or _has_words(line, enclosure)):
                missing = set(enclosure.tokens).difference(linked.values()) or set(enclosure.tokens)
                for sentence in line.sentences:
                    linked |= {insert_copy(words, line, at, sentence): at for at in sentence if at in missing}
            anchor = max(linked, key=lambda word: len(word.text))
            anchors[anchor] = linked[anchor]
            homes.add(linked[anchor])
    return anchors


def _gain(item: OutputWord | _Group, tokens: range, anchors: Mapping[OutputWord, int]) -> float:
    """How much an item belongs between the marks."""
    if isinstance(item, _Group):
        return -_BOUND
    if item in anchors:
        return _BOUND if anchors[item] in tokens else -_BOUND
    if item.sources:
        return 1.0 if any(at in tokens for at in item.sources) else -1.0
    return 0.5 if tokens.start <= item.scope.start and item.scope.stop <= tokens.stop else -0.1


def _gather(items: list[OutputWord | _Group], enclosure: Enclosure, anchors: Mapping[OutputWord, int]) -> _Group:
    """Replace the best run of `items` by a group. An anchor that is still on the wrong side is moved across."""
    gains = [_gain(item, enclosure.tokens, anchors) for item in items]
    stretch = best_stretch(gains)
    inside = [gain == _BOUND or (at in stretch and gain != -_BOUND) for at, gain in enumerate(gains)]
    group = _Group(enclosure, [item for item, taken in zip(items, inside) if taken])
    rest = [(at, item) for at, item in enumerate(items) if not inside[at]]
    items[:] = [*(item for at, item in rest if at < stretch.start), group]
    items += [item for at, item in rest if at > stretch.start]
    return group


def enclose(line: Line, words: Sequence[OutputWord]) -> list[OutputWord | Mark]:
    """Put the marks among the line's words, nested as in the source, and never around nothing."""
    words = list(words)
    anchors = _anchors(line, words)
    top: list[OutputWord | _Group] = list(words)
    around: list[_Group] = []
    for enclosure in line.enclosures:
        while around and around[-1].enclosure.tokens.stop <= enclosure.tokens.start:
            around.pop()
        around.append(_gather(around[-1].items if around else top, enclosure, anchors))
    flat: list[OutputWord | Mark] = []
    pending: list[OutputWord | _Group | Mark] = list(reversed(top))
    while pending:
        item = pending.pop()
        if isinstance(item, _Group):
            tokens, opening, closing, _ = item.enclosure
            pending += [Mark(closing, False, tokens.stop), *reversed(item.items), Mark(opening, True, tokens.start)]
        else:
            flat.append(item)
    return flat
