"""Every option has a case that fails if the option is ignored.

A case makes one observation under several values of its option, and expects a different outcome from some of them.
All the corpora here are model-written. Each case runs in an empty folder of its own.
"""

import inspect
import logging
import math
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import fields
from functools import cache, partial
from itertools import count, pairwise, permutations
from pathlib import Path
from unittest import mock

import pytest
from sacrebleu import BLEU, CHRF

import tts_torch
from tests.em import mislinked
from tts_torch import EMTrainer, Model, Templates, TtsError
from tts_torch.apps.cli.main import main
from tts_torch.apps.demo import toy_corpus
from tts_torch.options import DecodingOptions, Recipe

# The kinds of case. `observe` takes the option as a keyword.


def gives(observe, *values_and_outcomes):
    """Each value has the outcome beside it."""
    values, expected = zip(*values_and_outcomes)
    assert any(outcome != expected[0] for outcome in expected), "an ignored option would pass this case"

    def check(option):
        assert tuple(observe(**{option: value}) for value in values) == expected

    return check


def rises(observe, first, second, *more):
    """Each value has a greater outcome than the one before it."""

    def check(option):
        outcomes = [observe(**{option: value}) for value in (first, second, *more)]
        assert all(lower < higher for lower, higher in pairwise(outcomes)), outcomes

    return check


def varies(observe, first, second, *more):
    """Each value has its own outcome, and not by chance."""

    def check(option):
        outcomes = [observe(**{option: value}) for value in (first, second, *more)]
        assert [outcomes.count(outcome) for outcome in outcomes] == [1] * len(outcomes)
        assert observe(**{option: first}) == outcomes[0]

    return check


def covered_by(test):
    """A test in another file fails if the option is ignored."""

    def check(option):
        files = Path(__file__).parent.rglob("test_*.py")
        assert any(f"\ndef {test}(" in file.read_text("utf-8") for file in files), f"{option} has lost its test"

    return check


# Corpora.

ONE_WORD = ["(T a)"], ["u"], ["0-0"]
THREE_WORDS = ["(S (A a) (B b) (C c))"], ["u v w"], ["0-0 1-1 2-2"]
THREE_CHOICES = ["(T a)"] * 18, ["u"] * 8 + ["v"] * 6 + ["w"] * 4, ["0-0"] * 18
TWO_ORDERS = ["(S (A a) (B b))"] * 4, ["u v"] * 3 + ["v u"], ["0-0 1-1"] * 3 + ["0-1 1-0"]
NEVER_LINKED = ["(A (T a) (U b))", "(A (T a))"], ["u v", "u"], ["0-0", "0-0"]
A_NUMBER = ["(T 7)"], ["seven"], ["0-0"]
LOST_NEGATOR = ["(S (T nix) (U go))", "(S (U go))"], ["v", "v"], ["1-0", "0-0"]
ADDED_NEGATOR = ["(U go)"] * 9, ["v"] * 8 + ["nyet v"], ["0-0"] * 8 + ["0-1"]
LOST_NOUN = ["(S (T cat) (U go))"] * 9, ["u v"] * 8 + ["v"], ["0-0 1-1"] * 8 + ["1-0"]
TOY = [side[:40] for side in toy_corpus("train")]
DEV_TREES, DEV_TARGET, _ = (side[:30] for side in toy_corpus("dev"))
RAW_NUMBERS = [("2 cats", "deux chats"), ("2 dogs", "deux chiens"), ("cats", "chats"), ("dogs", "chiens")] * 5
CLAUSE = "(S (NP (NN n)) (VP (VB buy)))"
AGENT, PATIENT = ([f"- ({role}*)", "buy (V*)", ""] for role in ("A0", "A1"))
FRAME_FILE = '<frameset><roleset id="buy.01"><role n="0"><vnrole vntheta="Agent"/></role></roleset></frameset>'

# Ways to observe.


def train(corpus=(), /, **options):
    plain = {"recipe": "ghkm", "tune": False, "device": "cpu", "backend": "numba", "threads": 1}
    return tts_torch.train(*corpus, **plain | options)


def templates(corpus, **options):
    table = train(corpus, **options)._system.templates
    return [table.format(row) for row in range(len(table))]


def table_size(corpus, **options):
    return len(templates(corpus, **options))


def any_template_has(text, corpus, **options):
    return any(text in template for template in templates(corpus, **options))


def best_text(corpus, source, **options):
    return train(corpus, **options).translate([source])[0].text


def translated(corpus, source, **options):
    """The same, with options for translating."""
    return train(corpus).translate([source], **options)[0].text


def feature(name, corpus, source, **options):
    return train(corpus, **options).translate([source])[0].features.get(name, 0)


def probability(name, corpus, source, **options):
    return round(math.exp(feature(name, corpus, source, **options)), 3)


def choices(**options):
    return "".join(one.text for one in train(THREE_CHOICES, **options).nbest("(T a)", 9)[0])


def links(corpus, **options):
    train(corpus, write_links="links", **options)
    return Path("links").read_text().splitlines()


def or_refusal(observe, cause):
    """Gives `cause` in the place of an outcome, if the job is refused for that."""

    def guarded(**options):
        try:
            return observe(**options)
        except TtsError as error:
            if cause not in str(error):
                raise
            return cause

    return guarded


@contextmanager
def listening(hear):
    """Calls `hear` with each message of the log, as it is written."""
    log, handler = logging.getLogger("tts_torch"), logging.Handler()
    handler.emit, level = lambda record: hear(record.getMessage()), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def logged(pattern, job, *arguments, **options):
    messages = []
    with listening(messages.append):
        job(*arguments, **options)
    return re.findall(pattern, "\n".join(messages))


def most_threads(job, *arguments, **options):
    with mock.patch.object(
        ThreadPoolExecutor, "__init__", autospec=True, side_effect=ThreadPoolExecutor.__init__
    ) as start:
        job(*arguments, **options)
    return max((call.args[0]._max_workers for call in start.call_args_list), default=1)


def in_gbk(name, lines):
    Path(name).write_text("".join(line + "\n" for line in lines), "gbk")
    return Path(name)


# Alignment and extraction.


def words_with_several_links(**options):
    """Whether any source word has several, and whether any target word has."""
    lines = [[link.split("-") for link in line.split()] for line in links(TOY[:2], **options)]
    return [any(len({link[side] for link in line}) < len(line) for line in lines) for side in (0, 1)]


def learns_against_crossed_links(**options):
    trees = ["(S (T a) (T b))", "(S (T a) (T c))", "(S (T d) (T b))", "(S (T d) (T c))"] * 250
    corpus = trees, ["u v", "u w", "x v", "x w"] * 250, ["0-1 1-0"] * 1000
    return 'T ( "a" ) ||| "u"' in templates(corpus, **options)


def aligns_unseen_forms(**options):
    """The last two pairs have the same target, and only the stems tell which of them is crossed."""
    words = {"walks": "u", "sings": "v", "reads": "w", "eats": "x"}
    pairs = [(f"{a} {b}", f"{words[a]} {words[b]}") for a, b in permutations(words, 2)]
    pairs += [(source, " ".join(target.split()[::-1])) for source, target in pairs if "eats" in source]
    sources, targets = zip(*pairs * 3, ("singer walker", "u v"), ("walked singing", "u v"))
    return links((sources, targets), parser="none", **options)[-2:] == ["0-1 1-0", "0-0 1-1"]


def two_word_constituents(**options):
    return {template.split("||| ")[1] for template in templates(THREE_WORDS, compose=0, **options)} & {
        '"u" "v"',
        '"v" "w"',
    }


def owner_of_the_unlinked_word(**options):
    (owner,) = (one for one in templates((["(S (A a) (B b))"], ["u x v"], ["0-0 1-2"]), **options) if '"x"' in one)
    return owner.split()[0]


def size_of_a_large_table(**options):
    with mock.patch.multiple("tts_torch.training.stages.extraction", SMALL_TABLE=100, _FEWEST_LEFT=0):
        return table_size(TOY, compose=2, **options)


def distinct_lm_scores(**options):
    (found,) = train(TWO_ORDERS, **options).nbest(TWO_ORDERS[0][0], 2)
    return len({round(one.features["lm"], 4) for one in found if "lm" in one.features})


composed = partial(table_size, THREE_WORDS, compose=0)

# EM.


def mends_links(**options):
    return links(mislinked.CORPUS, **options) == mislinked.RIGHT


def em_likelihoods(**options):
    found = logged(r"EM iteration \d+: \D*? (-?[\d.]+);", train, mislinked.CORPUS, syntactic_alignment=True, **options)
    return list(map(float, found))


def templates_in_em(**options):
    return int(*logged(r"EM over (\d+) templates", train, mislinked.CORPUS, syntactic_alignment=True, **options))


@cache
def em_job():
    extracted = Templates.extract(*mislinked.CORPUS)
    return extracted, extracted.compile(*mislinked.CORPUS[:2])


def trainer_likelihoods(**options):
    return [step.log_likelihood for step in EMTrainer(*em_job(), **{"device": "cpu"} | options)]


def iterations_run_again(run, **options):
    run(checkpoint="saved")
    return len(run(checkpoint="saved", **options))


def leaves_a_checkpoint(run, **options):
    run(**options)
    return Path("saved/checkpoint.json").exists()


def trainer_uses_torch(**options):
    from tts_kernels.torch_backend.backend import TorchBackend

    with mock.patch.object(TorchBackend, "posteriors", autospec=True, side_effect=TorchBackend.posteriors) as used:
        trainer_likelihoods(iterations=1, **options)
    return used.called


# Roles.


def labeller():
    """It takes the subject of `buy` for its agent, without being sure."""
    if not Path("labeller").exists():
        Path("annotated").write_text("d 0 0 n NN (S(NP*) - - (ARG0*)\nd 0 1 buy VB (VP*)) buy buy.01 (V*)\n\n" * 20)
        Path("buy.xml").write_text(FRAME_FILE)
        assert main(["roles", "train", "annotated", "--frames", "buy.xml", "--out", "labeller", "-q"]) == 0
    return "labeller"


def subject_labels(**options):
    found = templates(([CLAUSE], ["N V"], ["0-0 1-1"]), **{"role_labels": "general"} | options)
    return set(re.findall(r"S \( x0:(\S+)", "\n".join(found)))


def labelled_subjects(**options):
    return subject_labels(labeller=labeller(), **options)


def role_model(**options):
    """Three agents keep their place before the verb, and one patient moves after it."""
    corpus = [CLAUSE] * 4, ["N V"] * 3 + ["V N"], ["0-0 1-1"] * 3 + ["0-1 1-0"]
    return train(corpus, recipe="roles-refined", roles=AGENT * 3 + PATIENT, normalize="tree", lm_order=0, **options)


def chance_that_a_patient_moves(**options):
    (found,) = role_model(**options).nbest(CLAUSE, 2, roles=PATIENT)
    return next(round(math.exp(one.features["direct"]), 3) for one in found if one.text == "V N")


# The search and the second pass.


@cache
def ladder(**options):
    """Word k of 250 is the k-th best alone, but the later it is the better it goes with what follows it."""
    steps = range(250)
    unigrams = ["-9 <unk> 0", "-9 <s> 0", "-1 </s> 0", "-3 v 0", *(f"{-2 - k / 250} w{k} 0" for k in steps)]
    bigrams = [f"{-3 + k / 100} w{k} v" for k in steps]
    arpa = ["\\data\\", "ngram 1=254", "ngram 2=250", "\\1-grams:", *unigrams, "\\2-grams:", *bigrams, "\\end\\"]
    return train((["(S (A a) (B b))"] * 250, [f"w{k} v" for k in steps], ["0-0 1-1"] * 250), lm=arpa, **options)


def step_reached(model, **options):
    return int(model.translate("(S (A a) (B b))", **options)[0].text.split()[0][1:])


def step_of_a_recipe(**options):
    return step_reached(ladder(**options))


def step_of_a_job(**options):
    return step_reached(ladder(), **options)


def contrary(second_pass_feature, **options):
    """Its search ranks u, v, w, and its second pass takes the last of those that it is shown."""
    model = train(THREE_CHOICES, **options)
    model.weights = {second_pass_feature: -100}
    return model


def second_pass_choice(second_pass_feature, **options):
    return contrary(second_pass_feature, **options).translate("(T a)")[0].text


def rescored_choices(**options):
    models = contrary("class_lm", rerank=2), contrary("lm", rescore=2)
    return [model.translate("(T a)", **options)[0].text for model in models]


def epochs(**options):
    with mock.patch("time.monotonic", partial(next, count(step=60))):  # A batch takes a minute.
        return len(logged("networks, epoch", train, ONE_WORD, **options))


def likes_w(sources, lists):
    return {"is_w": [[float(text == "w") for text in texts] for texts in lists]}


def lines_read_for_one_answer(**options):
    remaining = iter(["(T a)"] * 20)
    next(train(ONE_WORD).stream(remaining, threads=1, **options))
    return 20 - len(list(remaining))


def keeps_the_digit(**options):
    return "2" in train_raw(**options).translate(["2 cats"])[0].text


# Tuning.


def tuned_in_training(**options):
    plain = {"tune": True, "dev_trees": DEV_TREES, "dev_target": DEV_TARGET, "tuner": "mert", "tune_rounds": 1}
    return dict(train(TOY, features="direct,words", **plain | options).weights)


def tuned_afterwards(**options):
    model = train(TOY, features="direct,words", tuner="mert", tune_rounds=1)
    model.tune(DEV_TREES[:15], DEV_TARGET[:15], **options)
    return dict(model.weights)


def last_round(tune, **options):
    return int(logged(r"tuning round (\d+)", tune, **options)[-1])


def first_dev_score(job, **options):
    return float(logged(r"tuning round 0: dev \w+ ([\d.]+)", job, **options)[0])


def metrics_that_tuning_reports(tune_metric="bleu", **options):
    model = train(TOY, tune_metric=tune_metric, tune_rounds=1)
    trees, target = DEV_TREES[:10], DEV_TARGET[:10]
    reported, found = model.tune(trees, target, **options), [one.text for one in model.translate(trees)]
    metrics = {"bleu": BLEU(tokenize="none"), "char-bleu": BLEU(tokenize="char"), "chrf": CHRF()}
    scores = {name: metric.corpus_score(found, [target]).score for name, metric in metrics.items()}
    excess = max(len(" ".join(found).split()) / len(" ".join(target).split()) - 1, 0)
    scores["bleu-chrf"] = math.sqrt(scores["bleu"] * scores["chrf"] * math.exp(-excess))
    return [name for name, value in scores.items() if value == pytest.approx(reported)]


def is_tuned(job, **options):
    return bool(logged("tuning round", job, **options))


def train_raw(**options):
    plain = {"corpus": RAW_NUMBERS, "languages": "en,fr", "parser": "none", "recipe": "default", "rerank": 0}
    plain |= {"tune_metric": "chrf", "tune_rounds": 1}
    return train(**plain | options)


# Files.


def text_after_saving_over(**options):
    train(ONE_WORD, out="model", force=True)
    train((["(T a)"], ["v"], ["0-0"]), out="model", **options)
    return tts_torch.load("model", "cpu").translate("(T a)")[0].text


def files_left(**options):
    train(ONE_WORD, **options)
    return [path.name for path in Path().iterdir()]


def works_in_the_folder(**options):
    pieces = []
    with listening(lambda _: pieces.extend(Path("work").rglob("*"))):
        train(ONE_WORD, **options)
    return bool(pieces)


def from_columns(**options):
    Path("pairs.tsv").write_text("cat\tchat\tKatze\ndog\tchien\tHund\n" * 20)
    return train_raw(corpus="pairs.tsv", **options).translate(["dog"])[0].text


def score(hypothesis, reference, **options):
    return round(tts_torch.score([hypothesis], [reference], **options).score, 1)


EVERY_TUNER = "mert", "risk", "grid", "length-ratio"
EVERY_METRIC = [(metric, [metric]) for metric in ("bleu", "char-bleu", "chrf", "bleu-chrf")]
NO_GPU = "cuda:99 is not available"

PRETRAINED = {
    "pretrained": covered_by("test_the_judge_reads_finished_text_and_its_values_are_features"),
    "pretrained_prompt": covered_by("test_training_tunes_the_judge_on_the_text_of_held_out_pairs"),
    "pretrained_revision": covered_by("test_tuning_can_change_the_judge_s_prompt_or_revision"),
}

RECIPE = {
    "parser": gives(partial(any_template_has, "x1:B", THREE_WORDS), ("", True), ("none", False)),
    "case": gives(partial(best_text, (["(T A)"], ["u"], ["0-0"]), "(T a)"), ("auto", "a"), ("lower", "u")),
    "function_tags": gives(
        partial(any_template_has, "NP-SBJ", (["(NP-SBJ (T a))"], ["u"], ["0-0"])), (False, False), (True, True)
    ),
    "binarize": gives(
        two_word_constituents,
        ("none", set()),
        ("left", {'"u" "v"'}),
        ("right", {'"v" "w"'}),
        ("both", {'"u" "v"', '"v" "w"'}),
    ),
    "alignment": gives(
        words_with_several_links,
        ("intersection", [False, False]),
        ("many-to-one", [True, False]),
        ("one-to-many", [False, True]),
        ("union", [True, True]),
    ),
    "realign": gives(learns_against_crossed_links, (False, False), (True, True)),
    "stem": gives(aligns_unseen_forms, (0, False), (4, True)),
    "attach": gives(owner_of_the_unlinked_word, ("high", "S"), ("left", "A"), ("right", "B")),
    # The tree has five nodes, with four edges between them, and 20 connected parts.
    "compose": gives(composed, (1, 5), (2, 9), (0, 20)),
    "max_variables": gives(composed, (1, 13), (0, 20)),
    "max_words": gives(composed, (1, 12), (0, 20)),
    "max_height": rises(composed, 2, 0),
    "max_children": gives(partial(any_template_has, "x2", THREE_WORDS), (2, False), (3, True)),
    "distinct_links": gives(
        partial(table_size, (["(S (A a) (B b))"] * 2, ["u v"] * 2, ["0-0 0-1 1-1", "0-0 1-0 1-1"])),
        (False, 2),
        (True, 3),
    ),
    "long_depth": rises(partial(table_size, (["(S (A (B (C (T a)))))"], ["u"], ["0-0"])), 0, 3),
    "deletions": gives(
        partial(best_text, (["(A (T a) (U b))"], ["u"], ["0-0"]), "(A (U b) (T a))"), (False, "b u"), (True, "u")
    ),
    "phrases": gives(
        partial(best_text, (["(S (A (T a) (T b)) (T c))"], ["u v"], ["0-0 1-1 2-1"]), "(B (U b) (U c))"),
        (1, "b c"),
        (2, "v"),
    ),
    "per_pattern": gives(choices, (0, "uvw"), (1, "u"), (2, "uv")),
    "max_inserted": gives(
        partial(any_template_has, '"x" "y"', (["(T a)"] * 2, ["u", "u x y"], ["0-0"] * 2)), (1, False), (2, True)
    ),
    "prune": rises(size_of_a_large_table, 1.0, 0.0),
    "max_templates": rises(partial(table_size, TOY, compose=2), 150, 0),
    "table_threshold": gives(choices, (0.0, "uvw"), (0.3, "uv"), (0.4, "u")),
    "normalize": gives(
        partial(probability, "direct", (["(T a)", "(T b)"], ["u", "v"], ["0-0"] * 2), "(T a)"),
        ("tree", 1),
        ("root", 0.5),
    ),
    "features": gives(partial(feature, "templates", ONE_WORD, "(T a)"), ("direct", 0), ("direct,templates", 2)),
    "anonymous_variables": gives(
        partial(probability, "inverse", TWO_ORDERS, "(S (A a) (B b))", features="direct,inverse"),
        (False, 1),
        (True, 0.75),
    ),
    "count_copies": gives(partial(feature, "words", ONE_WORD, "(T z)", features="words"), (False, 0), (True, 1)),
    "lm_order": gives(distinct_lm_scores, (0, 0), (1, 1), (2, 2)),
    "prune_ngrams": rises(partial(feature, "lm", TOY, TOY[0][0], lm_order=3), 100, 0),
    "syntactic_alignment": gives(mends_links, (False, False), (True, True)),
    "em_iterations": gives(partial(mends_links, syntactic_alignment=True), (0, False), (5, True)),
    "em_normalize": rises(lambda **options: em_likelihoods(**options)[0], "root", "tree"),
    "em_prior": gives(
        partial(best_text, NEVER_LINKED, "(U b)", syntactic_alignment=True), ("flat", "b"), ("lexical", "v")
    ),
    "em_smoothing": gives(partial(best_text, NEVER_LINKED, "(U b)", recipe="liu-gildea-2008"), (0, "b"), (50, "v")),
    "em_threshold": gives(templates_in_em, (0.1, 24), (0, 40)),
    "em_leave_one_out": rises(lambda **options: em_likelihoods(**options)[1], True, False),
    "em_tolerance": gives(lambda **options: len(em_likelihoods(em_leave_one_out=True, **options)), (0, 5), (10, 3)),
    "subtree_bigram": rises(partial(feature, "subtree_bigram", TOY, TOY[0][0]), True, False),
    "role_labels": gives(labelled_subjects, ("none", {"NP"}), ("general", {"@ARG0"}), ("refined", {"NP", "NP@ARG0"})),
    "role_threshold": gives(labelled_subjects, (0.5, {"@ARG0"}), (1.0, {"NP"})),
    "thematic": gives(labelled_subjects, (False, {"@ARG0"}), (True, {"@agent"})),
    "skeletons": gives(
        partial(any_template_has, 'S ( x0:NP VP ( VB ( "buy" ) ) )', ([CLAUSE], ["N V"], ["0-0 1-1"]), roles=AGENT),
        (False, False),
        (True, True),
    ),
    # A patient always moves, and a subject does one time in four.
    "role_backoff": gives(chance_that_a_patient_moves, (False, 1), (True, (1 + 1 / 4) / 2)),
    "theta": gives(chance_that_a_patient_moves, (0, 1 / 4), (4, (4 + 1 / 4) / 5)),
    "rescore": gives(partial(second_pass_choice, "lm"), (1, "u"), (2, "v"), (3, "w")),
    "rerank": gives(partial(second_pass_choice, "class_lm"), (1, "u"), (2, "v"), (3, "w")),
    "rerank_margin": gives(partial(second_pass_choice, "class_lm", rerank=3), (0.01, "u"), (9, "w"), (0, "w")),
    "neural_epochs": gives(epochs, (0, 0), (1, 1)),
    **PRETRAINED,
    "neural_minutes": gives(partial(epochs, neural_epochs=2), (0.5, 1), (45, 2)),
    "search_width": gives(step_of_a_recipe, (1, 99), (2, 199)),
    "lean_search": gives(step_of_a_recipe, (False, 99), (True, 49)),
    "table_limit": gives(choices, (0, "uvw"), (2, "uv")),
    "stack_limit": gives(step_of_a_recipe, (0, 99), (7, 6)),
    "stack_threshold": rises(step_of_a_recipe, 0.99, 0.9, 0.0),
    "copy_numbers": gives(partial(best_text, A_NUMBER, "(T 7)"), (False, "seven"), (True, "7")),
    "protect_numbers": gives(keeps_the_digit, (True, True), (False, False)),
    "protect": gives(
        lambda **options: "dogs" in train_raw(**options).translate(["dogs"])[0].text, ((), False), ("d.gs", True)
    ),
    "keep_negators": gives(
        partial(best_text, LOST_NEGATOR, LOST_NEGATOR[0][0], negators="nix"), (False, "v"), (True, "nix v")
    ),
    "negators": gives(
        partial(best_text, LOST_NEGATOR, LOST_NEGATOR[0][0], keep_negators=True), ("", "v"), ("ni*,nay", "nix v")
    ),
    "target_negators": gives(
        partial(any_template_has, "nyet", ADDED_NEGATOR, keep_negators=True), ("", True), (["nyet"], False)
    ),
    "keep_content": gives(partial(any_template_has, '"cat" ) x0:U ) ||| x0', LOST_NOUN), (False, True), (True, False)),
    "tuner": varies(tuned_in_training, *EVERY_TUNER),
    "tune_metric": gives(metrics_that_tuning_reports, *EVERY_METRIC),
    "tune_rounds": gives(partial(last_round, tuned_in_training), (1, 1), (2, 2)),
}

DECODING = {
    "without_pretrained": covered_by("test_without_the_judge_a_model_is_the_one_that_never_had_it"),
    "nbest": gives(lambda **options: len(next(train(THREE_CHOICES).stream("(T a)", **options))), (1, 1), (2, 2)),
    "search": gives(step_of_a_job, ("fast", 29), ("normal", 99), ("wide", 199)),
    "candidates": gives(step_of_a_job, (None, 99), (7, 6)),
    "beam": gives(step_of_a_job, (7, 6), (150, 149)),
    "rescore": gives(rescored_choices, (1, ["u", "u"]), (None, ["v", "v"]), (3, ["w", "w"])),
    "glossary": gives(partial(translated, ONE_WORD, "(T a)"), (None, "u"), ({"a": "term"}, "term")),
    "glossary_mode": gives(
        lambda **options: {one.text for one in train(ONE_WORD).nbest("(T a)", 9, glossary={"a": "x"}, **options)[0]},
        ("forced", {"x"}),
        ("offered", {"x", "u"}),
    ),
    "copy_numbers": gives(
        lambda **options: [
            train(A_NUMBER, copy_numbers=in_recipe).translate("(T 7)", **options)[0].text for in_recipe in (False, True)
        ],
        (None, ["seven", "7"]),
        (False, ["seven", "seven"]),
        (True, ["7", "7"]),
    ),
    "protect": gives(
        lambda **options: "dogs" in train_raw().translate(["dogs"], **options)[0].text, (None, False), (["d.gs"], True)
    ),
    "roles": gives(
        lambda **options: role_model().translate(CLAUSE, **options)[0].text, (AGENT, "N V"), (PATIENT, "V N")
    ),
    "parser": gives(partial(translated, TWO_ORDERS, "(S (A a) (B b))"), (None, "u v"), ("none", "a b")),
    "encoding": gives(
        lambda **options: train(ONE_WORD).translate(in_gbk("trees", ["(T 车)"]), **options)[0].text,
        ("gbk", "车"),
        ("latin-1", "³µ"),
    ),
    "threads": gives(partial(most_threads, translated, ONE_WORD, "(T a)"), (1, 1), (3, 3)),
    "batch_size": gives(lines_read_for_one_answer, (None, 20), (1, 1), (3, 3)),
    "scorer": gives(
        or_refusal(partial(translated, THREE_CHOICES, "(T a)", scorer_weights={"is_w": 9}), "is_w"),
        (None, "is_w"),
        (likes_w, "w"),
    ),
    "scorer_weights": gives(
        partial(translated, THREE_CHOICES, "(T a)", scorer=likes_w), ({"is_w": 0}, "u"), ({"is_w": 9}, "w")
    ),
}

TRAIN = {
    "trees": gives(partial(best_text, (), "(T a)", target=["u"], align=["0-0"]), (["(T a)"], "u"), (["(T b)"], "a")),
    "target": gives(partial(best_text, (["(T a)"],), "(T a)", align=["0-0"]), (["u"], "u"), (["v"], "v")),
    "align": gives(partial(best_text, (["(S (A a) (B b))"], ["u v"]), "(A a)"), (["0-0 1-1"], "u"), (["0-1 1-0"], "v")),
    "source": covered_by("test_the_other_direction_gets_spaces_and_capitals"),
    "corpus": covered_by("test_a_saved_model_needs_no_flag"),
    "languages": gives(
        lambda **options: train_raw(**options).languages,
        ("en,fr", ("en", "fr")),
        ("en,de", ("en", "de")),
    ),
    "columns": gives(from_columns, ("1,2", "chien"), ("1,3", "Hund")),
    "dev_source": rises(partial(first_dev_score, train_raw, dev_target=["chats"], tune=True), ["dogs"], ["cats"]),
    "dev_corpus": rises(partial(first_dev_score, train_raw, tune=True), [("dogs", "chats")], [("cats", "chats")]),
    "tune": gives(partial(is_tuned, tuned_in_training), (False, False), (True, True)),
    "lm": covered_by("test_several_language_models_each_get_a_weight"),
    "dev_trees": gives(partial(is_tuned, tuned_in_training), (DEV_TREES, True), (DEV_TREES[::-1], False)),
    "dev_target": gives(partial(is_tuned, tuned_in_training), (DEV_TARGET, True), (DEV_TARGET[::-1], False)),
    "recipe": gives(partial(table_size, THREE_WORDS), ("ghkm", 5), ("liu-2006", 20)),
    "seed": varies(tuned_in_training, 0, 1),
    "out": gives(files_left, (None, []), ("model", ["model"])),
    "force": gives(or_refusal(text_after_saving_over, "force"), (False, "force"), (True, "v")),
    "phrase_table": gives(partial(best_text, ONE_WORD, "(T b)"), (None, "b"), (["b ||| v ||| 1 1 1 1"], "v")),
    "templates": covered_by("test_the_command_takes_the_table_that_em_writes"),
    "weights": covered_by("test_the_weights_choose_between_equally_common_translations"),
    "group": covered_by("test_a_subgroup_shares_the_work_and_gets_the_model_of_one_process"),
    "remember": covered_by("test_remembered_pairs_are_looked_up_only_if_asked_for_and_never_by_tuning"),
    "labeller": covered_by("test_a_model_carries_its_labeller_and_combines_with_em"),
    "roles": gives(subject_labels, (AGENT, {"@ARG0"}), (PATIENT, {"@ARG1"})),
    "dev_roles": rises(
        partial(first_dev_score, role_model, tune=True, tune_metric="chrf", dev_trees=CLAUSE, dev_target=["V N"]),
        AGENT,
        PATIENT,
    ),
    "reverse_links": gives(partial(best_text, (*THREE_WORDS[:2], ["0-1 1-2 2-0"]), "(A a)"), (False, "v"), (True, "w")),
    "write_links": gives(files_left, (None, []), ("links", ["links"])),
    "checkpoint": gives(partial(leaves_a_checkpoint, em_likelihoods), (None, False), ("saved", True)),
    "resume": gives(partial(iterations_run_again, em_likelihoods), (False, 5), (True, 0)),
    "memory": gives(or_refusal(partial(best_text, ONE_WORD, "(T a)"), "at least"), ("1G", "u"), ("1M", "at least")),
    "scratch": gives(works_in_the_folder, (None, False), ("work", True)),
    "encoding": gives(
        lambda **options: best_text((["(T a)"], in_gbk("target", ["车"]), ["0-0"]), "(T a)", **options),
        ("gbk", "车"),
        ("latin-1", "³µ"),
    ),
    "device": gives(or_refusal(partial(best_text, ONE_WORD, "(T a)"), NO_GPU), ("cpu", "u"), ("cuda:99", NO_GPU)),
    "backend": gives(lambda **options: "numba" in repr(train(ONE_WORD, **options)), ("numba", True), ("torch", False)),
    "threads": gives(partial(most_threads, tuned_in_training), (1, 1), (3, 3)),
}

TUNE = {
    **PRETRAINED,
    "tuner": varies(tuned_afterwards, *EVERY_TUNER),
    "rounds": gives(partial(last_round, tuned_afterwards), (None, 1), (2, 2)),
    "seed": varies(tuned_afterwards, 0, 1),
    "roles": rises(
        partial(first_dev_score, lambda **options: role_model().tune(CLAUSE, ["V N"], metric="chrf", **options)),
        AGENT,
        PATIENT,
    ),
    "encoding": rises(
        lambda **options: train((["(T a)"] * 2, ["车", "汽车"], ["0-0"] * 2)).tune(
            "(S (T a))", in_gbk("target", ["车"]), metric="chrf", **options
        ),
        "latin-1",
        "gbk",
    ),
    "threads": gives(partial(most_threads, tuned_afterwards), (1, 1), (3, 3)),
    "metric": gives(metrics_that_tuning_reports, *EVERY_METRIC),
    "scorer": gives(lambda **options: "is_w" in tuned_afterwards(**options), (None, False), (likes_w, True)),
}

SCORE = {
    "metric": gives(partial(score, "ab cd ef gh", "abc defg h"), ("bleu", 0), ("chrf", 100)),
    "language": gives(partial(score, "汤姆 买 了 车", "汤 姆买 了车"), (None, 0), ("zh", 100)),
    "tokenize": gives(partial(score, "ab cd ef gh", "a b c d e f g h"), ("none", 0), ("char", 100)),
    "order": gives(
        lambda **options: [score("a b c d", "d c b a", metric=metric, **options) == 100 for metric in ("bleu", "chrf")],
        (1, [True, True]),
        (None, [False, False]),
    ),
    "lowercase": gives(
        lambda **options: [score("a b c d", "A B C D", metric=metric, **options) for metric in ("bleu", "chrf")],
        (False, [0, 0]),
        (True, [100, 100]),
    ),
    "encoding": gives(
        lambda **options: tts_torch.score(["车"], in_gbk("references", ["车"]), metric="chrf", **options).score,
        ("gbk", 100),
        ("latin-1", 0),
    ),
}

TRAINER = {
    "weights": covered_by("test_the_trainer_and_the_layer_go_on_from_a_step_s_weights"),
    "group": covered_by("test_two_ranks_sum_their_counts_only_when_given_their_group"),
    "normalize": rises(lambda **options: trainer_likelihoods(**options)[0], "root", "tree"),
    "iterations": gives(lambda **options: len(trainer_likelihoods(**options)), (1, 1), (3, 3)),
    "leave_one_out": rises(lambda **options: trainer_likelihoods(**options)[1], True, False),
    "tolerance": gives(lambda **options: len(trainer_likelihoods(leave_one_out=True, **options)), (0, 5), (10, 3)),
    "checkpoint": gives(partial(leaves_a_checkpoint, trainer_likelihoods), (None, False), ("saved", True)),
    "resume": gives(partial(iterations_run_again, trainer_likelihoods), (False, 5), (True, 0)),
    "device": gives(
        or_refusal(lambda **options: len(trainer_likelihoods(**options)), NO_GPU), ("cpu", 5), ("cuda:99", NO_GPU)
    ),
    "backend": gives(trainer_uses_torch, ("numba", False), ("torch", True)),
    "threads": gives(partial(most_threads, trainer_likelihoods), (1, 1), (3, 3)),
}

CASES = {
    Recipe: RECIPE,
    DecodingOptions: DECODING,
    tts_torch.train: TRAIN,
    Model.tune: TUNE,
    tts_torch.score: SCORE,
    EMTrainer: TRAINER,
}


@pytest.mark.parametrize(
    ("option", "check"),
    [
        pytest.param(option, check, id=f"{owner.__name__}-{option}")
        for owner, cases in CASES.items()
        for option, check in cases.items()
    ],
)
def test_the_option_has_its_effect(option, check, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    check(option)


@pytest.mark.parametrize("owner", CASES, ids=lambda owner: owner.__name__)
def test_every_option_has_a_case(owner):
    options = {name for name, one in inspect.signature(owner).parameters.items() if one.default is not one.empty}
    if owner is Recipe:
        options.remove("name")  # It is only a label.
    if owner is tts_torch.train:
        options -= {field.name for field in fields(Recipe)}
    assert CASES[owner].keys() == options
