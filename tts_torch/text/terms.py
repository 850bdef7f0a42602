"""A glossary for raw text: its terms are cut into words as the input is, and come out as they were typed."""

from collections.abc import Iterable, Sequence

from tts_torch.formats.glossary import Term, phrase_key
from tts_torch.text.analysis import Line
from tts_torch.text.conventions import Conventions
from tts_torch.text.tokenizers import Token
from tts_torch.trees.tree import escape, unescape


def unmasked_words(tokens: Iterable[Token]) -> tuple[str, ...]:
    return tuple(escape(token._replace(kind="").source_word) for token in tokens)


def _key(words: Iterable[str]) -> str:
    return phrase_key(words, lowercase=True)


class RawTerms:
    def __init__(self, conventions: Conventions, terms: Iterable[Term]) -> None:
        self.terms: list[Term] = []  # for the search
        self._typed: dict[tuple[str, str], str] = {}
        self._with_pieces: dict[int, set[str]] = {}  # by their number of words
        for term in terms:
            typed, tokens = " ".join(term.target), conventions.read_source(unescape(" ".join(term.source))).tokens
            source = unmasked_words(tokens)
            target = tuple(token.word for token in conventions.target.analyze(typed).tokens)
            if source and target:
                self.terms.append(Term(source, target, term.forced))
                self._typed.setdefault((_key(source), " ".join(target)), typed)
                if any(token.kind for token in tokens):
                    self._with_pieces.setdefault(len(source), set()).add(_key(source))

    def unmasked(self, line: Line) -> Line:
        """Make a word of each piece inside a term, or else `Windows 10` would match `Windows 11`."""
        tokens, words = list(line.tokens), unmasked_words(line.tokens) if self._with_pieces else ()
        for size, keys in self._with_pieces.items():
            for sentence in line.sentences:
                for start in range(sentence.start, sentence.stop - size + 1):
                    if _key(words[start : start + size]) in keys:
                        tokens[start : start + size] = [one._replace(kind="") for one in tokens[start : start + size]]
        return line._replace(tokens=tokens)

    def as_typed(self, source: Sequence[Token], target: Sequence[str]) -> str | None:
        """The translation of the term with these words, if there is one."""
        return self._typed.get((_key(unmasked_words(source)), " ".join(target)))
