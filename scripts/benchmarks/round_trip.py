"""What is lost between a target text and the model's words, with no model between them."""

from tts_torch.text.conventions import Conventions
from tts_torch.text.enclosing import enclose
from tts_torch.text.finishing import joined, with_breaks
from tts_torch.text.last_touches import with_last_touches
from tts_torch.text.restoring import Finished, OutputWord
from tts_torch.text.spacing import Spaced


def round_trip(conventions: Conventions, target: str) -> str:
    """Turn a target line into the model's words, and finish those as a translation is finished.

    As in translating, the line's pieces, its marks and each sentence's style of capitals go around the model.
    """
    line, sentences = conventions.read_target(target, target), []
    for sentence in line.sentences:
        words, style = conventions.target_words(line, sentence)
        spaced = list(map(Spaced.parse, words))
        texts = conventions.casing.styled([word.word for word in spaced], style)
        sentences.append(
            [
                OutputWord(token.text if token.kind else text, word, sentence, [at], sentence, bool(token.kind))
                for at, token, text, word in zip(sentence, line.tokens[sentence.start : sentence.stop], texts, spaced)
            ]
        )
    items = enclose(line, with_breaks(line, sentences))
    text, spans = joined(conventions.spacing, line, items)
    placed = [(item, span) for item, span in zip(items, spans) if isinstance(item, OutputWord)]
    return with_last_touches(conventions, line, Finished(text, placed)).text
