"""The trained model's translation of a source that is being learned, and what its translator changed in that."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from typing import NamedTuple

from tts_torch.decoding.results.links import word_links
from tts_torch.decoding.search.decoder import Decoder
from tts_torch.decoding.search.second_pass import compiled_scorers
from tts_torch.options import DecodingOptions
from tts_torch.system.tree_preparation import prepared
from tts_torch.trees.tree import Tree

_LONGEST_CHANGE = 4  # words on either side
_SHORTEST_STEM, _LONGEST_AFFIX = 4, 2  # letters


class Change(NamedTuple):
    """A few words of a target that stand in the place of a few of the draft's."""

    sources: list[int]  # those that the draft's words came from
    targets: list[int]  # without any that only have another prefix or ending than the draft's
    agreement: float  # the share of the rest of the two translations that is the same


class Draft(NamedTuple):
    words: Sequence[str] = ()
    sources: Sequence[Sequence[int]] = ()  # the source words that each is linked to

    def changes(self, target: Sequence[str]) -> Iterator[Change]:
        matcher = SequenceMatcher(None, [word.lower() for word in self.words], [word.lower() for word in target], False)
        same = sum(block.size for block in matcher.get_matching_blocks())
        for kind, start, end, first, last in matcher.get_opcodes():
            if kind == "replace" and max(end - start, last - first) <= _LONGEST_CHANGE:
                rest = len(self.words) + len(target) - (end - start) - (last - first)
                sources = sorted({at for linked in self.sources[start:end] for at in linked})
                new = [j for j in range(first, last) if not _is_a_form_of(target[j], self.words[start:end])]
                yield Change(sources, new, 2 * same / rest if rest else 1.0)


def _is_a_form_of(word: str, others: Sequence[str]) -> bool:
    stems = (max(_SHORTEST_STEM, max(len(word), len(other)) - _LONGEST_AFFIX) for other in others)
    return any(word[:stem] == other[:stem] or word[-stem:] == other[-stem:] for stem, other in zip(stems, others))


def drafts_of(decoder: Decoder, trees: Sequence[Tree], *, warn: bool) -> list[Draft]:
    """Translate without learned pairs, and without slow scorers, whose results may depend on the batch."""
    system = replace(decoder.system, memory=None, remembered=None)
    if system.recipe.role_labels != "none" and system.labeller is None:  # It cannot translate without given roles.
        return [Draft()] * len(trees)
    decoder = decoder.with_second_pass(replace(system, chosen_scorers=tuple(compiled_scorers(system))))
    drafts = []
    for batch in decoder.decode(prepared(trees, system, warn=warn), DecodingOptions()):
        links = word_links(batch)
        for row in batch.splits[:-1].tolist():
            drafts.append(Draft(batch.vocabulary.lookup(batch.words.row(row)), links.sources_of(row)))
    return drafts
