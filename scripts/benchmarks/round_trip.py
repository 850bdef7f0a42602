"""What is lost between a target text and the model's words, with no model between them."""

from tts_torch.text.conventions import Conventions
from tts_torch.text.enclosing import enclose
from tts_torch.text.finishing import joined, with_breaks
from tts_torch.text.restoring import OutputWord
from tts_torch.text.spacing import Spaced


def round_trip(conventions: Conventions, target: str) -> str:
    """Turn a target line into the model's words, and finish those as a translation is finished.

    As in translating, the line's pieces, its paired marks and each sentence's style of capitals go around the model.
    """
    line, sentences = conventions.read_target(target, target), []
    for sentence in line.sentences:
        words, style = conventions.target_words(line, sentence)
        spaced = list(map(Spaced.parse, words))
        texts = conventions.casing.styled([word.word for word in spaced], style)
        sentences.append(
            [
                OutputWord(line.tokens[at].text if line.tokens[at].kind else text, word, sentence, [at], sentence)
                for at, text, word in zip(sentence, texts, spaced)
            ]
        )
    return joined(conventions.spacing, line, enclose(line, with_breaks(line, sentences)))[0]
