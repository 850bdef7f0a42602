"""Finding a tree's verbs and their semantic roles, and putting the roles into its labels."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np

from tts_kernels.jit import Array
from tts_torch.formats.folders.folder import Folder, pack_strings, read_folder, write_folder
from tts_torch.formats.folders.records import vocabulary_of
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.parts import AsJson
from tts_torch.system.roles.features import Syntax, describe
from tts_torch.trees.tree import ROLE_MARK, Frame, Tree

_CORE = re.compile(r"ARG\d")
_ENDINGS = [("ies", "y"), ("ied", "y"), ("s", ""), ("es", ""), ("ed", "e"), ("ed", ""), ("ing", "e"), ("ing", "")]
_WORTH_GUESSING = 0.3  # The least probability at which a role raises F1 on development data.

ScoredRole = tuple[str, int, int, float]


def _probabilities(weights: Array, ids: Array) -> Array:
    """Each class's probability given the features `ids` [N, K]: float32 [N, classes]."""
    from scipy.special import softmax  # Only a model with a labeller waits for this import.

    return softmax(weights[ids].sum(axis=1), axis=1)


def is_verb(tag: str) -> bool:
    return tag.startswith(("VB", "AUX", "VERB"))


def lemma_of(word: str, lemmas: Mapping[str, str]) -> str:
    """The lemma seen in training, or else a known verb that the word is a regular form of."""
    if word in lemmas:
        return lemmas[word]
    stems = [word.removesuffix(ending) + added for ending, added in _ENDINGS if word.endswith(ending)]
    stems += [stem[:-1] for stem in stems if stem[-1:] == stem[-2:-1]]
    return next((stem for stem in stems if lemmas.get(stem) == stem), word)


@dataclass(frozen=True, eq=False)
class Labeller:
    features: Vocabulary
    identify: Array  # float32 [features + 1, 2]; the last row, of zeros, is for unseen features
    classify: Array  # float32 [features + 1, roles]
    roles: list[str]
    lemmas: dict[str, str]  # by word
    thematic: dict[str, dict[str, str]]  # by lemma and numbered role; empty without frame files

    def verb_roles(self, syntax: Syntax, verb: int, lemma: str) -> list[ScoredRole]:
        """The likeliest roles that do not overlap or repeat a numbered argument, with their probabilities."""
        nodes, rows = describe(syntax, verb, lemma)
        if not nodes:
            return []
        ids = self.features.find_all(list(chain.from_iterable(rows))).reshape(len(nodes), -1)
        probability = _probabilities(self.identify, ids)[:, 1:] * _probabilities(self.classify, ids)
        chosen: list[ScoredRole] = []
        for row, column in sorted(
            np.argwhere(probability > _WORTH_GUESSING).tolist(), key=lambda at: -probability[*at]
        ):
            role, (start, end) = self.roles[column], syntax.spans[nodes[row]]
            if not any(
                (start < last and first < end) or (other == role and _CORE.fullmatch(role))
                for other, first, last, _ in chosen
            ):
                chosen.append((role, start, end, float(probability[row, column])))
        return sorted(chosen, key=lambda role: role[1])

    def scored_frames(
        self, tree: Tree, threshold: float = 0.0, verbs: Iterable[int] | None = None
    ) -> list[tuple[int, str, list[ScoredRole]]]:
        """Each verb's position, lemma and roles."""
        syntax, frames = Syntax(tree), []
        for verb in [at for at, tag in enumerate(syntax.tags) if is_verb(tag)] if verbs is None else verbs:
            lemma = lemma_of(syntax.words[verb], self.lemmas)
            frames.append(
                (verb, lemma, [role for role in self.verb_roles(syntax, verb, lemma) if role[3] >= threshold])
            )
        return frames

    def label(self, tree: Tree, threshold: float = 0.0, verbs: Iterable[int] | None = None) -> Tree:
        frames = self.scored_frames(tree, threshold, verbs)
        return tree._replace(
            frames=tuple(Frame(verb, lemma, tuple(role[:3] for role in roles)) for verb, lemma, roles in frames)
        )

    def with_thematic_roles(self, tree: Tree) -> Tree:
        frames = []
        for frame in tree.frames or ():
            names = self.thematic.get(frame.lemma or lemma_of(tree.words[frame.predicate].lower(), self.lemmas), {})
            frames.append(frame._replace(roles=tuple((names.get(role, role), *span) for role, *span in frame.roles)))  # type: ignore[misc]
        return tree._replace(frames=tuple(frames))

    def saved(self) -> dict[str, Array]:
        features = pack_strings(self.features.strings)
        tables = AsJson.saved({"roles": self.roles, "lemmas": self.lemmas, "thematic": self.thematic})
        return {"identify": self.identify, "classify": self.classify, "features": features, "tables": tables}

    @staticmethod
    def opened(arrays: Mapping[str, Array]) -> "Labeller":
        tables = AsJson.opened(arrays["tables"])
        return Labeller(vocabulary_of(arrays["features"]), arrays["identify"], arrays["classify"], **tables)

    def save(self, path: PathLike, force: bool) -> None:
        write_folder(path, "labeller", Folder({}, self.saved(), {}), force)

    @staticmethod
    def load(path: PathLike) -> "Labeller":
        return Labeller.opened(read_folder(path, "labeller").arrays)


def _role_nodes(tree: Tree) -> list[tuple[int, list[tuple[str, int]]]]:
    """Each verb's tag, and each of its roles with the highest node below the root that has its span."""
    highest = {span: node for node, span in reversed(list(enumerate(tree.spans()))) if node}
    tags = tree.tags()
    return [
        (
            tags[frame.predicate],
            [(role, highest[start, end]) for role, start, end in frame.roles if (start, end) in highest],
        )
        for frame in tree.frames or ()
        if is_verb(tree.labels[tags[frame.predicate]])
    ]


def with_role_labels(tree: Tree, style: str) -> Tree:
    """Put roles into labels, as `NP@ARG0` (refined) or `@ARG0` (general). A node whose roles differ is left alone."""
    roles: dict[int, set[str]] = {}
    for _, arguments in _role_nodes(tree):
        for role, node in arguments:
            roles.setdefault(node, set()).add(role)
    labels = list(tree.labels)
    for node, names in roles.items():
        if len(names) == 1:
            labels[node] = (labels[node] if style == "refined" else "") + ROLE_MARK + names.pop()
    return tree._replace(labels=labels)


def skeleton_nodes(tree: Tree) -> list[int]:
    """List the nodes that skeleton templates reach: for each verb with roles, its tag, their nodes, and -1."""
    groups = ([verb, *(node for _, node in arguments), -1] for verb, arguments in _role_nodes(tree) if arguments)
    return [node for group in groups for node in group]
