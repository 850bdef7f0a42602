"""Word links against gold ones: precision, recall and the alignment error rate (Och and Ney, 2003)."""

from collections.abc import Iterable
from typing import NamedTuple

from tts_kernels.jit import Array
from tts_torch.formats.links import Links, link_lines, read_gold
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log


class GoldLinks(NamedTuple):
    """One pair's gold links. A pair with none was not annotated."""

    sure: Links
    possible: Links  # the sure ones too


class LinkScores(NamedTuple):
    """Scores in percent, over all the links of the annotated pairs."""

    precision: float
    recall: float
    aer: float
    pairs: int

    def __str__(self) -> str:
        scores = f"precision = {self.precision:.2f}, recall = {self.recall:.2f}, AER = {self.aer:.2f}"
        return f"{scores}, on {self.pairs:,} pairs"


def score_links(alignment: Iterable[Links], gold: Iterable[GoldLinks]) -> LinkScores:
    """Score an alignment against gold links, which may end before it does."""
    annotated = [(set(links), right) for links, right in zip(alignment, gold) if right.possible]
    found, wanted = sum(len(links) for links, _ in annotated), sum(len(right.sure) for _, right in annotated)
    sure = sum(len(links.intersection(right.sure)) for links, right in annotated)
    possible = sum(len(links.intersection(right.possible)) for links, right in annotated)
    error = 1 - (sure + possible) / max(found + wanted, 1)
    return LinkScores(100 * possible / max(found, 1), 100 * sure / max(wanted, 1), 100 * error, len(annotated))


def read_gold_links(source: Source, sizes: Array, *, reverse: bool, encoding: str | None) -> list[GoldLinks]:
    """Read the gold links of a corpus's first pairs. `sizes`, int [pairs, 2], has their source and target lengths."""
    lines, gold = link_lines(source, encoding), list[GoldLinks]()
    for pair, (number, sure, possible) in enumerate(read_gold(lines, reverse)):
        if pair >= len(sizes) and possible:
            raise lines.error(number, f"it has links for more than the corpus's {len(sizes):,} pairs")
        for i, j in possible:
            sources, targets = sizes[pair]
            if sources and targets and not (0 <= i < sources and 0 <= j < targets):
                cause = f"the link {i}-{j} is out of range for {sources} source and {targets} target words"
                raise lines.error(number, f"{cause}; gold links are for the corpus's first pairs, and count from 0")
        gold.append(GoldLinks(sure, possible))
    if not any(links.sure for links in gold):
        raise TtsError(f"{lines.name}: there are no sure links in it")
    if len(gold) < len(sizes):
        log.info("%s is taken to be for the first %d pairs", lines.name, len(gold))
    return gold
