"""A derivation as a picture in SVG, with a colour for each template."""

import colorsys
import re
import unicodedata
from html import escape
from itertools import accumulate

from tts_torch.decoding.results.derivation import Derivation
from tts_torch.trees.tree import unescape

_ROW, _GAP, _CHARACTER, _LINK_HEIGHT = 36, 14, 8, 80  # pixels
_FONT = 'font-family="ui-monospace, monospace" font-size="13" text-anchor="middle"'
# Word classes, the runs of a flat tree, and the nodes that binarising adds mean nothing to a reader.
_is_invented = re.compile(r"C\d+|[WX]|\w.*'").fullmatch


def _escaped(text: str) -> str:
    """Escape a text for XML, which has no way to write most control characters."""
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "\ufffd", escape(text))


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in text) * _CHARACTER + 8


def _box(text: str, x: float, y: float) -> str:
    return (
        f'<rect x="{x - _width(text) / 2:.0f}" y="{y:.0f}" width="{_width(text)}" height="20" rx="4" stroke="none"/>'
        f'<text x="{x:.0f}" y="{y + 15:.0f}" fill="#111" stroke="none">{_escaped(text)}</text>'
    )


def _centres(widths: list[int]) -> list[float]:
    return [end - (width + _GAP) / 2 for width, end in zip(widths, accumulate(width + _GAP for width in widths))]


def _path(moves: str) -> str:
    return f'<path d="{moves}" fill="none"/>'


def _node(label: str, x: float, y: float) -> str:
    if not _is_invented(label):
        return _box(label, x, y)
    return f'{_path(f"M{x:.0f} {y}v20")}<circle cx="{x:.0f}" cy="{y + 10}" r="4"/>'


def _colour(step: int, lightness: float, saturation: float) -> str:
    """Give a step's colour as #rrggbb, which every program that draws SVG knows."""
    channels = colorsys.hls_to_rgb(step * 137 % 360 / 360, lightness, saturation)
    return "#" + "".join(f"{round(255 * channel):02x}" for channel in channels)


def background(step: int) -> str:
    return _colour(step, 0.85, 0.8)


def drawing(derivation: Derivation, output: list[str]) -> str:
    """The tree over its words, and under those the output, each joined to the template that made it.

    It is one SVG element that needs nothing else, not even a style sheet, so it can stand in a page or be a file.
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
    word_centres: list[list[float]] = [[] for _ in derivation.steps]
    for node, (step, parent) in enumerate(zip(derivation.node_step, tree.parents)):
        if node:
            shapes[derivation.node_step[parent]].insert(
                0, _path(f"M{x[parent]:.0f} {y[parent] + 20}L{x[node]:.0f} {y[node]}")
            )
        shapes[step].append(_node(tree.labels[node], x[node], y[node]))
    for word, node in zip(words, tags):
        step = derivation.node_step[node]
        shapes[step].append(_path(f"M{x[node]:.0f} {y[node] + 20}V{floor}") + _box(word, x[node], floor))
        word_centres[step].append(x[node])
    for word, step, centre in zip(output, derivation.word_step, target):
        shapes[step].append(_box(word, centre * stretch, bottom))
        for origin in word_centres[step][:8]:
            top, foot = round(origin), round(centre * stretch)
            curve = f"M{top} {floor + 20}C{top} {floor + 60} {foot} {bottom - 40} {foot} {bottom}"
            shapes[step].append(_path(curve))
    groups = (
        f'<g class="s{index}" fill="{background(index)}" stroke="{_colour(index, 0.42, 0.6)}">'
        f"<title>{_escaped(step.template)}</title>{''.join(parts)}</g>"
        for index, (step, parts) in enumerate(zip(derivation.steps, shapes))
    )
    size = f'width="{width}" height="{bottom + 26}" viewBox="0 0 {width} {bottom + 26}"'
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" class="tts-drawing" {size} role="img" {_FONT}'
    return f'{opening} stroke-width="1.5">{"".join(groups)}</svg>'
