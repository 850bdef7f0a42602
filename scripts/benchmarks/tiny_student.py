"""A Transformer with the shape of Bergamot's tiny student, run by CTranslate2, for its speed alone.

Its weights are random, so each batch is made to write as many subwords as its references have on average.
"""

import io
from collections.abc import Sequence
from pathlib import Path
from statistics import mean
from typing import Any

import ctranslate2
import numpy as np
import sentencepiece
from ctranslate2.specs import TransformerSpec

ENCODER_LAYERS, DECODER_LAYERS, HEADS, WIDTH, INNER, SUBWORDS = 6, 2, 8, 256, 1536, 8000
BATCH = 64


def _save_random_model(folder: Path, vocabulary: list[str]) -> None:
    spec, random = TransformerSpec.from_config((ENCODER_LAYERS, DECODER_LAYERS), HEADS), np.random.default_rng(0)
    encoder, decoder = spec.encoder, spec.decoder
    shapes = [(table, SUBWORDS, WIDTH) for table in (encoder.embeddings[0], decoder.embeddings, decoder.projection)]
    norms = [encoder.layer_norm, decoder.layer_norm]
    for layer in (*encoder.layer, *decoder.layer):
        shapes += [(layer.ffn.linear_0, INNER, WIDTH), (layer.ffn.linear_1, WIDTH, INNER)]
        shapes += [(linear, parts * WIDTH, WIDTH) for linear, parts in zip(layer.self_attention.linear, (3, 1))]
        norms += [layer.ffn.layer_norm, layer.self_attention.layer_norm]
    for layer in decoder.layer:
        shapes += [(linear, parts * WIDTH, WIDTH) for linear, parts in zip(layer.attention.linear, (1, 2, 1))]
        norms.append(layer.attention.layer_norm)
    for part, *shape in shapes:
        part.weight = random.normal(scale=0.02, size=shape).astype(np.float32)
    for norm in norms:
        norm.gamma, norm.beta = np.ones(WIDTH, np.float32), np.zeros(WIDTH, np.float32)
    spec.register_source_vocabulary(vocabulary)
    spec.register_target_vocabulary(vocabulary)
    spec.validate()
    spec.optimize(quantization="int8")
    folder.mkdir()
    spec.save(str(folder))


class TinyStudent:
    """Translates greedily in int8 on one thread. Its subwords are learned from `texts`, and it is saved in `folder`."""

    def __init__(self, texts: Sequence[str], folder: Path) -> None:
        learned = io.BytesIO()
        options: dict[str, Any] = {"vocab_size": SUBWORDS, "model_type": "bpe", "num_threads": 1, "minloglevel": 2}
        sentencepiece.SentencePieceTrainer.train(sentence_iterator=iter(texts), model_writer=learned, **options)
        self._subwords = sentencepiece.SentencePieceProcessor(model_proto=learned.getvalue(), num_threads=1)
        _save_random_model(folder, self._subwords.id_to_piece(list(range(SUBWORDS))))
        self._translator = ctranslate2.Translator(str(folder), compute_type="int8", intra_threads=1)

    def lengths(self, references: list[str]) -> list[int]:
        return list(map(len, self._subwords.encode(references)))

    def translate(self, lines: list[str], lengths: Sequence[int]) -> list[str]:
        """Translate raw lines in batches of similar length, given the `lengths` of their references."""
        sources, texts = self._subwords.encode(lines, out_type=str), [""] * len(lines)
        order = sorted(range(len(lines)), key=lambda at: len(sources[at]))
        for batch in (order[start : start + BATCH] for start in range(0, len(order), BATCH)):
            length = round(mean(lengths[at] for at in batch))
            found = self._translator.translate_batch(
                [sources[at] for at in batch], beam_size=1, min_decoding_length=length, max_decoding_length=length
            )
            for at, result in zip(batch, found):
                texts[at] = self._subwords.decode(result.hypotheses[0])
        return texts
