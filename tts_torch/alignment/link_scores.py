"""Word links against gold ones: precision, recall and the alignment error rate (Och and Ney, 2003)."""

from collections.abc import Iterable
from typing import NamedTuple

from tts_torch.formats.links import Links


class GoldLinks(NamedTuple):
    """One pair's. A pair with none was not annotated."""

    sure: Links
    possible: Links  # the sure ones too


class LinkScores(NamedTuple):
    """In percent, over all the links of the annotated pairs."""

    precision: float
    recall: float
    aer: float
    pairs: int

    def __str__(self) -> str:
        scores = f"precision = {self.precision:.2f}, recall = {self.recall:.2f}, AER = {self.aer:.2f}"
        return f"{scores}, on {self.pairs:,} pairs"


def score_links(alignment: Iterable[Links], gold: Iterable[GoldLinks]) -> LinkScores:
    """The gold links may end before the alignment does."""
    annotated = [(set(links), own) for links, own in zip(alignment, gold) if own.possible]
    found, wanted = sum(len(links) for links, _ in annotated), sum(len(own.sure) for _, own in annotated)
    sure = sum(len(links.intersection(own.sure)) for links, own in annotated)
    possible = sum(len(links.intersection(own.possible)) for links, own in annotated)
    error = 1 - (sure + possible) / max(found + wanted, 1)
    return LinkScores(100 * possible / max(found, 1), 100 * sure / max(wanted, 1), 100 * error, len(annotated))
