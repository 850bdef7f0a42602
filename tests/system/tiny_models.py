"""Tiny pretrained models of each family, with random weights, in folders as `save_pretrained` writes them."""

import json

import sentencepiece
import tokenizers
import torch
import transformers

from tts_torch.apps.demo import toy_corpus

_TEXT = [*toy_corpus("train").target, *(tree.replace("(", " ").replace(")", " ") for tree in toy_corpus("train").trees)]
_TEXT += ["translate English to Chinese: French. It is one of two, three. <b> </b> 0123456789 %s\n"] * 3
_SIZES = {"d_model": 16, "max_position_embeddings": 128, "init_std": 0.5}
_SIZES |= {f"{side}_{name}": 2 for side in ("encoder", "decoder") for name in ("layers", "attention_heads", "ffn_dim")}


def _pieces(folder):
    file = folder / "pieces.model"
    with file.open("wb") as stream:
        options = {"vocab_size": 250, "hard_vocab_limit": False, "minloglevel": 2, "num_threads": 1}
        sentencepiece.SentencePieceTrainer.train(sentence_iterator=iter(_TEXT), model_writer=stream, **options)
    model = sentencepiece.SentencePieceProcessor(str(file))
    return str(file), [model.id_to_piece(number) for number in range(3, model.vocab_size())]


def _vocabulary(folder, pieces):
    (folder / "words.json").write_text(json.dumps({piece: number for number, piece in enumerate(pieces)}))
    return str(folder / "words.json")


def _t5(folder):
    special = ["<pad>", "</s>", "<unk>"]
    tokenizer = transformers.T5Tokenizer(vocab=[(piece, -1.0) for piece in special + _pieces(folder)[1]], extra_ids=0)
    sizes = {"d_model": 16, "d_kv": 4, "d_ff": 8, "num_layers": 2, "num_heads": 2, "decoder_start_token_id": 0}
    return tokenizer, transformers.T5ForConditionalGeneration(transformers.T5Config(vocab_size=len(tokenizer), **sizes))


def _marian(folder):
    file, pieces = _pieces(folder)
    words = _vocabulary(folder, ["</s>", "<unk>", ">>cmn_Hans<<", ">>fra<<", *pieces, "<pad>"])
    tokenizer = transformers.MarianTokenizer(file, file, words, source_lang="en", target_lang="mul")
    ids = {"vocab_size": len(tokenizer), "pad_token_id": len(tokenizer) - 1, "eos_token_id": 0}
    config = transformers.MarianConfig(**ids, decoder_start_token_id=len(tokenizer) - 1, **_SIZES)
    return tokenizer, transformers.MarianMTModel(config)


def _m2m_network(size):
    return transformers.M2M100ForConditionalGeneration(transformers.M2M100Config(vocab_size=size, **_SIZES))


def _m2m(folder):
    file, pieces = _pieces(folder)
    tokenizer = transformers.M2M100Tokenizer(_vocabulary(folder, ["<s>", "<pad>", "</s>", "<unk>", *pieces]), file)
    return tokenizer, _m2m_network(max(tokenizer.lang_code_to_id.values()) + 1)


def _nllb(folder):
    pieces = ["<s>", "<pad>", "</s>", "<unk>", "▁", *sorted(set("".join(_TEXT)))]
    tokenizer = transformers.NllbTokenizer(vocab={piece: number for number, piece in enumerate(pieces)}, merges=[])
    return tokenizer, _m2m_network(len(tokenizer))


def _bytes():
    pieces = ["<|endoftext|>", *sorted(tokenizers.pre_tokenizers.ByteLevel.alphabet())]
    return transformers.GPT2Tokenizer(vocab={piece: number for number, piece in enumerate(pieces)}, merges=[])


def _causal(kind, **sizes):
    sizes |= {"vocab_size": 257, "hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2}
    config = kind(**sizes, initializer_range=0.5, bos_token_id=0, eos_token_id=0)
    return lambda _: (_bytes(), transformers.AutoModelForCausalLM.from_config(config))


FAMILIES = {
    "t5": _t5,
    "marian": _marian,
    "m2m": _m2m,
    "nllb": _nllb,
    "gpt2": _causal(transformers.GPT2Config, n_positions=200),
    "mistral": _causal(transformers.MistralConfig, intermediate_size=8, num_key_value_heads=1, sliding_window=64),
    "bloom": _causal(transformers.BloomConfig),  # It takes no positions, and so cannot read tries.
}


def write(family, folder):
    folder.mkdir()
    with torch.random.fork_rng():
        torch.manual_seed(0)
        for part in FAMILIES[family](folder):
            part.save_pretrained(folder)
    return folder
