"""Learning how the target negates, and mending the links so that each negator has its partner."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial

from tts_kernels.ragged import Ragged
from tts_torch.runtime.errors import spelt
from tts_torch.runtime.progress import log
from tts_torch.runtime.vocabulary import Sentences, Vocabulary
from tts_torch.templates.negation import (
    LinkedPair,
    Negation,
    Usage,
    learn_bearers,
    learn_causes,
    relinked,
    seldom_negating,
)
from tts_torch.templates.negators import recognised_language
from tts_torch.training.work import names
from tts_torch.training.work.job import Job
from tts_torch.training.work.pieces import Piece
from tts_torch.training.work.shards import Shards


def _language(sentences: Sentences) -> str | None:
    return recognised_language(Vocabulary(sentences.strings).find)


def listed_negation(shards: Shards) -> Negation:
    """Gather the negators of the corpus's languages. Those of trees are recognised from their words."""
    source, target = shards.languages or (None, None)
    source = source if source not in (None, "und") else _language(shards.sources(0))
    target = target if target not in (None, "und") else _language(shards.targets(0))
    return Negation.from_lists(source, target, shards.recipe.negators, shards.recipe.target_negators)


def warn_if_no_negators(shards: Shards) -> None:
    if shards.recipe.keep_negators and not listed_negation(shards).negators:
        language = shards.languages[0] if shards.languages and shards.languages[0] != "und" else "the source's language"
        effect = f"a negation may be lost without a note: name them with {spelt('negators')}"
        say = log.warning if shards.languages else log.info
        say("there is no list of negators for %s, so %s", language, effect)


def _linked(sources: list[list[str]], targets: list[list[str]], links: Ragged) -> Iterator[LinkedPair]:
    for source, target, ends in zip(sources, targets, map(links.row, range(links.rows))):
        yield LinkedPair(source, target, list(zip(ends[0::2], ends[1::2])))


def _pairs(shards: Shards) -> Iterator[LinkedPair]:
    """Read every pair, with its first alignment."""
    for shard in shards:
        yield from _linked(shards.sources(shard).lists(), shards.targets(shard).lists(), shards.links(shard)[0])


def _learn(shards: Shards) -> Piece:
    negation = listed_negation(shards)
    negation = replace(negation, unguarded=seldom_negating(negation, _pairs(shards)))
    for word in negation.unguarded:
        log.info("%r seldom negates in this corpus, so a template may leave it out, with a note", word)
    usage = Usage(negation, _pairs(shards))
    negation = replace(negation, **learn_bearers(negation, usage, _pairs(shards)), is_learned=True)  # type: ignore[arg-type]
    negation = replace(negation, causes=learn_causes(negation, usage, _pairs(shards)))
    return {"negation": negation.as_record(), "content": usage.content_beside_negators()}


def _relink_shard(shards: Shards, record: Piece, content: Collection[str], shard: int) -> Piece:
    negation, sources, targets = Negation(**record), shards.sources(shard).lists(), shards.targets(shard).lists()
    has_bearer, piece = [any(map(negation.is_bearer, target)) for target in targets], {}
    for number, links in enumerate(shards.links(shard)):
        pairs = zip(_linked(sources, targets, links), has_bearer)
        rows = (relinked(negation, pair, content) if negates else pair.links for pair, negates in pairs)
        piece[f"links{number}"] = Ragged.of([[end for link in row for end in link] for row in rows])
    return piece


def with_negation(shards: Shards, job: Job) -> Shards:
    """Learn how the target negates, and give the shards links that keep it. Other recipes get only the lists."""
    if not shards.recipe.keep_negators:
        return replace(shards, negation=listed_negation(shards).as_record())
    with job.timer.stage("negation"):
        learned = job.once(names.NEGATION, partial(_learn, shards))
        relink = partial(_relink_shard, shards, learned["negation"], frozenset(learned["content"]))
        job.make_each("linking negators", names.RELINKED, relink, shards)
    return replace(shards, negation=learned["negation"], relinked=job.pieces)
