"""Reading the lines of one job of translating, with every guard that the model can take."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import regex

from tts_torch.formats.languages import UNKNOWN, base_language
from tts_torch.runtime import notes
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.text.analysis import Line
from tts_torch.text.conventions import Conventions
from tts_torch.text.notation import CLOCK, SCALED, with_digits
from tts_torch.text.protected import AMOUNTS, BREAK, MAGNITUDE, NUMBER, PLACEHOLDER, TIME, ProtectedPiece, find_pieces
from tts_torch.text.scripts import ZAWGYI_ADVICE, is_zawgyi, respelt

_SHARED = "The amount {} may share its magnitude or its half of the day with the next one, so check its value."
_KEPT = "The amount {} is kept as it was typed, so check that the target's readers take it for the same value."
_FIRST_LETTER_KEY = regex.compile(r"(?<!\S)&(?=\p{Cased}[\p{L}\p{M}]*+(?!;))")
_FIRST_FIGURE = regex.compile(r"\d+")


class LineReader:
    """Reads lines to translate. `numbers_as_typed` keeps their amounts out of the target's notation.

    `known` has the source words of the model.
    """

    def __init__(
        self, conventions: Conventions, protect: Sequence[str], numbers_as_typed: bool, known: Vocabulary
    ) -> None:
        source, self._writer = conventions.source, conventions.amount_writer
        source = replace(source, protect=(*source.protect, *protect))
        notation = replace(self._writer.source, own_masks=()) if numbers_as_typed else self._writer.source
        self._guarded = replace(conventions, source=replace(source, notation=notation))
        self._as_trained = replace(conventions, source=source) if source.notation is None else None
        self._as_typed = numbers_as_typed
        self._known = known
        self._may_be_burmese = base_language(source.language) in ("my", UNKNOWN)

    def readings(self, text: str) -> list[Line]:
        """Read a line once, or twice if the model was trained to cut up some of its pieces.

        Such a model's own reading comes first, and stands if its translation `keeps_wholes` of the second.
        """
        lines = [self._guarded.read_source(text)]
        if self._as_trained and _may_stand_as_trained(lines[0]):
            lines.insert(0, self._as_trained.read_source(text))
        if self._as_trained:
            lines = list(map(self._with_unknown_words_respelt, lines))
        if self._may_be_burmese and is_zawgyi(text):
            note = notes.note_on(text, (0, len(text)), notes.UNTRANSLATED, f"{{}} {ZAWGYI_ADVICE}.")
            lines = [line._replace(notes=(*line.notes, note), warning=note.message) for line in lines]
        return [self._with_amounts_written(line) if line.pieces or line.wholes else line for line in lines]

    def _with_unknown_words_respelt(self, line: Line) -> Line:
        """Follow the script's rules for a model that was trained without them, except in words that it learned so."""
        tokens = respelt(line.tokens, line.text.text, self._guarded.source.language)
        if tokens is line.tokens:
            return line
        is_known = (self._known.find(token.source_word.lower()) >= 0 for token in line.tokens)
        return line._replace(tokens=[old if known else new for old, new, known in zip(line.tokens, tokens, is_known)])

    def _shares_a_word(self, line: Line, at: int, written: str) -> bool:
        """Whether a number has lost its magnitude to the amount at `at`, as 10 does in `10 to 15 million`."""
        tokens = line.tokens
        if at < 2 or tokens[at - 1].kind or tokens[at - 2].kind not in (NUMBER, PLACEHOLDER):
            return False
        first, second = (self._writer.source.read(token.text) for token in (tokens[at - 2], tokens[at]))
        if not first or not second or second.shape not in (SCALED, CLOCK) or first.shape in (SCALED, CLOCK):
            return False
        before, after = (int(_FIRST_FIGURE.findall(text)[0]) for text in (tokens[at].text, written))
        return before != after and first.values[0] <= before

    def _with_amounts_written(self, line: Line) -> Line:
        written, doubts = {}, []
        for at, token in enumerate(line.tokens):
            if token.kind in AMOUNTS or (
                token.kind == PLACEHOLDER and token.text[:1] == "$" and token.text[-1].isdecimal()
            ):
                typed = line.text.text[token.start : token.end]
                before = line.tokens[at - 1].text if at else ""
                text, is_sure = self._writer.write(typed, before, as_typed=self._as_typed)
                if text != typed:
                    written[at] = text
                    if self._shares_a_word(line, at, text):
                        doubts.append((line.tokens[at - 2], _SHARED))
                if not is_sure:
                    doubts.append((token, _KEPT))
        if not written and not doubts:
            return line
        source, span = line.text.original, line.text.original_span
        added = (notes.note_on(source, span(one.start, one.end), notes.AMOUNT, sentence) for one, sentence in doubts)
        return line._replace(amounts=written, notes=(*line.notes, *added))

    def _keeps_amount(self, typed: str, translation: str) -> bool:
        """Whether the groups of digits are in their order, and a range still has something between its ends."""
        amount = self._writer.source.read(typed)
        if amount and amount.shape in (SCALED, CLOCK):
            return not self._as_typed or with_digits(typed, "0") in translation
        if "." in typed.partition(_FIRST_FIGURE.findall(typed)[0])[0]:  # as in .5
            return with_digits(typed, "0") in translation
        first, *rest = regex.findall(r"(\D*)(\d+)", with_digits(typed, "0"))
        parts = (r"\D{0,4}[^\d\s]\D{0,4}" + digits if gap.strip() else r"\D?" + digits for gap, digits in rest)
        is_in_order = regex.search(rf"(?<!\d){first[1]}{''.join(parts)}(?!\d)", translation)
        return bool(is_in_order) and (not amount or amount.unit.strip() in translation)

    def keeps_wholes(self, line: Line, translation: str) -> bool:
        """Whether a translation of the first reading has all the wholes of `line`, which is the second."""
        text = line.text.text
        if line.hidden_marks and not _keeps_accelerators(line.text.original, translation):
            return False
        amounts = [whole for whole in line.wholes if whole.kind in (NUMBER, MAGNITUDE, TIME)]
        changed = {start for start, _ in self._guarded.changed_amounts(text, translation)}
        typed, in_plain_digits = {text[start:end] for start, end, _ in amounts}, with_digits(translation, "0")
        if any(whole.start in changed for whole in amounts):
            return False
        if not all(self._keeps_amount(amount, in_plain_digits) for amount in typed):
            return False
        others = set(line.wholes).difference(amounts)
        if others and (first := min(others)).kind == BREAK and not text[: first.start].strip():
            others.remove(first)  # A leading marker must still lead, with the same gap after it.
            has_gap = text[first.end : first.end + 1].isspace()
            if not translation.startswith(text[: first.end]) or translation[first.end :][:1].isspace() != has_gap:
                return False
        found = self._guarded.source.all_pieces(translation, find_pieces(translation))[0]
        return _texts(text, others) <= _texts(translation, set(found))


def _may_stand_as_trained(line: Line) -> bool:
    """Whether a line is read otherwise without a notation, and yet has all its words in one piece."""
    if line.hidden_marks is None:
        return bool(line.wholes)
    return _FIRST_LETTER_KEY.sub("", line.text.original) == line.text.text


def _keeps_accelerators(source: str, translation: str) -> bool:
    counts = [(text.count("&"), len(_FIRST_LETTER_KEY.findall(text))) for text in (source, translation)]
    return counts[0] == counts[1]


def _texts(text: str, pieces: set[ProtectedPiece]) -> Counter[str]:
    return Counter(text[start:end] for start, end, _ in pieces)
