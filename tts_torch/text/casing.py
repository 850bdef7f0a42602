"""Capitals. The model learns each word in its usual form, and a sentence's style is put on afterwards."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

from tts_torch.formats.languages import base_language
from tts_torch.text.characters import is_wordlike
from tts_torch.text.protected import is_mask

# How a sentence is written. An uncased one starts with a protected piece, or in a script that has no capitals.
SENTENCE, LOWER, TITLE, UPPER, UNCASED, IRREGULAR = "sentence", "lower", "title", "upper", "uncased", "irregular"
_UNLEARNED = {SENTENCE: SENTENCE, LOWER: LOWER, TITLE: SENTENCE, UPPER: UPPER, UNCASED: SENTENCE}
_LONGEST_MINOR_WORD = 4  # letters of a word that a title may leave in lower case
_LONGEST_ACRONYM = 3  # letters
_LEAST_EVIDENCE = 3  # sentences by which a learned style must beat the usual one
DOTTED_I = ("tr", "az")


@lru_cache(maxsize=1 << 16)
def _is_cased(word: str) -> bool:
    return word[0].lower() != word[0].upper()


def _initials(words: Sequence[str], inner_stops: Collection[int] = ()) -> list[int]:
    """Find the first word, and each that follows a full stop. Marks are passed over."""
    found, waiting = [], True
    for at, word in enumerate(words):
        if waiting and is_wordlike(word):
            found.append(at)
            waiting = False
        elif word == "." and at not in inner_stops:
            waiting = True
    return found


def is_shouted(word: str) -> bool:
    """Whether a word is in capitals, and longer than most acronyms."""
    return len(word) > _LONGEST_ACRONYM and word.isupper()


def style_of(words: Sequence[str]) -> str:
    """Tell a sentence's style from the look of its words alone."""
    cased = list(filter(_is_cased, words))
    small = [word for word in cased if word[0].islower()]
    if len(cased) > 1 and all(map(str.isupper, cased)) and any(map(is_shouted, cased)):
        return UPPER
    first = next(filter(is_wordlike, words), "-")
    if not _is_cased(first):
        return UNCASED
    if first[0].islower():
        return LOWER if first.islower() else UNCASED
    mostly_capitals = len(cased) - len(small) > max(len(small), 1) and words[-1] != "."
    return TITLE if mostly_capitals and all(len(word) <= _LONGEST_MINOR_WORD for word in small) else SENTENCE


@dataclass(frozen=True)
class Casing:
    language: str
    usual: Mapping[str, str] = field(default_factory=dict)  # from lower case, for words that usually have capitals
    minor: Sequence[str] = ()  # the words that stay in lower case in a title
    styles: Mapping[str, str] = field(default_factory=_UNLEARNED.copy)  # the target's, for each of the source's

    def _upper(self, text: str) -> str:
        return (text.replace("i", "İ") if base_language(self.language) in DOTTED_I else text).upper()

    def _lower(self, text: str) -> str:
        dotted = base_language(self.language) in DOTTED_I
        return (text.replace("I", "ı").replace("İ", "i") if dotted else text).lower()

    def _positions(self, words: Sequence[str], style: str, inner_stops: Collection[int] = ()) -> Iterable[int]:
        """The words whose capitals a style decides."""
        if style == IRREGULAR:
            return ()
        if style == UPPER:
            return range(len(words))
        initials = _initials(words, inner_stops)
        if style == TITLE:
            return {*initials, *(at for at, word in enumerate(words) if word.lower() not in self.minor)}
        return initials[style == LOWER :]

    def styled(self, words: Sequence[str], style: str, inner_stops: Collection[int] = ()) -> list[str]:
        """Put a style's capitals on. A word with capitals of its own, such as `iPhone`, gets no more.

        `inner_stops` are the positions of full stops that end only an abbreviation.
        """
        result = list(words)
        for at in self._positions(words, style, inner_stops):
            if style == UPPER and not is_mask(words[at]):
                result[at] = self._upper(words[at])
            elif words[at].islower():
                result[at] = self._upper(words[at][0]) + words[at][1:]
        return result

    def _in_usual_form(self, words: Sequence[str], style: str) -> list[str]:
        result = list(words)
        for at in self._positions(words, style):
            lower = self._lower(words[at])
            if style == UPPER or words[at][1:] == lower[1:]:
                usual = self.usual.get(lower, lower)
                result[at] = usual if style == UPPER or usual[1:] == lower[1:] else words[at]
        return result

    def truecased(self, words: Sequence[str]) -> tuple[list[str], str]:
        """Take off the capitals that a style explains, and return that style too. `styled` undoes it exactly."""
        seen = style_of(words)
        for style in (seen, SENTENCE, LOWER) if seen in (TITLE, UPPER) else (SENTENCE, LOWER):
            plain = self._in_usual_form(words, style)
            if self.styled(plain, style) == list(words):
                return plain, style
        return list(words), IRREGULAR

    def with_styles(self, pairs: Iterable[tuple[Sequence[str], Sequence[str]]]) -> "Casing":
        """Learn which style gives most targets their capitals, for each style of source."""
        right: dict[str, Counter[str]] = defaultdict(Counter)
        for source, target in pairs:
            plain = self.truecased(target)[0]
            fitting = (style for style in (SENTENCE, LOWER, TITLE, UPPER) if self.styled(plain, style) == list(target))
            right[style_of(source)].update(fitting)
        styles = dict(_UNLEARNED)
        for source_style, counts in right.items():
            counts[styles[source_style]] += _LEAST_EVIDENCE
            styles[source_style] = max(sorted(counts), key=counts.__getitem__)
        return replace(self, styles=styles)


def learn_casing(language: str, sentences: Iterable[Sequence[str]]) -> Casing:
    """Learn each word's usual form, which is its commonest where no style decides it."""
    forms, in_titles = Counter[str](), Counter[str]()
    for words in sentences:
        style, initials = style_of(words), _initials(words)
        inner = (word for at, word in enumerate(words) if at not in initials and _is_cased(word))
        (in_titles if style == TITLE else Counter() if style == UPPER else forms).update(inner)
    lower, usual = Casing(language)._lower, dict[str, str]()
    for form, _ in forms.most_common():
        usual.setdefault(lower(form), form)
    minor = sorted(word for word, count in in_titles.items() if word.islower() and count > in_titles[word.capitalize()])
    return Casing(language, {key: form for key, form in usual.items() if key != form}, minor)
