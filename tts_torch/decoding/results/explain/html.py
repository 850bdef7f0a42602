"""A derivation as an HTML page that needs no script and no other file."""

from collections.abc import Iterable, Mapping
from html import escape

from tts_torch.decoding.results.derivation import Derivation
from tts_torch.decoding.results.explain.drawing import background, drawing
from tts_torch.decoding.results.explain.plain_text import covered, format_features, note_lines, summary
from tts_torch.runtime.notes import Note
from tts_torch.trees.tree import unescape

_MOST_HIGHLIGHTED = 300  # steps
_STYLE = """
.tts { font: 14px/1.4 system-ui, sans-serif; color: #222; background: #fff; padding: 8px; margin-bottom: 24px }
.tts h1 { font-size: 22px; margin: 0 0 4px; white-space: pre-wrap }
.tts h2 { font-size: 18px; margin: 0 0 4px }
.tts p { margin: 2px 0 }
.tts .note { color: #a40000 }
.tts .drawing { overflow-x: auto; margin: 12px 0 }
.tts svg { max-width: none }
.tts table { border-collapse: collapse }
.tts td, .tts th { padding: 3px 8px; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top }
.tts td:first-child { background: var(--step); font: 13px ui-monospace, monospace }
"""
_HIGHLIGHT = ".tts:has(.s{0}:hover) :is(g, tr):not(.s{0}) {{ opacity: .25 }}\n"


def note_paragraphs(notes: Iterable[Note]) -> str:
    return "".join(f'<p class="note">{escape(line)}</p>' for line in note_lines(notes))


def section(
    text: str, score: float, features: Mapping[str, float], derivation: Derivation | None, notes: Iterable[Note] = ()
) -> str:
    if derivation is None:
        return '<section class="tts"><h2>(no parse)</h2></section>'
    rows = []
    for index, step in enumerate(derivation.steps):
        cells = (step.template, *covered(step, derivation, text), f"{step.score:.3f}", format_features(step.features))
        opening = f'<tr class="s{index}" style="--step:{background(index)}">'
        rows.append(f"{opening}{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>")
    return (
        f'<section class="tts"><h2>{escape(text)}</h2><p>{escape(unescape(" ".join(derivation.tree.words)))}</p>'
        f"{note_paragraphs(notes)}<p>{summary(score, derivation)}</p><p>{escape(format_features(features))}</p>"
        f'<div class="drawing">{drawing(derivation, text.split(" ") if text else [])}</div>'
        "<table><thead><tr><th>template</th><th>source</th><th>target</th><th>score</th><th>features</th></tr></thead>"
        f"{''.join(rows)}</table></section>"
    )


def styled(sections: Iterable[str]) -> str:
    return f"<style>{_STYLE}{''.join(map(_HIGHLIGHT.format, range(_MOST_HIGHLIGHTED)))}</style>\n" + "\n".join(sections)


def page(sections: Iterable[str]) -> str:
    head = '<head><meta charset="utf-8"><title>Derivations</title></head>'
    return f"<!DOCTYPE html>\n<html>{head}<body>\n{styled(sections)}\n</body></html>\n"
