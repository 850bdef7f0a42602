"""Slow and obvious versions of the algorithms, and generators of small cases with many ties.

Here a tree is `(label, child, ...)`, a word is a string, and a pattern's variable is `(label,)`.
"""

import math
from collections import Counter
from itertools import product
from typing import NamedTuple

from hypothesis import strategies as st

from tts_torch.options import Recipe
from tts_torch.system.lm.arpa import read_arpa
from tts_torch.system.system import System
from tts_torch.templates.automaton import compile_patterns
from tts_torch.templates.rules import read_rules

TARGET_WORDS = "uvw"


def brackets(tree):
    return tree if isinstance(tree, str) else f"({tree[0]} {' '.join(map(brackets, tree[1:]))})"


def leaves(tree):
    return [tree] if isinstance(tree, str) or len(tree) == 1 else [leaf for child in tree[1:] for leaf in leaves(child)]


def subtrees(tree):
    return [] if isinstance(tree, str) else [tree, *(below for child in tree[1:] for below in subtrees(child))]


def binarized(tree, side):
    if isinstance(tree, str):
        return tree
    children = [binarized(child, side) for child in tree[1:]]
    while len(children) > 2 and side != "none":
        span = slice(0, 2) if side == "left" else slice(-2, None)
        children[span] = [(tree[0] + "'", *children[span])]
    return (tree[0], *children)


def trees(most_words=4):
    tags = st.tuples(st.sampled_from("TU"), st.sampled_from("abc"))
    phrases = st.recursive(
        tags,
        lambda below: st.builds(
            lambda label, children: (label, *children), st.sampled_from("AB"), st.lists(below, min_size=1, max_size=4)
        ),
        max_leaves=most_words,
    )
    return phrases.map(lambda tree: ("ROOT", tree))


class Rule(NamedTuple):
    pattern: tuple
    target: tuple  # words, and the numbers of variables
    weight: float = 0.0

    def text(self):
        numbers = iter(range(100))

        def show(node):
            if isinstance(node, str):
                return f'"{node}"'
            return f"x{next(numbers)}:{node[0]}" if len(node) == 1 else f"{node[0]} ( {' '.join(map(show, node[1:]))} )"

        target = " ".join(f'"{token}"' if isinstance(token, str) else f"x{token}" for token in self.target)
        return f"{show(self.pattern)} ||| {target}"


@st.composite
def rules_for(draw, tree, weights, least=0):
    def cut(node, top):
        if isinstance(node, str):
            return node
        return (
            (node[0], *(cut(child, False) for child in node[1:])) if top or draw(st.integers(0, 3)) == 3 else (node[0],)
        )

    rules = {}
    for node in dict.fromkeys(subtrees(tree)):
        for _ in range(draw(st.integers(max(least, node[0] == "ROOT"), 2))):
            pattern = cut(node, True)
            variables = range(sum(not isinstance(leaf, str) for leaf in leaves(pattern)))
            target = draw(st.permutations([*variables, *draw(st.lists(st.sampled_from(TARGET_WORDS), max_size=2))]))
            rules[pattern, tuple(target)] = draw(weights)
    return [Rule(*key, weight) for key, weight in rules.items()]


def match(pattern, tree):
    """The subtrees under the variables, or None."""
    if isinstance(pattern, str) or isinstance(tree, str):
        return [] if pattern == tree else None
    if pattern[0] != tree[0] or len(pattern) not in (1, len(tree)):
        return None
    below = [match(*pair) for pair in zip(pattern[1:], tree[1:])] if len(pattern) > 1 else [[tree]]
    return None if None in below else [tail for tails in below for tail in tails]


def derivations(tree, rules, fallback=True):
    """Every derivation as its words and its (rule, rule above) pairs. A fallback's rule is None."""
    options = [
        (index, rule.target, tails)
        for index, rule in enumerate(rules)
        if (tails := match(rule.pattern, tree)) is not None
    ]
    if not options and fallback:
        options = [(None, tree[1:], [])] if isinstance(tree[1], str) else [(None, range(len(tree) - 1), tree[1:])]
    found = []
    for index, target, tails in options:
        for below in product(*(derivations(tail, rules, fallback) for tail in tails)):
            words = tuple(word for token in target for word in ([token] if isinstance(token, str) else below[token][0]))
            steps = [(rule, index if above == "top" else above) for _, used in below for rule, above in used]
            found.append((words, [(index, "top"), *steps]))
    return found


class BackoffModel(NamedTuple):
    entries: dict  # n-gram to (log probability, back-off weight)
    order: int

    def arpa(self):
        orders = [[gram for gram in self.entries if len(gram) == order] for order in range(1, self.order + 1)]
        lines = ["\\data\\", *(f"ngram {order}={len(grams)}" for order, grams in enumerate(orders, 1))]
        for order, grams in enumerate(orders, 1):
            lines += [
                "",
                f"\\{order}-grams:",
                *(f"{self.entries[g][0]}\t{' '.join(g)}\t{self.entries[g][1]}" for g in grams),
            ]
        return [*lines, "", "\\end\\"]

    def logprob(self, gram):
        if gram in self.entries:
            return self.entries[gram][0]
        return self.entries.get(gram[:-1], (0, 0))[1] + self.logprob(gram[1:])

    def score(self, words):
        padded = ("<s>", *(word if (word,) in self.entries else "<unk>" for word in words), "</s>")
        return sum(self.logprob(padded[max(0, end - self.order) : end]) for end in range(2, len(padded) + 1))


@st.composite
def backoff_models(draw, words=TARGET_WORDS, most_order=5):
    """Pruned at random, so that n-grams lack their prefixes and suffixes. Values are exact in binary."""
    order = draw(st.integers(1, most_order))
    grams = [(word,) for word in ("<unk>", "<s>", "</s>", *words)]
    for sentence in draw(st.lists(st.lists(st.sampled_from(words), max_size=6), max_size=4)):
        padded = ("<s>", *sentence, "</s>")
        windows = [
            padded[start : start + size] for size in range(2, order + 1) for start in range(len(padded) - size + 1)
        ]
        grams += [gram for gram in windows if draw(st.integers(0, 3))]
    values = st.tuples(st.sampled_from([-0.25, -0.5, -1.0, -2.0]), st.sampled_from([0.0, -0.25, -0.5]))
    return BackoffModel({gram: draw(values) for gram in dict.fromkeys(grams)}, order)


def system_of(rules, models=(), weights=None, **options):
    table = read_rules([f"{rule.text()} ||| f={rule.weight}" for rule in rules])
    read = tuple(read_arpa(model.arpa()) for model in models)
    return System(
        recipe=Recipe(case="keep", **options),
        weights=weights or {"f": 1.0},
        templates=table,
        transitions=compile_patterns(table.patterns),
        language_models=read,
    )


def kneser_ney(sentences, order):
    """The log10 probability of an n-gram's last word, straight from Chen and Goodman's formulas."""
    raw = Counter(
        padded[start : start + size]
        for padded in (("<s>", *sentence, "</s>") for sentence in sentences)
        for size in range(1, order + 1)
        for start in range(len(padded) - size + 1)
    )
    del raw["<s>",]
    counts = {
        gram: count if len(gram) == order or gram[0] == "<s>" else sum(other[1:] == gram for other in raw)
        for gram, count in raw.items()
    }

    def discount(gram):
        n = Counter(count for other, count in counts.items() if len(other) == len(gram))
        amounts = (
            [k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k] for k in (1, 2, 3)] if n[1] * n[2] * n[3] else [0]
        )
        return (amounts if min(amounts) > 0 else [0.5, 1, 1.5])[min(counts[gram], 3) - 1]

    def probability(gram):
        if not gram:
            return 1 / (sum(len(other) == 1 for other in counts) + 1)
        rivals = [other for other in counts if other[:-1] == gram[:-1]]
        if not rivals:
            return probability(gram[1:])
        discounted = counts[gram] - discount(gram) if gram in counts else 0
        return (discounted + sum(map(discount, rivals)) * probability(gram[1:])) / sum(map(counts.get, rivals))

    return lambda gram: math.log10(probability(gram[-order:]))
