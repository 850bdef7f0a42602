"""Internal. Which source words each word of a translation came from."""

from tts_torch.decoding.results.derivation import Derivation
from tts_torch.templates.template_table import LINK_BITS, TemplateTable


def source_words_of_steps(derivation: Derivation) -> list[list[int]]:
    """The words of each step that none of its variables covers."""
    words: list[list[int]] = [[] for _ in derivation.steps]
    for position, node in enumerate(derivation.tree.tags()):
        words[derivation.node_step[node]].append(position)
    return words


def word_links(table: TemplateTable, derivation: Derivation) -> list[list[int]]:
    """For each target word, the source words that its template links it to.

    A copy, a glossary's term and a template that came without links join all their words on the two sides.
    """
    sources, targets = source_words_of_steps(derivation), [list[int]() for _ in derivation.steps]
    for position, step in enumerate(derivation.word_step):
        targets[step].append(position)
    links: list[list[int]] = [[] for _ in derivation.word_step]
    for template, step_sources, step_targets in zip(derivation.templates, sources, targets):
        entry = table.template(template) if template < len(table) else None
        if entry and entry.links and step_targets:
            places = (place for place, token in enumerate(entry.target) if token >= 0)
            position_of = dict(zip(places, step_targets))
            for link in entry.links:
                links[position_of[link & ((1 << LINK_BITS) - 1)]].append(step_sources[link >> LINK_BITS])
        elif entry is None or entry.count == 0:
            for position in step_targets:
                links[position] = list(step_sources)
    return links
