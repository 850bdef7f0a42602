"""Notes: what a translation says of its own doubts. Any step from raw text to finished text may raise one."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

UNKNOWN, OMITTED, NEGATION, AMOUNT = "unknown", "omitted", "negation", "amount"
PROTECTED, UNTRANSLATED = "protected", "untranslated"
LEARNED = "learned"  # This is no doubt: it says that a line was looked up.

# Each kind's sentence, in which {} is the source's text. The gravest kind comes first.
SENTENCES = {
    UNTRANSLATED: "{} is left untranslated.",
    NEGATION: "The negation {} could not be placed, so the translation may say the opposite.",
    AMOUNT: "The amount {} could not be placed, so check its value.",
    OMITTED: "{} is left out of the translation.",
    UNKNOWN: "{} is unknown to the model, and is copied.",
    PROTECTED: "The words inside {} are not translated, as it is protected.",
    LEARNED: "{} has the translation that the model learned for it.",
}
_LONGEST_QUOTE = 60  # characters
_TRUST_AFTER_A_REVERSAL = 0.5


@dataclass(frozen=True)
class Note:
    """A doubt about a part of a translation, which someone should check.

    Attributes:
        kind: `unknown`, `omitted`, `negation`, `amount`, `protected` or `untranslated`.
            `learned` is no doubt: it marks a known line. Releases may add kinds.
        span: The part of `Translation.source` that it is about, in characters from 0, without its end.
        message: The doubt in an English sentence, which quotes that part. It is plain text, and is not escaped.
    """

    kind: str
    span: tuple[int, int]
    message: str

    def __str__(self) -> str:
        return self.message


def note_on(source: str, span: tuple[int, int], kind: str, sentence: str | None = None) -> Note:
    """Make a note on a span of `source`. `sentence` replaces the kind's own, and {} in it is the span's text."""
    text = " ".join(source[slice(*span)].split())
    quoted = text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 1] + "…"
    return Note(kind, span, (sentence or SENTENCES[kind]).replace("{}", f"“{quoted}”", 1))


def in_order(notes: Iterable[Note]) -> list[Note]:
    """Sort notes by their place in the source, without repeats."""
    return sorted(set(notes), key=lambda note: (note.span, note.kind, note.message))


def trust_after(notes: Iterable[Note], source: str) -> float:
    """Give the factor by which notes lower a confidence.

    A negation or an amount halves it. What is left out or untranslated takes away its share of the source's
    characters. An unknown word is already a part of the confidence.
    """
    factor, missing = 1.0, set[int]()
    for note in notes:
        if note.kind in (NEGATION, AMOUNT):
            factor *= _TRUST_AFTER_A_REVERSAL
        elif note.kind in (OMITTED, PROTECTED, UNTRANSLATED):
            missing.update(range(*note.span))
    return factor * (1 - len(missing) / max(len(source), 1))


class NoteCount:
    """Counts the notes of a job's lines, for its closing line."""

    def __init__(self) -> None:
        self._lines, self._noted, self._kinds = 0, 0, Counter[str]()

    def add(self, kinds: list[str]) -> None:
        """Count a line, which has notes of these kinds."""
        self._lines, self._noted = self._lines + 1, self._noted + bool(kinds)
        if kinds:
            self._kinds.update(kinds)

    def __str__(self) -> str:
        lines = f"{self._lines:,} line{'s' * (self._lines != 1)}"
        if not self._noted:
            return f"no notes on {lines}"
        order = dict.fromkeys([*SENTENCES, *self._kinds])
        counts = ", ".join(f"{self._kinds[kind]:,} {kind}" for kind in order if self._kinds[kind])
        return f"notes on {self._noted:,} of {lines}: {counts}; `explain` and `--format jsonl` show them"
