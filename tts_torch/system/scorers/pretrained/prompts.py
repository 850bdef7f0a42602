"""How each family of pretrained models is told the two languages, and reads a source with its candidates."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import langcodes
from babel import Locale

from tts_torch.runtime.errors import TtsError, spelt

SOURCE = "{source}"  # its place in a prompt
Languages = tuple[str, str] | None
Subwords = tuple[int, ...]
_SAME_LANGUAGE = 9  # langcodes' greatest distance between regional forms


class Case(NamedTuple):
    """One source and its candidates, as a pretrained model's subwords."""

    context: Subwords  # what the encoder reads, or what a causal model has read before a candidate
    candidates: list[Subwords]


class Prompter:
    """A tokeniser with its prompt. Raises TtsError for a pair of languages that the model is known to lack."""

    def __init__(self, name: str, config: Any, tokenizer: Any, languages: Languages, prompt: str) -> None:
        self._name, self._tokenizer, self._is_causal = name, tokenizer, not config.is_encoder_decoder
        self.unknown: int = tokenizer.unk_token_id
        if hasattr(tokenizer, "src_lang") and not self._is_causal:
            tokenizer.src_lang, tokenizer.tgt_lang = self._language_codes(languages, prompt)
            self.prompt = SOURCE
        elif prompt:
            self.prompt = prompt if SOURCE in prompt or self._is_causal else f"{prompt.rstrip()} {SOURCE}"
        elif self._is_causal:
            self.prompt = f"{_name_of(languages[0])}: {SOURCE}\n{_name_of(languages[1])}:" if languages else ""
        elif config.model_type == "marian":
            self.prompt = self._marian_prompt(languages)
        else:
            self.prompt = self._t5_prompt(config, self._needed(languages))

    def _needed(self, languages: Languages) -> tuple[str, str]:
        if languages is None or "und" in languages:
            raise TtsError(f"{self._name} must be told the languages, which are not known: give {_override()}")
        return languages

    def _lacks(self, languages: tuple[str, str], has: str) -> TtsError:
        pair = " to ".join(map(_name_of, languages))
        return TtsError(f"{self._name} does not translate {pair}: {has}; choose another model, or give {_override()}")

    def _language_codes(self, languages: Languages, given: str) -> list[str]:
        """Choose the two codes of M2M-100, NLLB or mBART, such as `sw` or `swh_Latn`."""
        tokenizer = self._tokenizer
        codes = list(getattr(tokenizer, "lang_code_to_id", None) or tokenizer.get_added_vocab())
        if given:
            chosen = [code.strip() for code in given.split(",")]
            if len(chosen) != 2 or not set(chosen) <= set(codes):
                example = ",".join(list(filter(_is_tag, codes))[:2])
                raise TtsError(f"for {self._name}, {_override()} is two of its language codes, such as {example}")
            return chosen
        languages, found = self._needed(languages), []
        for language in languages:
            if not (code := _closest(language, codes)):
                raise self._lacks(languages, f"it has no code for {_name_of(language)}")
            found.append(code)
        return found

    def _marian_prompt(self, languages: Languages) -> str:
        """A Marian model names its languages or their families. One with several targets takes a code as `>>fra<<`."""
        declared = self._tokenizer.source_lang, self._tokenizer.target_lang
        for language, theirs in zip(languages or (), declared):
            if languages and language != "und" and _is_one_language(theirs) and not _closest(language, [theirs]):
                raise self._lacks(languages, f"it is for {declared[0]} to {declared[1]}")
        targets = [code.strip("<>") for code in self._tokenizer.supported_language_codes]
        if not targets:
            return SOURCE
        languages = self._needed(languages)
        if not (code := _closest(languages[1], targets)):
            raise self._lacks(languages, f"it has no code for {_name_of(languages[1])}")
        return f">>{code}<< {SOURCE}"

    def _t5_prompt(self, config: Any, languages: tuple[str, str]) -> str:
        """T5 lists the pairs that it was trained on. A model that lists none is asked in the same words."""
        tasks = getattr(config, "task_specific_params", None) or {}
        pairs = [name.removeprefix("translation_").split("_to_") for name in tasks if name.startswith("translation_")]
        if pairs and not any(all(_closest(ours, [theirs]) for ours, theirs in zip(languages, pair)) for pair in pairs):
            raise self._lacks(languages, "it lists " + ", ".join(" to ".join(map(_name_of, pair)) for pair in pairs))
        return f"translate {_name_of(languages[0])} to {_name_of(languages[1])}: {SOURCE}"

    def _cut(self, texts: Sequence[str], side: str = "text", **options: Any) -> list[Subwords]:
        found = self._tokenizer(**{side: list(texts)}, split_special_tokens=True, verbose=False, **options)
        return list(map(tuple, found["input_ids"]))

    def case(self, source: str, candidates: Sequence[str]) -> Case:
        context = self.prompt.replace(SOURCE, source)
        if not self._is_causal:
            return Case(self._cut([context])[0], self._cut(candidates, "text_target"))
        tokenizer, gap = self._tokenizer, " " * bool(context[-1:].strip())
        start = tokenizer.eos_token_id if tokenizer.bos_token_id is None else tokenizer.bos_token_id
        before, *lines = self._cut([context, *(f"{gap}{text}\n" for text in candidates)], add_special_tokens=False)
        return Case((start, *before), lines)


def _override() -> str:
    return spelt("pretrained_prompt")


def _name_of(code: str) -> str:
    language = langcodes.Language.get(code).prefer_macrolanguage().language if _is_tag(code) else None
    return Locale("en").languages.get(language, code)


def _is_tag(code: str) -> bool:
    return langcodes.tag_is_valid(code.replace("_", "-"))


def _is_one_language(code: str | None) -> bool:
    """Whether a code names a language, and not a family or several."""
    return code is not None and code != "mul" and _name_of(code) != code


def _closest(language: str, codes: Iterable[str]) -> str | None:
    tags = {code.replace("_", "-"): code for code in codes if _is_tag(code)}
    return tags.get(langcodes.closest_match(language, list(tags), _SAME_LANGUAGE)[0]) if _is_tag(language) else None
