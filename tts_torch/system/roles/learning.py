"""Training a role labeller's two maximum-entropy classifiers, and measuring a labeller."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from tts_kernels.jit import Array
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log, progress
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.roles.features import Syntax, describe
from tts_torch.system.roles.labeller import Labeller, is_verb, lemma_of
from tts_torch.trees.tree import Frame, Tree

_ITERATIONS = 80
_VARIANCE = 1.0
_LEAST_FEATURE_COUNT = 2


def fit(rows: Array, labels: Array, *, features: int, classes: int, variance: float = _VARIANCE) -> Array:
    """Fit a classifier under a Gaussian prior: float32 [features + 1, classes]. In `rows` [N, K], -1 is no feature."""
    from scipy.optimize import minimize
    from scipy.sparse import csr_array
    from scipy.special import softmax

    present = rows >= 0
    used, column = np.unique(rows[present], return_inverse=True)
    splits = np.append(0, np.cumsum(present.sum(axis=1)))
    # Scaling each feature by its frequency leaves the optimum where it is, and reaches it in fewer steps.
    step = (np.bincount(column, minlength=len(used)) / classes + 1 / variance) ** -0.5
    matrix = csr_array((step[column], column, splits), shape=(len(rows), len(used)))
    transposed, examples, penalty = matrix.T.tocsr(), np.arange(len(rows)), (step**2 / variance)[:, None]

    def loss(flat: Array) -> tuple[float, Array]:
        weights = flat.reshape(len(used), classes)
        probability, pull = softmax(matrix @ weights, axis=1), penalty * weights
        value = np.vdot(pull, weights) / 2 - np.log(probability[examples, labels] + 1e-300).sum()
        probability[examples, labels] -= 1
        return value, (transposed @ probability + pull).ravel()

    weights = np.zeros((features + 1, classes), np.float32)
    if len(used):
        options = {"maxiter": _ITERATIONS, "maxcor": 5}
        best = minimize(loss, np.zeros(len(used) * classes), jac=True, method="L-BFGS-B", options=options).x
        weights[used] = best.reshape(len(used), classes) * step[:, None]
    return weights


def verbal_frames(tree: Tree) -> list[Frame]:
    tags = tree.tags()
    return [frame for frame in tree.frames or () if is_verb(tree.labels[tags[frame.predicate]])]


def _commonest(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for key, value in pairs:
        counts[key][value] += 1
    return {key: values.most_common(1)[0][0] for key, values in counts.items()}


def _thematic(frames: Sequence[Frame], rolesets: Mapping[str, dict[str, str]]) -> dict[str, dict[str, str]]:
    """Each verb's thematic roles in its commonest sense, or in its first sense if training lacks it."""
    senses = {name.rpartition(".")[0]: name for name in sorted(rolesets, reverse=True)}
    senses |= _commonest((frame.lemma, frame.roleset) for frame in frames if frame.roleset in rolesets)
    return {lemma: rolesets[name] for lemma, name in senses.items() if rolesets[name]}


def train_labeller(trees: Sequence[Tree], rolesets: Mapping[str, dict[str, str]]) -> Labeller:
    framed = [(tree, frame) for tree in trees for frame in verbal_frames(tree)]
    lemmas = _commonest((tree.words[frame.predicate].lower(), frame.lemma) for tree, frame in framed if frame.lemma)
    lemmas = {lemma: lemma for lemma in lemmas.values()} | lemmas
    seen: dict[str, int] = {}
    ids, names = array("i"), []
    for tree in progress(trees, "features", unit="trees"):
        syntax = Syntax(tree)
        for frame in verbal_frames(tree):
            gold = {(start, end): role for role, start, end in frame.roles}
            nodes, rows = describe(syntax, frame.predicate, lemma_of(syntax.words[frame.predicate], lemmas))
            ids.extend(seen.setdefault(feature, len(seen)) for row in rows for feature in row)
            names += [gold.pop(syntax.spans[node], "") for node in nodes]
    roles = sorted(set(names) - {""})
    if not roles:
        raise TtsError("no verb has a role to learn from: the file needs parse bits and role columns")
    common = np.bincount(ids) >= _LEAST_FEATURE_COUNT
    examples = np.where(common, np.cumsum(common) - 1, -1)[np.array(ids)].reshape(len(names), -1)
    features = Vocabulary(feature for feature, kept in zip(seen, common) if kept)
    labels = Vocabulary(roles).find_all(names)
    log.info("%d verbs, %d candidates, %d features, %d roles", len(framed), len(names), len(features), len(roles))
    identify = fit(examples, (labels >= 0).astype(np.int64), features=len(features), classes=2)
    classify = fit(examples[labels >= 0], labels[labels >= 0], features=len(features), classes=len(roles))
    return Labeller(features, identify, classify, roles, lemmas, _thematic([frame for _, frame in framed], rolesets))


def _arguments(frame: Frame) -> Iterator[tuple[object, ...]]:
    """List a frame's whole arguments. As in CoNLL-2005, a C- piece continues the argument before it."""
    arguments: list[list[object]] = []
    for role, start, end in frame.roles:
        earlier = [argument for argument in arguments if f"C-{argument[0]}" == role]
        if earlier:
            earlier[-1] += [start, end]
        else:
            arguments.append([role, start, end])
    return map(tuple, arguments)


def evaluate(labeller: Labeller, trees: Iterable[Tree], threshold: float = 0.0) -> dict[str, float]:
    """Measure labelled precision, recall and F1 in percent, over the roles of the given verbal predicates."""
    right = guessed = wanted = predicates = 0
    for tree in trees:
        gold = verbal_frames(tree)
        guesses = labeller.label(tree, threshold, [frame.predicate for frame in gold]).frames or ()
        for truth, guess in zip(gold, guesses):
            theirs, ours = set(_arguments(truth)), set(_arguments(guess))
            right, guessed, wanted = right + len(ours & theirs), guessed + len(ours), wanted + len(theirs)
        predicates += len(gold)
    return {
        "precision": 100 * right / max(guessed, 1),
        "recall": 100 * right / max(wanted, 1),
        "f1": 200 * right / max(guessed + wanted, 1),
        "predicates": predicates,
        "roles": wanted,
    }
