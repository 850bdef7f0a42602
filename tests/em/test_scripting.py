"""What a script may get wrong, or write in another way."""

import numpy as np
import pytest
import torch

from tests.em.mislinked import CORPUS, TARGETS, TREES
from tts_torch import EMTrainer, PairBatch, Templates, TtsError
from tts_torch.options import make_recipe


@pytest.fixture(scope="module")
def job():
    templates = Templates.extract(*CORPUS)
    return templates, templates.compile(TREES, TARGETS)


@pytest.mark.parametrize("keyword", ["normalize", "em_normalize"])
def test_extraction_normalises_as_it_is_told(keyword):
    def weight(**options):
        templates = Templates.extract(*CORPUS, extras=False, **options)
        return dict(zip(templates, templates.weights.tolist()))['U ( "b" ) ||| "B"']

    assert (weight(), weight(**{keyword: "tree"})) == (pytest.approx(2 / 14), 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phrases": 3}, "no use for phrases=: give it to tts_torch.train"),
        ({"per_pattern": 1}, "no use for per_pattern="),
        ({"em_leave_one_out": True}, "give it to EMTrainer, as leave_one_out="),
        ({"normalize": "cfg", "em_normalize": "tree"}, "give one of them"),
        ({"em_prior": "lexical", "extras": False}, "needs extras=True"),
        ({"compse": 2}, "unknown option 'compse': did you mean compose?"),
    ],
)
def test_an_option_that_extraction_would_ignore_is_refused(options, message):
    with pytest.raises(TtsError, match=message):
        Templates.extract(*CORPUS, **options)


def test_options_may_be_numpy_values():
    given = {"compose": np.int64(2), "prune": np.float32(0.5), "theta": np.int32(3), "deletions": np.True_}
    given |= {"normalize": np.str_("root"), "features": np.array(["direct", "words"]), "stem": torch.tensor(4)}
    plain = {"compose": 2, "prune": 0.5, "theta": 3.0, "deletions": True, "normalize": "root", "stem": 4}
    assert repr(make_recipe("ghkm", given)) == repr(make_recipe("ghkm", plain | {"features": "direct,words"}))
    for name, bad in (("compose", np.float64(2.5)), ("prune", np.nan), ("features", [["direct"]])):
        with pytest.raises(TtsError, match=f"the option {name} takes"):
            make_recipe("ghkm", {name: bad})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"iterations": -1}, "iterations takes a number that is not negative"),
        ({"iterations": 2.5}, "iterations takes a whole number"),
        ({"iterations": "5"}, "iterations takes a whole number"),
        ({"tolerance": float("nan")}, "tolerance takes a number"),
        ({"normalize": "ROOT"}, "unknown normalisation"),
        ({"iteration": 2}, "did you mean iterations?"),
    ],
)
def test_the_trainer_refuses_bad_options(job, options, message):
    with pytest.raises(TtsError, match=message):
        EMTrainer(*job, **options)


def test_the_trainer_takes_numpy_numbers_and_refuses_other_arguments(job):
    assert len(list(EMTrainer(*job, iterations=np.int64(2), threads=np.int32(1), device="cpu"))) == 2
    for arguments, message in ((job[::-1], "takes Templates, and then"), ((job[0], job[1][:0]), "no pairs")):
        with pytest.raises(TtsError, match=message):
            EMTrainer(*arguments)


def test_weights_may_be_arrays_or_lists(job, tmp_path):
    templates, pairs = job
    logs = templates.weights.log()
    for convert in (torch.Tensor.numpy, torch.Tensor.tolist):
        assert torch.equal(pairs.log_likelihood(convert(logs)), pairs.log_likelihood(logs))
        assert torch.equal(templates.log_softmax(convert(logs)), templates.log_softmax(logs))
        templates.write(tmp_path / "rules", convert(templates.weights))
        torch.testing.assert_close(Templates.read(tmp_path / "rules", "prob").weights, templates.weights)
    whole = torch.zeros(len(templates), dtype=torch.int64)
    assert torch.equal(pairs.log_likelihood(whole), pairs.log_likelihood(whole.double()))


def test_bad_weights_are_refused(job, tmp_path):
    templates, pairs = job
    for call in (templates.log_softmax, pairs.log_likelihood, lambda bad: templates.write(tmp_path / "rules", bad)):
        with pytest.raises(TtsError, match=rf"needs the shape \({len(templates)},\), not \(3,\)"):
            call(torch.zeros(3))
        for bad in (None, "weights", [[1], [1, 2]]):
            with pytest.raises(TtsError, match="takes a tensor or an array of numbers"):
                call(bad)
    for bad, message in ((templates.weights.log(), r"give their exp\(\)"), (templates.weights * torch.nan, "is nan")):
        with pytest.raises(TtsError, match=message):
            templates.write(tmp_path / "rules", bad)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("part", [slice(2, 9), slice(None, None, -3), slice(-1, None), slice(5, 5)])
def test_slices(job, part):
    templates, pairs = job
    logs = templates.weights.log()
    assert templates[part] == list(templates)[part]
    assert pairs[part].log_likelihood(logs).tolist() == pairs.log_likelihood(logs).tolist()[part]


def test_bad_indices(job):
    for items in job:
        assert len([*items]) == len(items) and items[np.int64(-1)] is not None
        with pytest.raises(IndexError, match="out of range"):
            items[len(items)]
        with pytest.raises(TtsError, match="a whole number or a slice"):
            items["0"]
    with pytest.raises(TtsError, match="one or more"):
        PairBatch.collate([])


def test_messages_name_keywords(job, tmp_path):
    (tmp_path / "target").write_bytes("汤姆 买 了 这 辆 车\n".encode("gbk") * len(TREES))
    for call in (job[0].compile, Templates.extract):
        with pytest.raises(TtsError, match="encoding=") as error:
            call(TREES, tmp_path / "target")
        assert "--" not in str(error.value).replace(str(tmp_path), "")
