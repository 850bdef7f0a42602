"""Putting pairs of tags and quotes around the translations of the words that they enclosed."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import NamedTuple

from tts_torch.text.analysis import Enclosure, Line
from tts_torch.text.characters import is_wordlike
from tts_torch.text.restoring import OutputWord, insert_copy

_BOUND = 1000.0  # The weight of a word that has to be on the right side of a mark.


class Mark(NamedTuple):
    text: str
    opens: bool
    token: int  # the one that it stands before in the source
    is_verbatim: bool = True


class _Group:
    """The words and the groups inside an enclosure, or in a whole line.

    The enclosures in it are gathered from left to right, and each looks only at the sentences that it touches.
    """

    def __init__(self, enclosure: Enclosure, items: Iterable["OutputWord | _Group"]) -> None:
        self.enclosure = enclosure
        self._passed: list[OutputWord | _Group] = []
        self._ahead = deque(items)

    def items(self) -> list["OutputWord | _Group"]:
        return [*self._passed, *self._ahead]

    def _take_near(self, tokens: range) -> list["OutputWord | _Group"]:
        ahead, near = self._ahead, []
        while ahead and (isinstance(ahead[0], _Group) or ahead[0].sentence.stop <= tokens.start):
            self._passed.append(ahead.popleft())
        while ahead and (isinstance(ahead[0], _Group) or ahead[0].sentence.start < tokens.stop):
            near.append(ahead.popleft())
        return near

    def gather(self, enclosure: Enclosure, anchors: Mapping[OutputWord, int]) -> "_Group":
        """Replace the best run of items by a group. An anchor that is still on the wrong side is moved across."""
        items = self._take_near(enclosure.tokens)
        gains = [_gain(item, enclosure.tokens, anchors) for item in items]
        stretch = best_stretch(gains)
        inside = [gain == _BOUND or (at in stretch and gain != -_BOUND) for at, gain in enumerate(gains)]
        group = _Group(enclosure, compress(items, inside))
        rest = [item for item, taken in zip(items, inside) if not taken]
        rest.insert(inside[: stretch.start].count(False), group)
        self._ahead.extendleft(reversed(rest))
        return group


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


def _anchors(line: Line, words: dict[range, list[OutputWord]]) -> dict[OutputWord, int]:
    """Choose the pieces, and a word for each enclosure, each with the token that it stands for.

    `words` has each sentence's. Where all of an enclosure's words were dropped, they are copied.
    """
    verbatim = (word for sentence in words.values() for word in sentence if word.is_verbatim)
    anchors = {word: word.sources[0] for word in verbatim if line.tokens[word.sources[0]].kind}
    homes = set(anchors.values())
    for enclosure in reversed(line.enclosures):  # An inner one's anchor serves those around it too.
        if homes.isdisjoint(tokens := enclosure.tokens):
            first = bisect_right(line.sentences, tokens.start, key=lambda sentence: sentence.stop)
            last = bisect_left(line.sentences, tokens.stop, key=lambda sentence: sentence.start)
            sentences = line.sentences[first:last]
            free = (word for sentence in sentences for word in words[sentence] if word not in anchors)
            linked = {word: at for word in free for at in word.sources if at in tokens}
            if not any(is_wordlike(word.text) for word in linked) and (not linked or _has_words(line, enclosure)):
                missing = set(tokens).difference(linked.values()) or set(tokens)
                for sentence in sentences:
                    linked |= {insert_copy(words[sentence], line, at, sentence): at for at in sentence if at in missing}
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


def enclose(line: Line, words: Sequence[OutputWord]) -> list[OutputWord | Mark]:
    """Put the marks among the line's words, which are in order: nested as in the source, and never around nothing."""
    if not line.enclosures:
        return list(words)
    by_sentence: dict[range, list[OutputWord]] = {sentence: [] for sentence in line.sentences}
    for word in words:
        by_sentence.setdefault(word.sentence, []).append(word)
    anchors = _anchors(line, by_sentence)
    in_order = (word for sentence in sorted(by_sentence, key=lambda span: span.start) for word in by_sentence[sentence])
    around = [_Group(Enclosure(range(len(line.tokens)), "", "", ""), in_order)]
    for enclosure in line.enclosures:
        while around[-1].enclosure.tokens.stop <= enclosure.tokens.start:
            around.pop()
        around.append(around[-1].gather(enclosure, anchors))
    flat: list[OutputWord | Mark] = []
    pending: list[OutputWord | _Group | Mark] = list(reversed(around[0].items()))
    while pending:
        item = pending.pop()
        if isinstance(item, _Group):
            tokens, opening, closing, _ = item.enclosure
            pending += [Mark(closing, False, tokens.stop), *reversed(item.items()), Mark(opening, True, tokens.start)]
        else:
            flat.append(item)
    return flat
