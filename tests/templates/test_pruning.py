import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tts_torch
from tests.training.in_memory import count_templates, usable
from tts_torch.apps.demo import toy_corpus
from tts_torch.formats.corpus import read_parallel
from tts_torch.options import make_recipe
from tts_torch.runtime.sorted_runs import count_keys
from tts_torch.templates import recurrence
from tts_torch.training.stages.extractor import FRAGMENTS, PHRASES


@given(st.lists(st.lists(st.integers(-3, 3) | st.integers(0, 2**62))))
def test_merged_runs_count_like_a_counter(parts):
    keys, counts = count_keys(np.array(part, np.int64) for part in parts)
    assert list(zip(keys.tolist(), counts.tolist())) == sorted(Counter(key for part in parts for key in part).items())


def having(*shapes):
    table = np.zeros((recurrence.SHAPES, recurrence.MOST_COUNTED + 1), np.int64)
    for shape, counts in enumerate(shapes):
        table[shape, 1 : len(counts) + 1] = counts
    return table


@pytest.mark.parametrize(
    ("threshold", "fewest", "most", "least"),
    [
        (0.1, 0, math.inf, [1, 2, 1, 2]),
        (0.03, 0, math.inf, [1, 2, 1, 1]),
        (0.1, 200, math.inf, [1, 2, 1, 1]),
        (0.1, 400, math.inf, [1, 1, 1, 1]),
        (0.0, 0, 150, [1, 2, 2, 2]),
    ],
)
def test_the_least_likely_go_first(threshold, fewest, most, least):
    """The singletons of the four shapes recur 0, 0.02, 0.5 and 0.08 times. The first shape is a word's own."""
    table = having([50], [100, 1], [100, 25], [100, 4])
    assert recurrence.least_counts(table, threshold, fewest, most)[:4].tolist() == least


@pytest.mark.parametrize("most", [400, 900])
def test_what_stays_is_what_a_count_by_pairs_would_keep(monkeypatch, most):
    monkeypatch.setattr("tts_torch.training.inputs.corpus.SHARD_WORDS", 100)
    corpus, options = [part[:40] for part in toy_corpus("train")], {"max_inserted": 0, "rerank": 0}
    recipe, pairs = make_recipe("default", options), Counter()
    for tree, target, links in zip(*corpus):
        one = usable(read_parallel([tree], [target], recipe, align=[[links]]))
        for table in (count_templates(one, recipe, kind) for kind in (FRAGMENTS, PHRASES)):
            pairs.update(map(table.format, range(len(table))))

    def shape(text):
        source, target = (side.split() for side in text.split("|||"))
        words = [sum(token[0] == '"' for token in side) for side in (source, target)]
        is_phrase, nodes = source[0] == "(phrase)", source.count("(")
        is_word = nodes == words[0] == 1 and len(source) == 4 and not is_phrase
        return (
            0
            if is_word
            else min(nodes, 15) << 10
            | min(words[0], 7) << 7
            | words[1] << 3
            | (len(target) - words[1]) << 1
            | is_phrase
        )

    shapes, counts = np.array(list(map(shape, pairs))), np.array(list(pairs.values()))
    least = recurrence.least_counts(recurrence.count_of_counts(shapes, counts), 0, 0, most)
    table = tts_torch.train(*corpus, **options, max_templates=most, tune=False, threads=1)._system.templates
    kept = {text for text, shape, count in zip(pairs, shapes, counts) if count >= least[shape]}
    assert set(map(table.format, range(len(table)))) == kept
    assert most / 2 < len(kept) <= most < len(pairs)
