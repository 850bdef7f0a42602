"""A pretrained model as a judge. Marian, M2M-100 and NLLB are tested only on tiny models with random weights."""

import json
import logging
import pickle
import shutil
from functools import cache

import pytest
import torch
import transformers
from hypothesis import given, settings
from hypothesis import strategies as st

import tts_torch
from tests.system import tiny_models
from tts_torch import TtsError
from tts_torch.apps.demo import toy_corpus
from tts_torch.system.scorers.pretrained import judge as judge_module
from tts_torch.system.scorers.pretrained.judge import Choice, Judge
from tts_torch.system.scorers.pretrained.tries import tries_of
from tts_torch.training.stages import holdout

# What each family should read for English to Chinese: a prompt, and the language codes.
ASKED = {
    "t5": ("translate English to Chinese: {}", None),
    "marian": (">>cmn_Hans<< {}", None),
    "m2m": ("{}", ("en", "zh")),
    "nllb": ("{}", ("eng_Latn", "zho_Hans")),
    **dict.fromkeys(("gpt2", "mistral", "bloom"), ("English: {}\nChinese:", None)),
}


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    root = tmp_path_factory.mktemp("pretrained")
    return cache(lambda family: str(tiny_models.write(family, root / family)))


def judge_of(name, languages=("en", "zh"), prompt="", revision=""):
    return Judge(Choice(name, revision, prompt, languages))


@cache
def library_scorer(name, prompt, codes):
    """Score one candidate at a time by the library's own loss. Gives its log-probability and its subwords."""
    tokenizer, is_causal = transformers.AutoTokenizer.from_pretrained(name), prompt.endswith(":")
    kind = transformers.AutoModelForCausalLM if is_causal else transformers.AutoModelForSeq2SeqLM
    model = kind.from_pretrained(name, dtype=torch.float32).eval()
    if codes:
        tokenizer.src_lang, tokenizer.tgt_lang = codes

    def score(source, candidate):
        if is_causal:
            before, after = [tokenizer.bos_token_id, *tokenizer.encode(prompt.format(source))], f" {candidate}\n"
            after = tokenizer.encode(after)
            inputs = {
                "input_ids": torch.tensor([before + after]),
                "labels": torch.tensor([[-100] * len(before) + after]),
            }
        else:
            inputs = tokenizer(prompt.format(source), text_target=candidate, return_tensors="pt")
        count = int((inputs["labels"] >= 0).sum())
        with torch.no_grad():
            return -model(**inputs).loss.item() * count, count

    return score


def check_values(judge, plain, sources, lists):
    found = judge(sources, lists)
    for source, candidates, values, lengths in zip(sources, lists, found["pretrained"], found["pretrained_length"]):
        expected, counts = zip(*(plain(source, candidate) for candidate in candidates))
        assert values == pytest.approx(expected, rel=2e-5, abs=2e-4) and lengths == list(counts)


WORDS = st.lists(st.sampled_from(["汤姆", "了", "one", "of"]), min_size=1, max_size=7).map(" ".join)


@pytest.mark.parametrize("family", ASKED)
def test_the_values_are_the_library_s_own(tiny, family):
    judge, plain = judge_of(tiny(family)), library_scorer(tiny(family), *ASKED[family])

    @settings(max_examples=6)
    @given(st.lists(st.tuples(WORDS, st.lists(WORDS, min_size=1, max_size=6)), min_size=1, max_size=3))
    def check(cases):
        check_values(judge, plain, *map(list, zip(*cases)))

    check()
    assert judge.network("cpu")._reads_tries == (family != "bloom")


@pytest.mark.extended
@pytest.mark.parametrize("name", ["google-t5/t5-small", "google/flan-t5-small", "distilbert/distilgpt2"])
def test_real_models_give_the_library_s_values_and_prefer_good_french(name):
    try:
        plain = library_scorer(
            name, "English: {}\nFrench:" if "gpt" in name else "translate English to French: {}", None
        )
    except OSError as error:
        pytest.skip(f"{name} cannot be downloaded: {error}")
    judge = judge_of(name, ("en", "fr"))
    lists = [
        ["La maison est grande.", "La maison est grande !", "La grande est maison.", "Maison la est grande."],
        ["Non."],
    ]
    check_values(judge, plain, ["The house is big.", "No."], lists)
    values = judge(["The house is big."], lists[:1])["pretrained"][0]
    assert values[0] > max(values[2:]) and judge.network("cpu")._reads_tries
    assert len(judge.files.revision) == 40 == len(judge_of(name, revision=judge.files.revision).files.revision)
    if "t5" in name:
        with pytest.raises(TtsError, match="does not translate English to Swahili: it lists English to German"):
            judge_of(name, ("en", "sw")).network("cpu")


@given(st.lists(st.lists(st.integers(0, 2), min_size=1, max_size=5).map(tuple), min_size=1), st.integers(6, 20))
def test_a_trie_reads_each_prefix_once_and_guesses_each_subword(candidates, most_nodes):
    start, guessed = (7, 8), {number: [] for number in range(len(candidates))}
    for trie in tries_of(0, start, dict(enumerate(candidates)), most_nodes):
        nodes = range(len(trie.subwords))
        read = [tuple(trie.subwords[above] for above in nodes if above <= node < trie.ends[above]) for node in nodes]
        assert len(set(read)) == len(read) <= most_nodes and trie.depths == [len(prefix) - 1 for prefix in read]
        for number, node, subword in trie.guesses:
            guessed[number].append((*read[node], subword))
    assert list(guessed.values()) == [[start + one[: end + 1] for end in range(len(one))] for one in candidates]


def test_a_sentence_that_is_too_long_for_the_network_keeps_its_order(tiny):
    found = judge_of(tiny("gpt2"))(["one", "two"], [["one " * 60, "of"], ["of"]])
    assert found["pretrained"][0] == found["pretrained_length"][0] == [0, 0] and found["pretrained"][1][0] < 0


@pytest.mark.parametrize(
    ("family", "languages", "cause"),
    [
        ("marian", ("de", "fr"), "does not translate German to French: it is for en to mul"),
        ("marian", ("en", "sw"), "no code for Swahili"),
        ("m2m", ("en", "eo"), "no code for Esperanto"),
        ("nllb", ("kw", "en"), "no code for Cornish"),
        ("t5", None, "must be told the languages"),
        ("t5", ("und", "zh"), "must be told the languages"),
    ],
)
def test_a_pair_that_the_model_lacks_is_refused(tiny, family, languages, cause):
    with pytest.raises(TtsError, match=cause):
        judge_of(tiny(family), languages).network("cpu")


@pytest.mark.parametrize(
    ("language", "code"), [("sw", "swh_Latn"), ("pt-BR", "por_Latn"), ("zh-TW", "zho_Hant"), ("ar", "arb_Arab")]
)
def test_a_language_finds_its_code(tiny, language, code):
    ((first, *_),) = judge_of(tiny("nllb"), ("en", language)).prompter.case("one", ["of"]).candidates
    assert transformers.AutoTokenizer.from_pretrained(tiny("nllb")).convert_ids_to_tokens(first) == code


def test_a_prompt_takes_the_place_of_the_languages(tiny):
    for family, prompt, asked in [
        ("t5", "French:", ("French: {}", None)),
        ("gpt2", "It is {source} of:", ("It is {} of:", None)),
        ("nllb", "fra_Latn,swh_Latn", ("{}", ("fra_Latn", "swh_Latn"))),
    ]:
        check_values(
            judge_of(tiny(family), None, prompt), library_scorer(tiny(family), *asked), ["one"], [["of", "two"]]
        )
    with pytest.raises(TtsError, match="is two of its language codes, such as"):
        judge_of(tiny("nllb"), None, "English").network("cpu")


def test_a_repository_s_code_is_never_run(tiny, tmp_path):
    folder = shutil.copytree(tiny("gpt2"), tmp_path / "custom")
    (folder / "custom.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')\n")
    config = json.loads((folder / "config.json").read_text())
    (folder / "config.json").write_text(
        json.dumps(config | {"model_type": "custom", "auto_map": {"AutoConfig": "custom.C"}})
    )
    with pytest.raises(TtsError, match="needs code from its repository, which is never run"):
        judge_of(str(folder)).network("cpu")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("lost", "cause"), [("tokenizer*", "tokeniser|cannot open"), ("model.*", "cannot open"), ("*", "cannot open")]
)
def test_a_folder_that_lacks_a_part_is_refused(tiny, tmp_path, lost, cause):
    folder = shutil.copytree(tiny("gpt2"), tmp_path / "broken")
    for file in folder.glob(lost):
        file.unlink()
    with pytest.raises(TtsError, match=cause):
        judge_of(str(folder)).network("cpu")


# Models that have a judge.

LINES = ["Tom bought the <b>car</b> for Mary.", "Mary saw 3 cats. Tom saw the dog.", ""]


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    from tts_torch.apps.cli.main import main

    folder = tmp_path_factory.mktemp("raw")
    assert main(["demo", "--write-corpus", str(folder)]) == 0
    pairs = [line.split("\t") for line in (folder / "pairs.tsv").read_text("utf-8").splitlines()[1:]]
    for split, rows in (("train", pairs[:-30]), ("dev", pairs[-30:])):
        for language, texts in zip(("en", "zh"), zip(*rows)):
            (folder / f"{split}.{language}").write_text("".join(text + "\n" for text in texts), "utf-8")
    tts_torch.train(
        source=folder / "train.en",
        target=folder / "train.zh",
        languages="en,zh",
        parser="none",
        tune=False,
        out=folder / "model",
    )
    return folder


@pytest.fixture
def reading(monkeypatch):
    """What the judges were given: a source and its candidates for each sentence."""
    seen, call = [], Judge.__call__
    monkeypatch.setattr(Judge, "__call__", lambda self, *texts: seen.extend(zip(*texts[:2])) or call(self, *texts))
    return seen


@pytest.fixture(scope="module")
def judged(raw, tiny):
    """A model whose judge has random weights, and enough say to change its translations."""
    model = tts_torch.load(raw / "model", "cpu")
    model.tune(raw / "dev.en", raw / "dev.zh", rounds=1, pretrained=shutil.copytree(tiny("t5"), raw / "judge"))
    model.weights = {"pretrained": 5.0, "pretrained_length": 1.0}
    model.save(raw / "judged")
    return raw / "judged"


def test_the_judge_reads_finished_text_and_its_values_are_features(backend, judged, tiny, reading):
    model, plain = (
        tts_torch.load(judged, backend.device, backend=backend.name),
        library_scorer(tiny("t5"), *ASKED["t5"]),
    )
    first, *_ = lists = model.nbest(LINES, 16)
    assert [source for source, _ in reading] == [LINES[0], "Mary saw 3 cats.", "Tom saw the dog."]
    assert set(reading[0][1]) == {one.text for one in first} and all("3" in text for text in reading[1][1])
    for one in first:
        assert (one.features["pretrained"], one.features["pretrained_length"]) == pytest.approx(
            plain(LINES[0], one.text), rel=1e-4
        )
        assert one.score == pytest.approx(sum(value * model.weights[name] for name, value in one.features.items()))
    assert [one.text for one in model.translate(LINES)] != [
        one.text for one in model.translate(LINES, without_pretrained=True)
    ]
    assert lists[2][0].text == ""


def test_a_glossary_s_term_is_in_what_the_judge_reads(judged, reading):
    (found,) = tts_torch.load(judged).translate(["Tom bought the red car."], glossary={"red car": "Rot Auto"})
    assert (
        "Rot Auto" in found.text and all("Rot Auto" in text for text in reading[0][1]) and found.text in reading[0][1]
    )


def test_without_the_judge_a_model_is_the_one_that_never_had_it(raw, judged, reading):
    plain, model = tts_torch.load(raw / "model"), tts_torch.load(judged)
    plain.tune(raw / "dev.en", raw / "dev.zh", rounds=1)
    assert model.nbest(LINES, 5, without_pretrained=True) == plain.nbest(LINES, 5) and not reading
    model.tune(raw / "dev.en", raw / "dev.zh", rounds=1, pretrained="")
    assert not model.recipe["pretrained"] and "pretrained" not in model.weights and not reading


def test_a_model_remembers_its_judge_and_says_when_it_is_changed_or_gone(cli, judged, tiny, tmp_path, monkeypatch):
    model, folder = tts_torch.load(judged), shutil.copytree(judged, tmp_path / "model")
    assert pickle.loads(pickle.dumps(model)).translate(LINES) == model.translate(LINES)
    assert model.recipe["pretrained_revision"] in cli("info", judged).out
    manifest = (folder / "model.json").read_text()
    (folder / "model.json").write_text(manifest.replace(model.recipe["pretrained"], tiny("marian")))
    assert "have changed since they were chosen" in cli("translate", folder, stdin=LINES[0]).err
    (folder / "model.json").write_text(manifest.replace(model.recipe["pretrained"], str(tmp_path / "gone")))
    cli("translate", folder, stdin=LINES[0], fails="no such folder; --without-pretrained translates without it")
    monkeypatch.setattr(judge_module, "find_spec", lambda package: None)
    cli("translate", judged, stdin=LINES[0], fails="needs the package transformers: install the extra hf")
    assert "<b>" in cli("translate", folder, "--without-pretrained", stdin=LINES[0]).out


def test_training_tunes_the_judge_on_the_text_of_held_out_pairs(cli, raw, tiny, tmp_path, monkeypatch, reading):
    monkeypatch.setattr(holdout, "LEAST_SOURCES", 100)
    inputs = "--source", raw / "train.en", "--target", raw / "train.zh", "--languages", "en,zh", "--parser", "none"
    options = (
        "--tune-rounds",
        1,
        "--pretrained",
        tiny("t5"),
        "--pretrained-prompt",
        "of {source}",
        "--out",
        tmp_path / "model",
    )
    cli("train", *inputs, *options)
    assert reading and {source for source, _ in reading} <= set((raw / "train.en").read_text("utf-8").splitlines())
    assert not any(" " in text for _, texts in reading for text in texts)
    model = tts_torch.load(tmp_path / "model")
    assert model.weights["pretrained"] != judge_module.WEIGHTS["pretrained"]
    (found,) = model.translate(LINES[:1])
    assert found.features["pretrained"] == pytest.approx(
        library_scorer(tiny("t5"), "of {}", None)(LINES[0], found.text)[0], rel=1e-4
    )


def test_tuning_can_change_the_judge_s_prompt_or_revision(cli, raw, judged, tmp_path):
    job = (
        "tune",
        judged,
        "--source",
        raw / "dev.en",
        "--target",
        raw / "dev.zh",
        "--rounds",
        1,
        "--out",
        tmp_path / "new",
    )
    assert "have changed" in cli(*job, "--pretrained-prompt", "two", "--pretrained-revision", "other").err
    old, new = (tts_torch.load(folder).recipe for folder in (judged, tmp_path / "new"))
    assert new == old | {"pretrained_prompt": "two"}


def test_a_judge_that_cannot_serve_is_refused_before_any_work(cli, toy_files, tiny, tmp_path):
    job = "train", *toy_files, "--out", tmp_path / "model"
    cli(*job, "--pretrained", tmp_path / "none", fails="there is no such folder")
    cli(
        *job,
        "--pretrained",
        tiny("t5"),
        fails="must be told the languages, which are not known: give --pretrained-prompt",
    )
    cli(*job, "--pretrained-revision", "main", fails="--pretrained-revision needs --pretrained")


def test_the_judge_and_the_networks_can_be_combined(tiny, caplog):
    options = {"recipe": "neural", "neural_epochs": 1, "tune": False, "pretrained": tiny("gpt2"), "device": "cpu"}
    (found,) = tts_torch.train(*toy_corpus("dev"), **options).translate(toy_corpus("dev").trees[:1])
    assert found.features["pretrained"] < 0 and any(
        name.startswith("neural") and value < 0 for name, value in found.features.items()
    )


def test_a_judge_that_cannot_spell_the_language_says_so(tiny, caplog):
    with caplog.at_level(logging.WARNING, "tts_torch"):
        judge_of(tiny("t5"))(["one"] * 20, [["ሰላም ለዓለም ሰላም ለዓለም"]] * 20)
    assert "may lack their language" in caplog.text
