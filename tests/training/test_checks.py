"""Training data that is well formed, and cannot be right."""

import itertools
import logging
import random
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tts_torch
from tts_kernels.ragged import Ragged
from tts_torch.alignment import offsets
from tts_torch.apps.demo import raw_toy_corpus, toy_corpus
from tts_torch.formats.corpus import read_parallel
from tts_torch.options import Recipe
from tts_torch.runtime.vocabulary import Sentences
from tts_torch.training.inputs.checks import check_parallel, rough_words

TREES, TARGETS, LINKS = toy_corpus("train")
WORDS = [" ".join(re.findall(r" ([^ ()]+)\)", tree)) for tree in TREES]


class StopAfterChecks(Exception):
    pass


@pytest.fixture
def warnings(monkeypatch, caplog):
    """What `train` warns of before it aligns."""

    def stop(*_):
        raise StopAfterChecks

    def run(*inputs, **options):
        caplog.clear()
        with pytest.raises(StopAfterChecks):
            tts_torch.train(*inputs, **options)
        return "\n".join(record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING)

    monkeypatch.setattr("tts_torch.training.pipeline.annotate", stop)
    return run


def shifted(lines, start, by, stop=None):
    """From `start`, each line stands `by` later."""
    part = lines[start:stop]
    return lines[:start] + part[-by:] + part[:-by] + lines[start + len(part) :]


def shuffled(lines, start=0):
    return lines[:start] + random.Random(0).sample(lines[start:], len(lines) - start)


def line_in(message):
    return int(re.search(r":(\d+): the two sides are not parallel", message)[1])


@pytest.mark.parametrize("shard_words", [10**5, 1000])
@pytest.mark.parametrize(
    ("targets", "line", "cause"),
    [
        (shifted(TARGETS, 0, -1), 1, "1 line earlier"),
        (shifted(TARGETS[:30], 0, 1), 1, "1 line later"),
        (shifted(TARGETS, 20, 3), 21, "3 lines later"),
        (shifted(TARGETS, 150, -1, 190), 151, "1 line earlier"),
        (shifted(shifted(TARGETS, 100, 1), 250, 1), 101, "1 line later"),
        (shifted(TARGETS, 0, 50), 1, "do not seem to translate"),
        (shuffled(TARGETS), 1, "do not seem to translate"),
        (shuffled(TARGETS, 260), 261, "do not seem to translate"),
    ],
)
def test_sides_that_are_not_parallel_are_found(warnings, monkeypatch, shard_words, targets, line, cause):
    monkeypatch.setattr("tts_torch.training.inputs.corpus.SHARD_WORDS", shard_words)
    message = warnings(TREES[: len(targets)], targets)
    assert cause in message and abs(line_in(message) - line) <= 3


def test_a_shift_in_raw_text_is_given_by_the_file_s_line(warnings, tmp_path):
    sources, targets = map(list, zip(*raw_toy_corpus("train")[:120]))
    rows = ["A title", "en\tzh", *map("\t".join, zip(sources, shifted(targets, 70, 1)))]
    (tmp_path / "pairs.tsv").write_text("\n".join(rows), "utf-8")
    message = warnings(corpus=tmp_path / "pairs.tsv", languages="en,zh", parser="none")
    assert "pairs.tsv:" in message and abs(line_in(message) - 73) <= 1
    assert not warnings(source=sources, target=targets, languages="en,zh", parser="none")
    message = warnings(source=sources, target=targets, languages="zh,en", parser="none")
    assert "the target is not segmented" in message and "languages=" in message


@pytest.mark.parametrize(
    "lines",
    [
        range(400),
        range(1),
        range(12),
        sorted(range(400), key=lambda line: len(TARGETS[line].split())),
        sorted(range(400), key=WORDS.__getitem__),
        [line for line in range(30) for _ in range(20)],
    ],
    ids=["whole", "one", "few", "by length", "alphabetical", "repeated"],
)
def test_a_sound_corpus_draws_no_warning(warnings, lines):
    assert not warnings([TREES[line] for line in lines], [TARGETS[line] for line in lines])


def test_crossval_checks_the_whole_corpus(cli, toy, tmp_path):
    (tmp_path / "target").write_text("\n".join(shifted(TARGETS, 200, 1)), "utf-8")
    files = "--trees", toy / "train.trees", "--target", tmp_path / "target"
    assert line_in(cli("crossval", *files, "--folds", 300, fails="cannot make 300 folds").err) == 201


def test_scattered_noise_and_failed_parses_are_no_shift(warnings):
    targets = [TARGETS[line - 7] if line % 6 == 0 else text for line, text in enumerate(TARGETS)]
    assert "parallel" not in warnings(TREES[:100] + ["(())"] * 80 + TREES[180:], targets)


@pytest.mark.parametrize(
    ("targets", "cause"),
    [
        ([text.replace(" ", "") for text in TARGETS], "not segmented: .* source= and target=, and languages="),
        (["ฉันชอบอ่านหนังสือภาษาอังกฤษ"] * 400, "not segmented"),
        ([text.upper()[::-1][2:] + "." for text in WORDS], "not tokenised"),
        (WORDS, "the same text as <trees>"),
    ],
)
def test_a_target_that_is_no_tokenised_translation_is_named(warnings, targets, cause):
    assert re.search(f"<target>: .*{cause}", warnings(TREES, targets))


def arpa_of(texts, rare=()):
    words = " ".join(texts).split()
    rows = [f"{np.log10(words.count(word) / len(words)):.3f}\t{word}" for word in dict.fromkeys(words)]
    rows += ["-7\t<unk>", "-99\t<s>", "-1\t</s>", *(f"-6\t{word}" for word in set(rare) - set(words))]
    return ["\\data\\", f"ngram 1={len(rows)}", "", "\\1-grams:", *rows, "", "\\end\\"]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (arpa_of(toy_corpus("dev").target), None),
        (arpa_of(WORDS), "a model of the source language"),
        (arpa_of(["der hund und die katze"], " ".join(TARGETS).split()), "a model of another language"),
        (arpa_of([text.replace(" ", "") for text in TARGETS]), "tokenised differently"),
    ],
)
def test_a_language_model_of_other_text_is_named(warnings, lines, cause):
    message = warnings(TREES, TARGETS, lm=lines)
    assert (message.startswith("<lm>: ") and cause in message) if cause else not message


@given(st.lists(st.lists(st.integers(-2, 2), min_size=13, max_size=13), min_size=1, max_size=6))
def test_the_best_stretch_equals_brute_force(columns):
    supports = np.array(columns, np.float16).T

    def gain(start, stop, offset):
        other = supports[offsets.OWN + offset, start:stop].sum() if offset else 0
        return other - supports[offsets.OWN, start:stop].sum()

    bounds = itertools.combinations_with_replacement(range(len(columns) + 1), 2)
    most = max(gain(*ends, offset) for ends in bounds for offset in offsets.OFFSETS)
    found, stretch = offsets._best_stretch(supports, 0, len(columns))
    assert found == most and (not most or gain(*stretch) == most)


SENTENCES = st.lists(st.integers(0, 3), max_size=4)


@given(
    st.lists(st.tuples(SENTENCES, SENTENCES), min_size=1, max_size=5),
    st.lists(st.integers(-1, 3), min_size=4, max_size=4),
)
def test_the_evidence_of_words_equals_a_recount(pairs, partner):
    sources, targets = zip(*pairs)
    expected = offsets.Expectations(np.array(partner), np.arange(4) / 2, 0)
    rivals = (np.arange(len(pairs)) + np.array([[-1], [0], [2]])) % len(pairs)
    found = offsets._word_evidence(Ragged.of(sources), Ragged.of(targets), expected, rivals)
    for (at, line), rival in np.ndenumerate(rivals):
        luck = np.log((len(targets[rival]) + 1) / (np.mean(list(map(len, targets))) + 1))
        hits = [word for word in set(sources[line]) if partner[word] in targets[rival]]
        assert found[at, line] == pytest.approx(sum(max(word / 2 - luck, 0) for word in hits))


@pytest.mark.parametrize("corpus", ["tatoeba-enzh", "tanaka-enja", "kftt-enja", "kyoto-enja", "pydocs-enfr"])
def test_real_text_is_passed_and_its_shift_is_found(shared, caplog, corpus):
    folder = shared / "data" / corpus
    if (folder / "dev.trees").exists():
        trees, targets, *_ = read_parallel(folder / "dev.trees", folder / "dev.target", Recipe())
        sides = [Sentences.of(side).rows for side in ([tree.words if tree else [] for tree in trees], targets)]
    else:
        files = (folder / f"dev.{code}" for code in ("en", corpus[-2:]))
        sides = [rough_words(file.read_text("utf-8").split("\n")[:-1]) for file in files]
    check_parallel("clean", [sides])
    assert not caplog.text
    check_parallel("shifted", [(sides[0], sides[1].take(np.array(shifted(list(range(sides[1].rows)), 300, 1))))])
    assert abs(line_in(caplog.text) - 301) <= 10
