"""Cutting words into subwords, by SentencePiece's byte-pair encoding."""

import io
from collections.abc import Mapping, Sequence

import numpy as np
import sentencepiece

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged

BOUNDARY = 1  # Starts and ends a sentence. Subword 0 is any unseen character.
_MERGES = 3000
_COVERAGE = 0.9995  # The rarest characters stand in for unseen ones, so that the models learn to expect those.


def learn_subwords(frequency: Mapping[str, int]) -> Array:
    """SentencePiece's model of a vocabulary, as uint8. It is a protocol buffer, which holds no code."""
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
        self._processor = sentencepiece.SentencePieceProcessor(model_proto=model.tobytes())

    def __len__(self) -> int:
        return len(self._processor)

    def cut(self, sentences: Sequence[str]) -> Ragged:
        """The subwords of sentences whose words are separated by spaces."""
        encoded = [sentence.encode(errors="replace") for sentence in sentences]
        return Ragged.of(self._processor.encode(encoded, num_threads=1))

    def joined(self, subwords: list[int]) -> str:
        return self._processor.decode(subwords)
