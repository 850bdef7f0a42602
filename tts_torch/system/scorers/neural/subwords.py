"""What the networks read and write: SentencePiece's subwords, in each network's direction."""

import io
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, owners_of

BOUNDARY = 1  # Starts and ends a sentence. Subword 0 is any unseen character.
_MERGES = 3000
_COVERAGE = 0.9995  # The rarest characters stand in for unseen ones, so that the models learn to expect those.
SUBWORDS = ("source_subwords", "target_subwords")


def learn_subwords(frequency: Mapping[str, int]) -> Array:
    """Learn SentencePiece's model of a vocabulary, as uint8. It is a protocol buffer, which holds no code."""
    import sentencepiece

    written = io.BytesIO()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=(f"{word}\t{count}" for word, count in frequency.items() if count),
        input_format="tsv",
        model_writer=written,
        model_type="bpe",
        vocab_size=len(set("".join(frequency))) + _MERGES,
        hard_vocab_limit=False,
        character_coverage=_COVERAGE,
        normalization_rule_name="identity",
        split_by_unicode_script=False,
        split_by_number=False,
        bos_id=BOUNDARY,
        eos_id=-1,
        num_threads=1,
        minloglevel=2,
    )
    return np.frombuffer(written.getvalue(), np.uint8).copy()


class Subwords:
    def __init__(self, model: Array) -> None:
        import sentencepiece  # Opening a model does not wait for it.

        self._processor = sentencepiece.SentencePieceProcessor(model_proto=model.tobytes())

    def __len__(self) -> int:
        return len(self._processor)

    def cut(self, sentences: Sequence[str]) -> Ragged:
        """Cut sentences, whose words are separated by spaces, into subwords."""
        encoded = [sentence.encode(errors="replace") for sentence in sentences]
        return Ragged.of(self._processor.encode(encoded, num_threads=1))

    def joined(self, subwords: list[int]) -> str:
        return self._processor.decode(subwords)


class Direction(NamedTuple):
    weight: float  # before tuning, beside a language model's weight of 1
    writes_backwards: bool = False
    writes_source: bool = False


# By the name of its feature.
DIRECTIONS = {
    "neural": Direction(0.25),
    "neural_reverse": Direction(0.25, writes_backwards=True),
    "neural_inverse": Direction(0.2, writes_source=True),
}


def _reversed(rows: Ragged) -> Ragged:
    ends = (rows.splits[:-1] + rows.splits[1:] - 1)[owners_of(rows.splits)]
    return rows._replace(values=rows.values[ends - np.arange(len(ends))])


def oriented(direction: Direction, sources: Ragged, targets: Ragged, splits: Array) -> tuple[Ragged, Ragged, Array]:
    """What a network reads, what it writes, and the splits that share the second among the first."""
    if direction.writes_source:
        sources, targets, splits = targets, sources.take(owners_of(splits)), np.arange(targets.rows + 1)
    return sources, _reversed(targets) if direction.writes_backwards else targets, splits
