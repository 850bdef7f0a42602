"""Trees from heads and from no parser equal their plain, recursive definitions."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tts_kernels.ragged import splits_of
from tts_torch.trees.dependencies import Dependencies, phrase_tree, phrase_trees
from tts_torch.trees.flat import flat_tree

PHRASES = {"NOUN": "NP", "DET": "NP", "VERB": "VP", "ADP": "PP", "PART": "XP"}
NAMES = [*PHRASES, "nsubj", "nsubj:pass", "mark", "case", "punct", "obj", "T", "U"]


@st.composite
def parses(draw):
    """Each word's head, tag, category and relation. Arcs may cross, and there may be several roots."""
    order = draw(st.permutations(range(draw(st.integers(1, 9)))))
    heads = {word: draw(st.sampled_from([*order[:at], *order[:at], -1])) for at, word in enumerate(order)}
    choices = st.tuples(st.sampled_from("TU"), st.sampled_from(list(PHRASES)), st.sampled_from(NAMES[5:-2]))
    return [(heads[word], *draw(choices)) for word in range(len(order))]


def brackets(parse):
    heads, tags, categories, relations = map(list, zip(*parse))

    def below(head):
        return [word for word, above in enumerate(heads) if above == head]

    def covered(head):
        return {head}.union(*map(covered, below(head)))

    def lift(head):
        for word in below(head):
            lift(word)
        reached = {head}
        for word in sorted(below(head), key=lambda word: abs(word - head)):
            joined = reached | covered(word)
            if max(joined) - min(joined) + 1 == len(joined):
                reached = joined
            else:
                heads[word] = heads[head]

    def phrase(head):
        kinds, leaf = {word: relations[word].split(":")[0] for word in below(head)}, f"({tags[head]} w{head})"
        if not kinds and categories[head] not in ("NOUN", "VERB"):
            return leaf
        members, label = sorted([*kinds, head]), PHRASES[categories[head]]
        parts = [leaf if word == head else phrase(word) for word in members]
        if "nsubj" in kinds.values():
            label = "SBAR" if "mark" in kinds.values() else "S"
        elif "case" in kinds.values() and label == "NP":
            label = "PP"
        if subjects := [at for at, word in enumerate(members) if word < head and kinds[word] == "nsubj"]:
            end = max(at for at, word in enumerate(members) if kinds.get(word) != "punct") + 1
            parts[subjects[-1] + 1 : end] = [f"(VP {' '.join(parts[subjects[-1] + 1 : end])})"]
        return f"({label} {' '.join(parts)})"

    for root in below(-1):
        lift(root)
    return f"(ROOT {' '.join(map(phrase, below(-1)))})"


@settings(max_examples=150)
@given(st.lists(parses(), min_size=1, max_size=3))
def test_a_batch_of_dependency_trees_equals_the_definition(batch):
    sentences = [[f"w{at}" for at in range(len(parse))] for parse in batch]
    rows = [[head, *map(NAMES.index, names)] for parse in batch for head, *names in parse]
    parsed = Dependencies(splits_of(list(map(len, batch))), *np.array(rows, np.int32).T, NAMES)
    assert list(map(str, phrase_trees(sentences, parsed))) == list(map(brackets, batch))
    heads, tags, categories, relations = zip(*batch[0])
    assert str(phrase_tree(sentences[0], tags, categories, heads, relations)) == brackets(batch[0])


def clause(words):
    """Write the runs and the marks of some words. An aside stays inside its run."""
    parts, run, at = [], [], 0
    while at < len(words):
        depths = np.cumsum([(word == "-LRB-") - (word == "-RRB-") for word in words[at:]]).tolist()
        if words[at] == "-LRB-" and 0 in depths:
            end = at + depths.index(0)
            run.append(" ".join(["(PRN (P -LRB-)", *clause(words[at + 1 : end]), "(P -RRB-))"]))
            at = end
        elif words[at] in ("a", "-"):
            run.append(f"(W {words[at]})")
        else:
            parts, run = [*parts, *[f"(X {' '.join(run)})"] * bool(run), f"(P {words[at]})"], []
        at += 1
    return parts + [f"(X {' '.join(run)})"] * bool(run)


@settings(max_examples=150)
@given(st.lists(st.sampled_from(["a", "-", ",", "-LRB-", "-RRB-"]), min_size=1, max_size=10))
def test_a_flat_tree_equals_the_definition(words):
    assert str(flat_tree(words)) == f"(ROOT (S {' '.join(clause(words))}))"
