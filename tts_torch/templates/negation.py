"""Negation: learning which target words bear it, linking them to their cause, and the templates that keep it.

A *bearer* is a target word that can express a source's negator. A *cause* is a source word that is no negator, but is
often translated with one, as `impossible` and `must` are in Japanese.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import WORD
from tts_kernels.ragged import owners_of
from tts_torch.templates.negators import listed, matcher, plain_form
from tts_torch.templates.template_table import LINK_BITS, TemplateTable

_REACH = 3  # words from a negator, within which its verb is sought
_LONGEST_TAG = 4  # words between the comma and the question mark of a tag
_NEAR = 4  # the distance up to which a word that no list has can be a negator's bearer
# The shares of a target word's pairs that must have a negator, for it to be a bearer and to be sure to negate.
_SHARE_FOR_A_SIGN, _SHARE_UNLISTED, _SHARE_TO_BE_SURE = 0.25, 0.6, 2 / 3
_LEAST_UNLISTED = 3  # pairs, where the target has a list and a word is not on it
_SHARE_FOR_A_CAUSE = 0.15  # of a source word's uses
_SHARE_FOR_A_HOMOGRAPH, _LEAST_FOR_A_HOMOGRAPH = 0.4, 20  # of its uses that must negate, and the uses that show it


class LinkedPair(NamedTuple):
    source: Sequence[str]
    target: Sequence[str]
    links: list[tuple[int, int]]


@dataclass(frozen=True, kw_only=True)
class Negation:
    """What a model knows of negation. The first five are entries of lists, and the others are the model's own words."""

    negators: Sequence[str] = ()
    homographs: Sequence[str] = ()
    source_signs: Sequence[str] = ()
    target_negators: Sequence[str] = ()
    signs: Sequence[str] = ()
    is_learned: bool = False
    unguarded: Sequence[str] = ()  # homographs that seldom negate in the corpus, so that a template may drop them
    bearers: Sequence[str] = ()
    sure: Sequence[str] = ()  # the bearers that always negate, which no template may add
    fused: Sequence[str] = ()  # the bearers that hold a verb too
    causes: Mapping[str, float] = field(default_factory=dict)  # each with the share of its uses that gave a negator

    @staticmethod
    def from_lists(
        source: str | None, target: str | None, added: Sequence[str] = (), added_to_target: Sequence[str] = ()
    ) -> "Negation":
        """Gather what the lists say of two languages, and the user's own words."""
        return Negation(
            negators=[*listed(source, "negators"), *added],
            homographs=[word for word in listed(source, "homographs") if word not in added],
            source_signs=listed(source, "signs"),
            target_negators=[*listed(target, "negators"), *added_to_target],
            signs=listed(target, "signs"),
        )

    def as_record(self) -> dict[str, Any]:
        return asdict(self)

    @cached_property
    def is_negator(self) -> Callable[[str], bool]:
        return matcher(self.negators)

    @cached_property
    def is_target_negator(self) -> Callable[[str], bool]:
        return matcher(self.target_negators)

    @cached_property
    def is_sign(self) -> Callable[[str], bool]:
        return matcher(self.signs)

    @cached_property
    def is_homograph(self) -> Callable[[str], bool]:
        return matcher(self.homographs)

    @cached_property
    def _is_source_sign(self) -> Callable[[str], bool]:
        return matcher(self.source_signs)

    def may_cause(self, word: str) -> bool:
        """Whether a source word that is no negator can be translated with one."""
        return word in self.causes or self._is_source_sign(word)

    @cached_property
    def _sets(self) -> dict[str, frozenset[str]]:
        return {name: frozenset(getattr(self, name)) for name in ("bearers", "sure", "fused")}

    def is_guarded(self, word: str) -> bool:
        return self.is_negator(word) and not (self.unguarded and plain_form(word) in self.unguarded)

    def guarded_in(self, words: Sequence[str]) -> list[int]:
        """Find the negators of a sentence, or of a pattern's words, that must be kept."""
        return [at for at, word in enumerate(words) if self.is_guarded(word) and not is_in_a_tag(words, at)]

    def is_bearer(self, word: str) -> bool:
        """Whether a target word can express a negator. Until that is learned, any sign is taken to."""
        return self.is_target_negator(word) or (
            word in self._sets["bearers"] if self.is_learned else self.is_sign(word)
        )

    def is_sure(self, word: str) -> bool:
        return word in self._sets["sure"] or self.is_target_negator(word)

    def is_fused(self, word: str) -> bool:
        return word in self._sets["fused"]


def _is_word(word: str) -> bool:
    """Whether it starts with a letter, as no mark and no mask does."""
    return plain_form(word)[:1].isalpha()


def is_in_a_tag(words: Sequence[str], at: int) -> bool:
    """Whether a word is in a question's tag, as in `, is n't it ?` and `, nicht wahr ?`, which negates nothing."""
    commas = [place for place in range(max(len(words) - _LONGEST_TAG - 2, 0), at) if words[place] == ","]
    return bool(commas) and words[-1] == "?" and at - commas[-1] <= 2 and len(words) - at <= 3


def _distance(pair: LinkedPair, negator: int, at: int) -> float:
    """How far a target word is from where the links put a negator: 0 if the two are linked."""
    by_links = [abs(i - negator) + abs(j - at) for i, j in pair.links if abs(i - negator) <= _REACH]
    return min(by_links, default=_REACH + abs(at - negator * len(pair.target) / len(pair.source)))


def _partner(pair: LinkedPair, negator: int, bearer: int, is_content: Callable[[str], bool]) -> int | None:
    """Find the source word that a fused bearer holds: one linked to it, or one with no link, or else the next."""
    nearby = [negator + step * side for side in (1, -1) for step in range(1, _REACH + 1)]
    words = [at for at in nearby if 0 <= at < len(pair.source) and is_content(pair.source[at])]
    linked = {i for i, _ in pair.links}
    return min(words, key=lambda at: ((at, bearer) not in pair.links, at in linked), default=None)


def _near_sources(pair: LinkedPair, at: int) -> set[int]:
    """The source words linked to a target word, or if there are none, to the two words on each side of it."""
    return {i for i, j in pair.links if j == at} or {i for i, j in pair.links if abs(j - at) <= 2}


def seldom_negating(negation: Negation, pairs: Iterable[LinkedPair]) -> list[str]:
    """List the homographs that are mostly words of another kind in these pairs."""
    uses, negating = Counter[str](), Counter[str]()
    for pair in pairs if negation.homographs and negation.target_negators else ():
        for at in (at for at, word in enumerate(pair.source) if negation.is_homograph(word)):
            bearers = (j for j, word in enumerate(pair.target) if negation.is_bearer(word))
            uses[plain_form(pair.source[at])] += 1
            negating[plain_form(pair.source[at])] += any(_distance(pair, at, j) <= _NEAR for j in bearers)
    common = (word for word, count in uses.items() if count >= _LEAST_FOR_A_HOMOGRAPH)
    return sorted(word for word in common if negating[word] < _SHARE_FOR_A_HOMOGRAPH * uses[word])


class Usage:
    """How often words occur in pairs with a negator and in those with none."""

    def __init__(self, negation: Negation, pairs: Iterable[LinkedPair]) -> None:
        self._negation = negation
        self.target, self.negated_target = Counter[str](), Counter[str]()  # in pairs
        self.plain_source, self._negated_source, self._linked_source = Counter[str](), Counter[str](), Counter[str]()
        for source, target, links in pairs:
            self.target.update(set(target))
            if negation.guarded_in(source):
                self.negated_target.update(set(target))
                self._negated_source.update(source)
            else:
                self.plain_source.update(source)
                self._linked_source.update(source[at] for at in {i for i, _ in links})

    def negated_share(self, word: str) -> float:
        return self.negated_target[word] / self.target[word]

    def is_content(self, word: str) -> bool:
        """Whether a source word is usually translated, and does more than help a negator, as `do` and `ca` do."""
        plain, negated = self.plain_source[word], self._negated_source[word]
        is_helper = negated >= _LEAST_UNLISTED and negated > 2 * plain
        is_translated = 2 * self._linked_source[word] >= plain
        return is_translated and not is_helper and _is_word(word) and not self._negation.is_negator(word)

    def content_beside_negators(self) -> list[str]:
        return sorted(filter(self.is_content, self._negated_source))


def _candidates(negation: Negation, usage: Usage, pair: LinkedPair, negator: int) -> Iterator[tuple[int, float, int]]:
    """Give each target word that may bear a negator, after its rank and its distance."""
    least = _LEAST_UNLISTED if negation.target_negators else 1
    for at, word in enumerate(pair.target):
        share = usage.negated_share(word)
        if negation.is_target_negator(word):
            yield 0, _distance(pair, negator, at), at
        elif share >= _SHARE_FOR_A_SIGN and negation.is_sign(word):
            yield 1, _distance(pair, negator, at), at
        elif share >= _SHARE_UNLISTED and usage.negated_target[word] >= least and _is_word(word):
            distance = _distance(pair, negator, at)
            if distance <= _NEAR:
                yield 2, distance - usage.negated_target[word] / (usage.target[word] + 1) * _NEAR, at


def learn_bearers(negation: Negation, usage: Usage, pairs: Iterable[LinkedPair]) -> dict[str, list[str]]:
    """Learn the fields `bearers`, `sure` and `fused`. A word must be the best candidate in half its negated pairs."""
    partners: dict[str, Counter[str]] = defaultdict(Counter)
    for pair in pairs:
        for negator in negation.guarded_in(pair.source):
            if best := min(_candidates(negation, usage, pair, negator), default=None):
                partner = _partner(pair, negator, best[-1], usage.is_content)
                partners[pair.target[best[-1]]]["" if partner is None else pair.source[partner].lower()[:4]] += 1
    chosen = {word for word, seen in partners.items() if 2 * seen.total() >= usage.negated_target[word]}
    signs = (word for word in usage.negated_target if negation.is_sign(word))
    chosen.update(word for word in signs if word in partners or usage.negated_share(word) >= _SHARE_UNLISTED)
    bearers = sorted(word for word in chosen if not negation.is_target_negator(word))

    def is_fused(word: str) -> bool:
        seen = partners[word]
        return 2 * max((count for stem, count in seen.items() if stem), default=0) >= seen.total()

    sure = [word for word in bearers if usage.negated_share(word) >= _SHARE_TO_BE_SURE]
    return {"bearers": bearers, "sure": sure, "fused": list(filter(is_fused, bearers))}


def learn_causes(negation: Negation, usage: Usage, pairs: Iterable[LinkedPair]) -> dict[str, float]:
    """Learn the field `causes`, from the pairs whose target negates though their source has no negator."""
    near = Counter[str]()
    for pair in pairs:
        sure = [at for at, word in enumerate(pair.target) if negation.is_sure(word)]
        if sure and not any(map(negation.is_guarded, pair.source)):
            near.update(pair.source[i] for i in set().union(*(_near_sources(pair, at) for at in sure)))
    shares = {word: near[word] / (usage.plain_source[word] + 1) for word in sorted(near) if _is_word(word)}
    return {word: round(share, 3) for word, share in shares.items() if share >= _SHARE_FOR_A_CAUSE}


def relinked(negation: Negation, pair: LinkedPair, content: Collection[str]) -> list[tuple[int, int]]:
    """Link each negator to its bearer, a fused bearer to its verb, and a target's negator to its cause.

    `content` has the source words that can be such a verb.
    """
    source, target, links = pair.source, pair.target, set(pair.links)
    negators = [at for at, word in enumerate(source) if negation.is_negator(word)]
    bearers = [at for at, word in enumerate(target) if negation.is_bearer(word)]
    taken = {j for i, j in links if i in negators and j in bearers}
    for negator in negators if bearers else ():
        borne_by = [at for at in bearers if (negator, at) in links]
        if not borne_by:
            borne_by = [min(bearers, key=lambda at: _distance(pair, negator, at) + _NEAR * (at in taken))]
            if negator not in negation.guarded_in(source) and _distance(pair, negator, borne_by[0]) > _NEAR:
                continue
            links = {link for link in links if link[0] != negator} | {(negator, borne_by[0])}
            taken.add(borne_by[0])
        for bearer in (at for at in borne_by if negation.is_fused(target[at])):
            if (partner := _partner(pair, negator, bearer, content.__contains__)) is not None:
                links.add((partner, bearer))
    linked = {j for _, j in links}
    for at in (at for at in bearers if at not in linked and negation.is_sure(target[at])):
        causes = [i for i in _near_sources(pair, at) if source[i] in negation.causes]
        close = [i for i in negators if _distance(pair, i, at) <= _NEAR]
        if close:
            links.add((min(close, key=lambda i: _distance(pair, i, at)), at))
        elif causes:
            links.add((max(sorted(causes), key=lambda i: negation.causes[source[i]]), at))
    return sorted(links)


def _marked(words: Sequence[str], test: Callable[[str], bool]) -> Array:
    """Test each word: bool [words + 1], whose last entry is for what is no word."""
    return np.array([*map(test, words), False])


def keeps_negation(table: TemplateTable, negation: Negation) -> Array:
    """Tell whether each template links every negator to a bearer, and negates only with a cause: bool [T]."""
    symbols, words = table.symbols.strings, table.words.strings
    sources = table.patterns.where(table.patterns.values & 3 == WORD)
    source, target = sources.values >> 2, np.maximum(table.targets.values, -1)
    is_guarded, is_bearer = _marked(symbols, negation.is_guarded)[source], _marked(words, negation.is_bearer)[target]
    may_negate = _marked(symbols, lambda word: word in negation.causes or negation.is_negator(word))[source]
    negates = table.targets.count_where(_marked(words, negation.is_sure)[target]) > 0
    keeps = (sources.count_where(may_negate) > 0)[table.pattern] | ~negates[table.target]

    asks = sources.count_where(source == table.symbols.find("?")) > 0
    for pattern in np.flatnonzero(asks & (sources.count_where(is_guarded) > 0)).tolist():
        span = slice(*sources.splits[pattern : pattern + 2])
        guarded = negation.guarded_in(table.symbols.lookup(source[span].tolist()))
        is_guarded[span] = np.isin(np.arange(span.stop - span.start), guarded)
    negators = sources.count_where(is_guarded)[table.pattern]
    keeps &= (negators == 0) | (table.targets.count_where(is_bearer) > 0)[table.target]
    doubtful = np.flatnonzero(keeps & (negators > 0) & (table.count > 0))  # A given phrase may have no links.
    links = table.links.take(table.link[doubtful])
    owners = owners_of(links.splits).astype(np.int64)
    starts = sources.splits[table.pattern[doubtful]][owners] + (links.values >> LINK_BITS)
    ends = table.targets.splits[table.target[doubtful]][owners] + (links.values & ((1 << LINK_BITS) - 1))
    placed = np.unique((owners << LINK_BITS | links.values >> LINK_BITS)[is_guarded[starts] & is_bearer[ends]])
    keeps[doubtful] = np.bincount(placed >> LINK_BITS, minlength=len(doubtful)) == negators[doubtful]
    return keeps
