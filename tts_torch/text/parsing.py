"""The trees of raw sentences."""

from collections.abc import Sequence

from tts_torch.formats.languages import base_language
from tts_torch.formats.plain import installed_pipeline, parse_words
from tts_torch.runtime.progress import log
from tts_torch.text.analysis import Line
from tts_torch.text.protected import NUMBER
from tts_torch.text.tokenizers import Token
from tts_torch.trees.flat import NO_PARSER
from tts_torch.trees.transforms import as_constituent
from tts_torch.trees.tree import Tree, escape


def choose_parser(asked: str, language: str) -> str:
    parser = asked or installed_pipeline(base_language(language)) or NO_PARSER
    if parser != NO_PARSER:
        log.info("parser: the spaCy pipeline %s", parser)
    else:
        log.info("parser: none%s", "" if asked else f", as no spaCy pipeline for {language} is installed")
    return parser


def _parsed_as(token: Token) -> str:
    """A parser knows nothing of masks, so it sees a word that behaves like the piece."""
    return "10" if token.kind == NUMBER else "Name" if token.kind else token.source_word


def parse_sentences(sentences: Sequence[tuple[Line, range]], parser: str) -> list[Tree]:
    """What a pair of tags or quotes encloses is made a constituent, so that its translation stays together."""
    trees = parse_words([[_parsed_as(line.tokens[at]) for at in sentence] for line, sentence in sentences], parser)
    for index, (line, sentence) in enumerate(sentences):
        tree = trees[index]._replace(words=[escape(line.tokens[at].source_word) for at in sentence])
        for enclosure in line.enclosures:
            start, end = max(enclosure.tokens.start, sentence.start), min(enclosure.tokens.stop, sentence.stop)
            if end - start > 1:
                tree = as_constituent(tree, start - sentence.start, end - sentence.start)
        trees[index] = tree
    return trees
