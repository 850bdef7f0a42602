"""How a model reads its source language and writes its target language. It is learned first, and saved with it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import regex

from tts_torch.formats.languages import LanguagePair, base_language
from tts_torch.runtime.progress import log
from tts_torch.text.amount_learning import learn_amounts
from tts_torch.text.amounts import AmountStyles, AmountWriter
from tts_torch.text.analysis import Analyzer, Enclosure, Line
from tts_torch.text.casing import Casing, learn_casing
from tts_torch.text.characters import is_layout
from tts_torch.text.hidden_marks import has_underscore_accelerators
from tts_torch.text.notation import Notation, standard_notation
from tts_torch.text.pairing import QUOTE
from tts_torch.text.protected import BREAK
from tts_torch.text.scripts import learn_letters
from tts_torch.text.spacing import Spacing, learn_spacing
from tts_torch.text.tokenizers import choose_tokenizer

_ANY_QUOTES = ""
_USUAL_QUOTES = {  # The languages of each pair, for a corpus that shows none.
    ("«\xa0", "\xa0»"): "fr",
    ("«", "»"): "ar be ca el es fa hy it nb no ru uk",
    ("„", "“"): "bg cs de et is lt sk sl",
    ("„", "”"): "hu pl ro",
    ("”", "”"): "fi sv",
    ("「", "」"): "ja",
    ("“", "”"): "en ko nl pt th tr vi zh",
}
_EMPHASIZED_WORD = regex.compile(r"(?<![\w*])\*\w+\*(?![\w*])")


def _quote_style(enclosure: Enclosure) -> str:
    return enclosure.opening.strip() + enclosure.closing.strip()


@dataclass(frozen=True)
class Conventions:
    source: Analyzer
    target: Analyzer
    casing: Casing
    spacing: Spacing
    quotes: Mapping[str, Sequence[str]]  # the target's opening and closing mark, for each pair of the source's
    emphasis_is_code: bool  # whether translators left words such as `*file*` alone
    amounts: AmountStyles = field(default_factory=AmountStyles)

    def as_record(self) -> dict[str, Any]:
        return asdict(self)

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> "Conventions":
        parts = {
            "source": _analyzer,
            "target": _analyzer,
            "casing": Casing,
            "spacing": Spacing,
            "amounts": AmountStyles,
        }
        made = {name: make(**record[name]) for name, make in parts.items() if name in record}  # type: ignore[operator]
        return Conventions(**{**record, **made})

    @cached_property
    def amount_writer(self) -> AmountWriter:
        source, target = (side.notation or standard_notation(side.language) for side in (self.source, self.target))
        return AmountWriter(source, target, self.target.language, self.amounts)

    def changed_amounts(self, text: str, translation: str) -> list[tuple[int, int]]:
        """Find the amounts of a text whose value is not in its translation."""
        has_periods = standard_notation(self.source.language).has_periods
        return list(self.amount_writer.changed(text, translation, has_periods=has_periods))

    def read_source(self, text: str) -> Line:
        return self.source.analyze(text, _name_test(self.emphasis_is_code))

    def read_target(self, text: str, source: str) -> Line:
        return self.target.analyze(text, _name_test(self.emphasis_is_code, source))

    def target_words(self, line: Line, sentence: range) -> tuple[list[str], str]:
        """A sentence as the model learns it, and the style of its capitals."""
        words, style = self.casing.truecased(line.words(sentence))
        return list(map(str, self.spacing.marked(words, line.gaps[sentence.start + 1 : sentence.stop]))), style

    def requoted(self, enclosure: Enclosure) -> Enclosure:
        """Put the target's quotation marks in the place of the source's."""
        language = base_language(self.target.language)
        usual = (marks for marks, codes in _USUAL_QUOTES.items() if language in codes.split())
        marks = self.quotes.get(_quote_style(enclosure)) or self.quotes.get(_ANY_QUOTES) or next(usual, None)
        if marks and enclosure.kind == QUOTE:
            return enclosure._replace(opening=marks[0], closing=marks[1])
        return enclosure


def _analyzer(notation: Mapping[str, Any] | None = None, **fields: Any) -> Analyzer:
    return Analyzer(**fields, notation=None if notation is None else Notation(**notation))


def _name_test(emphasis_is_code: bool, source: str | None = None) -> Callable[[str], bool]:
    """Make the test of whether a word in emphasis is code. In a target it is so only if the source has it too."""
    emphasized = set((source or "").split("*")[1:-1])
    return lambda text: emphasis_is_code and text.count("*") == 2 and (source is None or text[1:-1] in emphasized)


def _gaps(line: Line) -> Iterator[tuple[str, str, str]]:
    """Each gap that is not layout, between its two words."""
    for at, (left, right) in enumerate(pairwise(line.tokens), 1):
        if BREAK not in (left.kind, right.kind) and not is_layout(line.gaps[at]):
            yield left.word, line.gaps[at], right.word


def _learn_quotes(pairs: Sequence[tuple[Line, Line]]) -> dict[str, tuple[str, str]]:
    counts: dict[str, Counter[tuple[str, str]]] = defaultdict(Counter)
    for pair in pairs:
        sources, targets = ([one for one in line.enclosures if one.kind == QUOTE] for line in pair)
        counts[_ANY_QUOTES].update((target.opening, target.closing) for target in targets)
        for source, target in zip(sources, targets) if len(sources) == len(targets) else ():
            counts[_quote_style(source)][target.opening, target.closing] += 1
    # A style that was seldom seen follows the corpus as a whole.
    return {style: seen.most_common(1)[0][0] for style, seen in counts.items() if seen.total() >= (3 if style else 1)}


def _learn_analyzer(language: str, texts: Sequence[str], notation: Notation, **settings: Any) -> Analyzer:
    tokenizer = choose_tokenizer(language, texts)
    letters = learn_letters(texts) if tokenizer == "general" else ""
    return Analyzer(language, tokenizer, notation=notation, letters=letters, **settings)


def learn_conventions(
    pairs: Sequence[tuple[str, str]], languages: LanguagePair, protect_numbers: bool, protect: Sequence[str] = ()
) -> Conventions:
    amounts = learn_amounts(pairs, languages)
    settings = {
        "protect_numbers": protect_numbers,
        "protect": protect,
        "underscores": has_underscore_accelerators(pairs),
    }
    source, target = (
        _learn_analyzer(language, texts, notation, **settings)
        for language, texts, notation in zip(languages, zip(*pairs), (amounts.source, amounts.target))
    )
    source = replace(source, respells=True)
    log.info("tokenisers: %s for %s, %s for %s", source.tokenizer, source.language, target.tokenizer, target.language)
    kept = [kept for left, right in pairs for kept in map(_name_test(True, right), _EMPHASIZED_WORD.findall(left))]
    is_code = 2 * sum(kept) > len(kept)
    lines = [
        (source.analyze(left, _name_test(is_code)), target.analyze(right, _name_test(is_code, left)))
        for left, right in pairs
    ]
    casing = learn_casing(target.language, (line.words(one) for _, line in lines for one in line.sentences))
    casing = casing.with_styles(
        (left.words(left.sentences[0]), right.words(right.sentences[0]))
        for left, right in lines
        if left.sentences and right.sentences
    )
    spacing = learn_spacing(gap for _, line in lines for gap in _gaps(line))
    return Conventions(source, target, casing, spacing, _learn_quotes(lines), is_code, amounts.styles)
