from collections import Counter
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tts_torch
from tts_kernels.ragged import Ragged
from tts_torch.alignment import gibbs, thot
from tts_torch.alignment.directions import BACKWARD, FORWARD, as_pairs, joined
from tts_torch.alignment.sweeping import Sampler
from tts_torch.apps.demo import toy_corpus
from tts_torch.options import ALIGNMENTS


def link_sets(lines):
    return [{tuple(map(int, link.split("-"))) for link in line.split()} for line in lines]


@pytest.mark.parametrize("most_for_thot", [10**6, 0], ids=["thot", "streaming"])
def test_word_alignment(tmp_path, monkeypatch, most_for_thot):
    def aligned(method, threads=1):
        options = {"recipe": "ghkm", "alignment": method, "tune": False, "seed": 3, "threads": threads}
        tts_torch.train(*toy_corpus("train")[:2], **options, write_links=tmp_path / "links")
        return link_sets((tmp_path / "links").read_text().splitlines())

    monkeypatch.setattr("tts_torch.training.stages.alignment.MOST_FOR_THOT", most_for_thot)
    grown, forward, backward, union, common = map(aligned, ALIGNMENTS)
    assert all(len({j for _, j in links}) == len(links) for links in forward)
    assert all(len({i for i, _ in links}) == len(links) for links in backward)
    assert (union, common) == ([a | b for a, b in zip(forward, backward)], [a & b for a, b in zip(forward, backward)])
    assert all(least <= links <= most for least, links, most in zip(common, grown, union))
    right = sum(len(ours & true) for ours, true in zip(common, link_sets(toy_corpus("train").align)))
    assert right > 0.8 * sum(map(len, common)) > 1000
    assert aligned(ALIGNMENTS[1], threads=3) == forward


SENTENCES = st.lists(st.integers(0, 2), min_size=1, max_size=4)


@given(st.lists(st.tuples(SENTENCES, SENTENCES), min_size=1, max_size=4), st.integers(0, 99))
def test_the_sampler_s_counts_and_probabilities_equal_a_recount(pairs, seed):
    given_words, generated = (Ragged.of(side) for side in zip(*pairs))
    sampler, links = Sampler((3, 3), seed, 1), np.full(len(generated.values), gibbs.NOT_SAMPLED, np.int16)
    for stage in (gibbs.WORDS, gibbs.JUMPS, gibbs.FERTILITY):
        sampler._next_shapes = sampler._no_shapes()
        links = sampler._resampled(stage, given_words, generated, links, None)
        sampler._shapes = sampler._next_shapes
    rows = [links[start:end].tolist() for start, end in pairwise(generated.splits)]
    linked = [
        [(left[i] if i >= 0 else None, word) for i, word in zip(row, right)] for (left, right), row in zip(pairs, rows)
    ]
    counts = Counter(link for row in linked for link in row)

    (left, right), found = pairs[0], np.empty((len(pairs[0][1]), len(pairs[0][0]) + 1))
    gibbs.word_probabilities(sampler.lexicon, np.array(left, np.int32), np.array(right, np.int32), links, found)
    for row, link in zip(found, linked[0]):
        others = counts - Counter([link])
        totals = {word: sum(count for (source, _), count in others.items() if source == word) for word in [*left, None]}
        assert row == pytest.approx(
            [(others[word, link[1]] + 0.001) / (totals[word] + 0.003) for word in [*left, None]]
        )

    paths = [[-1, *(i for i in row if i >= 0), len(left)] for (left, _), row in zip(pairs, rows)]
    jumps = Counter(b - a + gibbs.FARTHEST for path in paths for a, b in pairwise(path))
    fertility = Counter((word, row.count(i)) for (left, _), row in zip(pairs, rows) for i, word in enumerate(left))
    assert +Counter(dict(enumerate(sampler._shapes.jumps))) == jumps
    assert +Counter(dict(np.ndenumerate(sampler._shapes.fertility))) == fertility


def test_jumps_settle_what_the_words_cannot():
    """Every word is the same, but for pairs that show that order is kept."""
    random = np.random.default_rng(0)
    text = Ragged.of([random.integers(1, 30, 6) for _ in range(300)] + [[0] * 6] * 3)
    state = {}
    Sampler((30, 30), 0, 1).run(lambda: iter([(text, text)]), text.rows, save=state.__setitem__, load=state.get)
    assert state[0][-18:].tolist() == list(range(6)) * 3


POSITIONS = st.lists(st.integers(-1, 5), min_size=6, max_size=6)


@settings(max_examples=300)
@given(POSITIONS, POSITIONS)
def test_joined_directions_equal_thot_s(forward, backward):
    if not thot.is_usable():
        pytest.skip("sil-thot is not for this platform")
    from thot.common import WordAlignmentMatrix

    ways = [as_pairs(way, np.array(row), np.array([0, 6])) for way, row in ((FORWARD, forward), (BACKWARD, backward))]
    for method, theirs in [(ALIGNMENTS[0], "grow_diag_final_and"), ("union", "union"), ("intersection", "intersect")]:
        first, second = WordAlignmentMatrix(6, 6), WordAlignmentMatrix(6, 6)
        for matrix, links in zip((first, second), ways):
            for link in links.values.reshape(-1, 2).tolist():
                matrix[tuple(link)] = True
        getattr(first, theirs)(second)
        assert joined(*ways, method).row(0) == np.argwhere(first.to_numpy()).ravel().tolist()


@pytest.mark.parametrize("platform", ["linux", "darwin"])
def test_words_are_aligned_where_thot_is_absent_or_unsafe(tmp_path, monkeypatch, platform):
    def import_module(name):
        assert platform != "darwin", "Thot's OpenMP runtime was loaded"
        raise ImportError(name)

    monkeypatch.setattr(thot, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(thot, "import_module", import_module)
    monkeypatch.delattr(thot, "one_way")
    trees, targets, true = (side[:60] for side in toy_corpus("train"))
    tts_torch.train(trees, targets, recipe="travatar", tune=False, write_links=tmp_path / "links")
    ours = link_sets((tmp_path / "links").read_text().splitlines())
    assert sum(len(a & b) for a, b in zip(ours, link_sets(true))) > 0.7 * sum(map(len, ours)) > 250


@pytest.mark.parametrize("most_for_thot", [10**6, 0], ids=["thot", "streaming"])
@pytest.mark.parametrize(("sources", "targets"), [(900, 900), (3, 201), (201, 3)])
def test_a_huge_pair_is_skipped_and_counted(tmp_path, monkeypatch, caplog, most_for_thot, sources, targets):
    monkeypatch.setattr("tts_torch.training.stages.alignment.MOST_FOR_THOT", most_for_thot)
    huge = f"(S {'(T a) ' * sources})", "b " * targets
    options = {"recipe": "ghkm", "tune": False, "write_links": tmp_path / "links"}
    tts_torch.train(*([side[0], long, *side[1:10]] for side, long in zip(toy_corpus("train"), huge)), **options)
    assert [bool(line) for line in (tmp_path / "links").read_text().splitlines()] == [True, False] + [True] * 9
    assert "1 of 11 pairs have over 200 words on a side" in caplog.text and "the first is pair 2" in caplog.text
    with pytest.raises(tts_torch.TtsError, match=r"no pair can be used .* or give align=$"):
        tts_torch.train(*([long] for long in huge), **options)
