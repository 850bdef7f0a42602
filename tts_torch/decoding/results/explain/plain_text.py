"""A derivation as indented text."""

from collections.abc import Iterable, Mapping

from tts_torch.decoding.results.derivation import Derivation, Step
from tts_torch.runtime.notes import Note
from tts_torch.trees.tree import unescape


def format_features(features: Mapping[str, float]) -> str:
    return " ".join(f"{name}={value:.4g}" for name, value in features.items())


def covered(step: Step, derivation: Derivation, text: str) -> tuple[str, str]:
    """The source and the target words under a step."""
    source = derivation.tree.words[slice(*step.source_span)]
    return unescape(" ".join(source)), " ".join(text.split(" ")[slice(*step.target_span)])


def summary(score: float, derivation: Derivation) -> str:
    templates = sum(step.score for step in derivation.steps)
    return f"score {score:.4f} = templates {templates:.4f} + whole sentence {score - templates:.4f}"


def note_lines(notes: Iterable[Note]) -> list[str]:
    return [f"note ({note.kind}): {note.message}" for note in notes]


def explanation(
    text: str, score: float, features: Mapping[str, float], derivation: Derivation | None, notes: Iterable[Note] = ()
) -> str:
    if derivation is None:
        return "(no parse)\n"
    lines = [
        unescape(" ".join(derivation.tree.words)),
        f"=> {text}",
        *note_lines(notes),
        summary(score, derivation),
        format_features(features),
        "",
    ]
    depths: list[int] = []
    for step in derivation.steps:
        depths.append(0 if step.parent is None else depths[step.parent] + 1)
        indent, (source, target) = "  " * depths[-1], covered(step, derivation, text)
        lines += [f"{indent}{step.template}", f"{indent}  : {source} => {target}"]
        lines += [f"{indent}  : score {step.score:.4f}  {format_features(step.features)}"]
    return "\n".join(lines) + "\n"
