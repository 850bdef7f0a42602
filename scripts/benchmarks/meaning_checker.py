"""Finding lost negations, changed amounts and dropped content words in finished translations of English.

This shares no code and no list with the product, so that it can find what the product's guards miss. Its patterns are
model-written, for French, Japanese and Swahili.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain

_CODE = re.compile(
    r"``.+?``|:[\w:]+:`[^`]+`|`[^`]+`_*|<[^<>]+>|\{[^{}]*\}|%(?:\d+\$|\(\w+\))?[A-Za-z]|\S+://\S+|&#?\w+;"
)
_NEGATIONS = {
    "en": r"n['’]t\b|\b(?:not|cannot|never|neither|nor|nothing|nobody|without)\b|\bno(?= [a-z])",
    "fr": r"\bn['’]|\b(?:ne|pas|non|ni|sans|jamais|rien|aucune?|nul(?:le)?|impossible|inutile|invalide|introuvable)\b",
    "ja": r"な[いくしき]|なかっ|なけれ|ません|[^ま]ず|ぬ|ざる|まい|[無不非未否]",
    "sw": r"\b(?:si|siyo|sio|sivyo|bila|kamwe|wala|hapana|la|kuto\w+|ha(?:i|ku|wa|tu|u|zi|ya|li|ki|vi|m|ja|ta|na)\w*"
    r"|hu(?:na|ja|ta|ku|wezi)\w*|si(?:na|ja|ta|ku|wezi)\w*|(?:[uaim]|[tznwyklv][uia])si\w+|\w+shindw\w+)\b",
}
_NO_IN_A_NAME = re.compile(r"(?<=[\w,] )[A-Z]\w+ no\b|[A-Z]\w+ no(?= [A-Z])")  # as in Ki no Tsurayuki
_ONLY_LOOK_NEGATIVE = re.compile(
    r"\b(?:hatua|hatari|halisi|hakikisha|haki|hali|hamisha|haya|hatimaye|hamisho|asili\w*)\b"
)
_MAGNITUDES = {"hundred": 2, "thousand": 3, "million": 6, "billion": 9, "trillion": 12, "mille": 3, "milliard": 9}
_MAGNITUDES |= {"elfu": 3, "milioni": 6, "bilioni": 9, "百": 2, "千": 3, "万": 4, "億": 8, "兆": 12}
_MAGNITUDE = "|".join(sorted(_MAGNITUDES, key=len, reverse=True))
_FIGURE = r"\d+(?:[,.\u00a0\u202f ]\d{3}(?!\d))*(?:[.,]\d+)*"
_AMOUNT = re.compile(rf"(?:(elfu|milioni|bilioni) )?({_FIGURE})((?:[ -]?(?:{_MAGNITUDE})s?)*)")
_STOP_WORDS = set(
    """about above after again all also although among and another any are around because been before being below
    between both but can could did does doing done down during each either else even ever every few for from further
    had has have having her here hers him his how however into its itself just let many may might more most much must
    now off once one only onto other our out over own per same shall she should since some still such than that the
    their them then there therefore these they this those though through thus too under until upon very via was well
    were what when where whether which while who whom whose why will with within would yet you your""".split()  # noqa: SIM905
)
_LEAST_PAIRS, _USUAL_DICE, _POSSIBLE_DICE = 5, 0.3, 0.05
_COMMONEST_UNITS = 15


def _prose(text: str) -> str:
    return _CODE.sub(" ", unicodedata.normalize("NFKC", text))


def negates(text: str, language: str) -> bool:
    prose = _NO_IN_A_NAME.sub(" ", _prose(text)).lower()
    return bool(re.search(_NEGATIONS[language], _ONLY_LOOK_NEGATIVE.sub("", prose) if language == "sw" else prose))


def loses_negation(source: str, reference: str, translation: str, language: str) -> bool:
    """Whether the source and its reference negate, and the translation does not, even in English."""
    is_kept = negates(translation, language) or negates(translation, "en")
    return negates(source, "en") and negates(reference, language) and not is_kept


def _readings(figure: str, decimal_marks: str) -> Iterator[Decimal | str]:
    """Read a figure under each decimal mark. One that is no number, such as a version, stands for itself."""
    for mark in decimal_marks:
        whole, _, fraction = figure.partition(mark)
        is_number = re.fullmatch(r"\d+|\d{1,3}(\D\d{3})+", whole) and (not fraction or fraction.isdigit())
        yield Decimal(f"{re.sub('[^0-9]', '', whole)}.{fraction or 0}") if is_number else figure


def _amounts(text: str, decimal_marks: str) -> Iterator[set[Decimal | str]]:
    """Give the values that each amount may have. Japanese adds parts up, as in 1万2000."""
    end, carried = -1, Decimal(0)
    for found in _AMOUNT.finditer(_prose(text).lower()):
        power = sum(_MAGNITUDES[word] for word in re.findall(_MAGNITUDE, (found[1] or "") + found[3]))
        values = {one * 10**power if isinstance(one, Decimal) else one for one in _readings(found[2], decimal_marks)}
        numbers = [value for value in values if isinstance(value, Decimal)]
        carried = (carried if found.start() == end else 0) + (numbers[0] if numbers else Decimal(0))
        end = found.end() if power else -1
        yield values | {carried} if numbers else values
        if " " in found[2]:  # It may be two numbers.
            yield from (set[Decimal | str]([Decimal(part)]) for part in found[2].split() if part.isdigit())


def changes_amount(source: str, translation: str, language: str) -> bool:
    """Whether an amount that the source has in figures, with its magnitude, has no equal in the translation."""
    found = set().union(*_amounts(translation, ".," if language == "fr" else "."))
    return any(not values & found for values in _amounts(source, "."))


def _content_words(text: str) -> set[str]:
    words = re.findall(r"\b[a-z]{3,}\b(?!['’]t)", _prose(text).lower())
    return {word for word in words if word not in _STOP_WORDS and not negates(word, "en")}


def _units(text: str) -> set[str]:
    """Cut a target into units that survive inflection: kanji, runs of katakana, and the starts of other words."""
    return {unit[:5] for unit in re.findall(r"[一-龥]|[ァ-ー]+|[a-zà-ÿœ]{2,}", _prose(text).lower())}


class Dictionary:
    """The translations of each content word that has a usual one, by how often the two share a training pair."""

    def __init__(self, pairs: Iterable[tuple[str, str]]) -> None:
        words, units, together = Counter[str](), Counter[str](), defaultdict[str, Counter[str]](Counter)
        for source, target in dict.fromkeys(pairs):
            found = _units(target)
            units.update(found)
            for word in _content_words(source):
                words[word] += 1
                together[word].update(found)
        self._commonest = {unit for unit, _ in units.most_common(_COMMONEST_UNITS)}
        dice = {
            word: {unit: 2 * both / (count + units[unit]) for unit, both in together[word].items() if both > 1}
            for word, count in words.items()
        }
        best_of_unit: dict[str, float] = defaultdict(float)
        for unit, score in chain.from_iterable(scores.items() for scores in dice.values()):
            best_of_unit[unit] = max(best_of_unit[unit], score)
        self._translations = {}
        for word, scores in dice.items():
            # A unit that goes far better with another word is only a neighbour of this one.
            possible = {unit for unit, score in scores.items() if score >= max(_POSSIBLE_DICE, best_of_unit[unit] / 2)}
            best = max(sorted(possible), key=scores.__getitem__, default=None)
            if best and words[word] >= _LEAST_PAIRS and scores[best] >= _USUAL_DICE:
                self._translations[word] = best, (possible - self._commonest) | {best, word[:5]}

    def expected(self, source: str, reference: str) -> list[str]:
        """List the source's content words whose usual translation is in the reference."""
        known, units = _content_words(source) & self._translations.keys(), _units(reference)
        return sorted(word for word in known if self._translations[word][0] in units)

    def missing(self, source: str, reference: str, translation: str) -> list[str]:
        """List the expected words of which the translation has no known translation, and no copy."""
        units = _units(translation)
        return [word for word in self.expected(source, reference) if not self._translations[word][1] & units]

    def is_replaced(self, word: str, links: Sequence[tuple[str, str]]) -> bool:
        """Whether a missing word was translated in some other way: it is linked to a word that is not a particle."""
        targets = [target for source, target in links if source.lower() == word]
        return any(_units(target) - self._commonest or len(re.findall("[ぁ-ん]", target)) > 1 for target in targets)
