"""A translation's derivation, step by step. It is made only for someone who reads it."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from tts_kernels.layout import COPY, GLUE, GOAL, PASS, TERM, VARIABLE, WORD
from tts_torch.decoding.search.decoded import Decoded, LearnedLiterals, step_features, take_steps
from tts_torch.system.system import System
from tts_torch.trees.graph import PHRASE, TREE_NODES, WIDTH
from tts_torch.trees.tree import Tree


@dataclass(frozen=True)
class Step:
    """One use of a template. Spans count words from 0 and leave out their end.

    Attributes:
        template: The template's text.
        parent: The index of the step whose variable this one fills, or None at the root.
        source_span: The source words that it covers, with those of its variables.
        target_span: The target words that it gives, with those of its variables.
        features: Its own features, without those that score the whole sentence, such as the language model.
        score: Their weighted sum.
    """

    template: str
    parent: int | None
    source_span: tuple[int, int]
    target_span: tuple[int, int]
    features: dict[str, float]
    score: float


@dataclass(frozen=True)
class Derivation:
    tree: Tree
    steps: list[Step]  # in preorder, with children in target order
    node_step: list[int]  # the step that covers each of the tree's nodes
    word_step: list[int]  # the step that put out each target word
    templates: list[int]  # each step's row of the table; those past its end are built in


def _describe(system: System, template: int, source: str, literal: list[str]) -> tuple[str, list[bool], list[int]]:
    """A template's text, which of its leaves are variables, and its target with 0 for each word."""
    table, kind = system.templates, template - len(system.templates)
    if kind < 0:
        entry = table.template(template)
        kinds = [token & 3 for token in entry.pattern]
        leaves = [kind == VARIABLE for kind in kinds if kind in (WORD, VARIABLE)]
        target = [min(token, 0) for token in entry.target]
        return table.format(template).replace(f"{PHRASE} (", "phrase (", 1), leaves, target
    if kind in (TERM, COPY):
        name = "glossary" if kind == TERM or source.endswith(" ") else "copy"
        quoted = " ".join(f'"{word}"' for word in literal)
        return f'{name} ( "{source.rstrip(" ")}" ) ||| {quoted}', [], [0] * len(literal)
    variables = " ".join(f"x{index}" for index in range(kind - GLUE))
    return (f"glue ( {variables} ) ||| {variables}", [True] * (kind - GLUE), list(range(-1, GLUE - kind - 1, -1)))


def _describe_learned(learned: LearnedLiterals, literal: int) -> tuple[str, list[bool], list[int]]:
    leaves, target, _ = learned.written_out(literal)
    return learned.text_of(literal), [leaf == VARIABLE for leaf in leaves], [min(token, 0) for token in target]


def derivation_of(decoded: Decoded, sentence: int, row: int) -> Derivation:
    """Trace one translation of a batch through its templates."""
    system = decoded.system
    tree, literals, first = decoded.trees[sentence], decoded.literals, len(system.templates)
    assert tree is not None  # A failed parse has no rows.
    used = take_steps(decoded.steps, np.array([row]))
    real = np.flatnonzero((used.template != first + GOAL) & (used.template != first + PASS))
    # The goal, and the merging of stacks, are counted with the step below them.
    values = step_features(system, used._replace(splits=np.append(0, real + 1)), literals)
    templates, step_literals = used.template[real].tolist(), used.literal[real].tolist()
    sizes, widths = decoded.extent[used.node[real]][:, [TREE_NODES, WIDTH]].T.tolist()

    shapes = [
        _describe_learned(literals.learned, literal)
        if literals.learned and literal >= literals.first_learned
        else _describe(system, template, "", [])
        for template, literal in zip(templates, step_literals)
    ]
    parents: list[int | None] = [None] * len(shapes)
    children: list[dict[int, int]] = [{} for _ in shapes]
    waiting: list[tuple[int, int]] = []
    for index, (_, _, target) in enumerate(shapes):
        if waiting:
            parent, variable = waiting.pop()
            parents[index], children[parent][variable] = parent, index
        waiting += [(index, -1 - token) for token in reversed(target) if token < 0]

    starts, tags, node_step = [0] * len(shapes), tree.tags(), [0] * len(tree.labels)
    for index, (_, leaves, _) in enumerate(shapes):
        position = starts[index]
        for is_variable, variable in zip(leaves, accumulate(leaves)):
            if is_variable:
                starts[children[index][variable - 1]] = position
            position += widths[children[index][variable - 1]] if is_variable else 1
        end = tags[starts[index] + widths[index] - 1] + 1
        node_step[end - sizes[index] : end] = [index] * sizes[index]
        if 0 <= (literal := step_literals[index]) < literals.first_learned:
            source = " ".join(tree.words[starts[index] : starts[index] + widths[index]])
            shapes[index] = _describe(
                system, templates[index], source, decoded.vocabulary.lookup(literals.words.row(literal))
            )

    outputs: list[list[int]] = [[] for _ in shapes]
    for index in reversed(range(len(shapes))):
        for token in shapes[index][2]:
            outputs[index] += outputs[children[index][-1 - token]] if token < 0 else [index]
    offsets, steps, names = [0] * len(shapes), [], system.feature_names
    for index, (text, _, target) in enumerate(shapes):
        position = offsets[index]
        for token in target:
            if token < 0:
                offsets[children[index][-1 - token]] = position
            position += len(outputs[children[index][-1 - token]]) if token < 0 else 1
        features = {name: value for name, value in zip(names, values[index].tolist()) if value}
        score = sum(system.weights.get(name, 0.0) * value for name, value in features.items())
        source_span = starts[index], starts[index] + widths[index]
        steps.append(Step(text, parents[index], source_span, (offsets[index], position), features, score))
    shown = tree._replace(words=[word.rstrip(" ") for word in tree.words])
    return Derivation(shown, steps, node_step, outputs[0], templates)


def source_words_of_steps(derivation: Derivation) -> list[list[int]]:
    """The words of each step that none of its variables covers."""
    words: list[list[int]] = [[] for _ in derivation.steps]
    for position, node in enumerate(derivation.tree.tags()):
        words[derivation.node_step[node]].append(position)
    return words
