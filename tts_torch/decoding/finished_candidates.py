"""A batch's candidates as finished text, for the scorers that read what a user would read."""

from collections.abc import Callable, Iterable

from tts_torch.decoding.results.line_translation import model_sentence
from tts_torch.decoding.results.translation import searched_words, translations_of
from tts_torch.decoding.search.decoded import Decoded
from tts_torch.system.scorers.interface import Texts
from tts_torch.text.analysis import Line
from tts_torch.text.finishing import Finisher


def finished_candidates(decoded: Decoded, readings: Callable[[str], Iterable[Line]], finisher: Finisher) -> Texts:
    """Finish each sentence's translations as if the sentence were a whole line."""
    found = Texts([tree.text if tree else "" for tree in decoded.trees], [])
    for sentence, (tree, candidates) in enumerate(zip(decoded.trees, translations_of(decoded))):
        if tree is None:
            continue
        tokens = sum(word.count(" ") + 1 for word in searched_words(decoded, sentence))
        if line := next((line for line in readings(tree.text) if len(line.tokens) == tokens), None):
            line = line._replace(sentences=[range(tokens)])
            found.translations.extend(finisher.finish(line, [model_sentence(one)]).text for one in candidates)
        else:  # Seldom, a sentence is cut into other words when it stands alone.
            found.translations.extend(one.text for one in candidates)
    return found
