"""A derivation as a picture in SVG, with a colour for each template."""

import unicodedata
from html import escape
from itertools import accumulate

from tts_torch.decoding.results.derivation import Derivation
from tts_torch.trees.tree import unescape

_ROW, _GAP, _CHARACTER, _LINK_HEIGHT = 36, 14, 8, 80  # pixels
_STYLE = """
.tts-drawing text { font: 13px ui-monospace, monospace; text-anchor: middle; fill: #111 }
.tts-drawing rect { fill: hsl(var(--hue) 80% 85%) }
.tts-drawing path { stroke: hsl(var(--hue) 60% 42%); stroke-width: 1.5; fill: none }
"""


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in text) * _CHARACTER + 8


def _box(text: str, x: float, y: float) -> str:
    return (
        f'<rect x="{x - _width(text) / 2:.0f}" y="{y:.0f}" width="{_width(text)}" height="20" rx="4"/>'
        f'<text x="{x:.0f}" y="{y + 15:.0f}">{escape(text)}</text>'
    )


def _centres(widths: list[int]) -> list[float]:
    return [end - (width + _GAP) / 2 for width, end in zip(widths, accumulate(width + _GAP for width in widths))]


def colour(step: int) -> str:
    return f'class="s{step}" style="--hue:{step * 137 % 360}"'


def drawing(derivation: Derivation, output: list[str]) -> str:
    """The tree over its words, and under those the output, each joined to the template that made it.

    It is one SVG element that needs nothing else, so it can stand in a page or be a file of its own.
    """
    tree = derivation.tree
    words, tags, depths, spans = list(map(unescape, tree.words)), tree.tags(), tree.depths(), tree.spans()
    widths = list(map(_width, words))
    for label, (start, end) in zip(tree.labels, spans):
        widths[start] = max(widths[start], _width(label) if end - start == 1 else 0)
    source, target, x = _centres(widths), _centres(list(map(_width, output))), [0.0] * len(tree.labels)
    for node, children in reversed(list(enumerate(tree.children()))):
        x[node] = (x[children[0]] + x[children[-1]]) / 2 if children else source[spans[node][0]]
    width = max(sum(widths) + _GAP * len(widths), sum(map(_width, output)) + _GAP * len(output))
    stretch = width / (target[-1] + _width(output[-1]) / 2 + _GAP / 2) if output else 1
    y, floor = [(depth - 1) * _ROW + 4 for depth in depths], max(depths) * _ROW + 4
    bottom = floor + 20 + _LINK_HEIGHT

    shapes: list[list[str]] = [[] for _ in derivation.steps]
    own_words: list[list[float]] = [[] for _ in derivation.steps]
    for node, (step, parent) in enumerate(zip(derivation.node_step, tree.parents)):
        if node:
            shapes[derivation.node_step[parent]].insert(
                0, f'<path d="M{x[parent]:.0f} {y[parent] + 20}L{x[node]:.0f} {y[node]}"/>'
            )
        shapes[step].append(_box(tree.labels[node], x[node], y[node]))
    for word, node in zip(words, tags):
        step = derivation.node_step[node]
        shapes[step].append(f'<path d="M{x[node]:.0f} {y[node] + 20}V{floor}"/>{_box(word, x[node], floor)}')
        own_words[step].append(x[node])
    for word, step, centre in zip(output, derivation.word_step, target):
        shapes[step].append(_box(word, centre * stretch, bottom))
        for origin in own_words[step][:8]:
            top, foot = round(origin), round(centre * stretch)
            curve = f"M{top} {floor + 20}C{top} {floor + 60} {foot} {bottom - 40} {foot} {bottom}"
            shapes[step].append(f'<path d="{curve}"/>')
    groups = (
        f"<g {colour(index)}><title>{escape(step.template)}</title>{''.join(parts)}</g>"
        for index, (step, parts) in enumerate(zip(derivation.steps, shapes))
    )
    size = f'width="{width}" height="{bottom + 26}" viewBox="0 0 {width} {bottom + 26}"'
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" class="tts-drawing" {size} role="img">'
    return f"{opening}<style>{_STYLE}</style>{''.join(groups)}</svg>"
