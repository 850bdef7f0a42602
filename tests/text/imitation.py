"""Translating raw lines with a function in a model's place."""

from dataclasses import replace

from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.text.amounts import AmountStyles
from tts_torch.text.finishing import Finisher
from tts_torch.text.line_reader import LineReader
from tts_torch.text.restoring import ModelSentence
from tts_torch.text.terms import RawTerms


def word_for_word(order=1, **words):
    """Make a translator that drops the words whose translation is empty, and keeps those that have none."""
    return lambda source: [
        (words.get(word.lower(), word), [at])
        for at, word in list(enumerate(source))[::order]
        if words.get(word.lower()) != ""
    ]


def released(conventions):
    """Keep only what a model of format 2 has."""
    source, target = (replace(side, notation=None, respells=False) for side in (conventions.source, conventions.target))
    return replace(conventions, source=source, target=target, amounts=AmountStyles())


def finished(conventions, text, translate, *, protect=(), as_typed=False, known=()):
    """`translate` gives pairs of a word and its sources, for a sentence's words."""
    reader, results = LineReader(conventions, protect, as_typed, Vocabulary(known)), []
    for line in (readings := reader.readings(text)):
        sentences = []
        for sentence in line.sentences:
            pairs = translate([line.tokens[at].source_word for at in sentence])
            output, sources = [word for word, _ in pairs], [sources for _, sources in pairs]
            sentences.append(ModelSentence(output, sources, [0, len(sentence)] * len(pairs), [-1] * len(pairs)))
        results.append(Finisher(conventions, RawTerms(conventions, ())).finish(line, sentences))
    return results[0] if len(results) == 1 or reader.keeps_wholes(readings[1], results[0].text) else results[1]


def amount_notes(source, result):
    return [source[slice(*note.span)] for note in result.notes if note.kind == "amount"]
