"""Internal. Which source words each word of a translation came from."""

from tts_torch.decoding.results.derivation import Derivation
from tts_torch.templates.template_table import LINK_BITS, TemplateTable


def own_source_words(derivation: Derivation) -> list[list[int]]:
    """The words of each step that none of its variables covers."""
    own: list[list[int]] = [[] for _ in derivation.steps]
    for position, node in enumerate(derivation.tree.tags()):
        own[derivation.node_step[node]].append(position)
    return own


def word_links(table: TemplateTable, derivation: Derivation) -> list[list[int]]:
    """For each target word, the source words that its template links it to.

    A copy, a glossary's term and a template that came without links join all their words on the two sides.
    """
    sources, targets = own_source_words(derivation), [list[int]() for _ in derivation.steps]
    for position, step in enumerate(derivation.word_step):
        targets[step].append(position)
    links: list[list[int]] = [[] for _ in derivation.word_step]
    for template, own_sources, own_targets in zip(derivation.templates, sources, targets):
        own = table.template(template) if template < len(table) else None
        if own and own.links and own_targets:
            places = (place for place, token in enumerate(own.target) if token >= 0)
            position_of = dict(zip(places, own_targets))
            for link in own.links:
                links[position_of[link & ((1 << LINK_BITS) - 1)]].append(own_sources[link >> LINK_BITS])
        elif own is None or own.count == 0:
            for position in own_targets:
                links[position] = list(own_sources)
    return links
