"""In a torch script: its dtypes, its transforms, its threads, its files and its process group."""

import logging
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from tests.em.mislinked import CORPUS, TARGETS, TREES
from tts_torch import EMTrainer, PairBatch, Templates, TtsError
from tts_torch.apps.demo import toy_corpus
from tts_torch.runtime.parallel import thread_count
from tts_torch.training import em_templates


@pytest.fixture(scope="module")
def job():
    trees, target, align = toy_corpus("dev")
    templates = Templates.extract(trees, target, align, em_prior="lexical")
    return templates, templates.compile(trees[:12], target[:12])


def loss(job, logits):
    return job[1].log_likelihood(job[0].log_softmax(logits)).sum()


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16, torch.float32])
def test_sums_are_as_exact_as_the_dtype_can_hold(dtype):
    """One weight dwarfs thousands, which a running sum in the same dtype would drop."""
    templates, small = (
        Templates.read([f'A ( "a" ) ||| "{word}" ||| ' for word in range(4000)]),
        torch.finfo(dtype).eps / 4,
    )
    logits = torch.tensor([1.0] + [small] * 3999).log().to(dtype).requires_grad_()
    ours, exact = templates.log_softmax(logits), logits.double().log_softmax(0)
    torch.testing.assert_close(ours, exact.to(dtype))
    torch.testing.assert_close(*(torch.autograd.grad(logs.sum(), logits)[0] for logs in (ours, exact)))


def test_under_autocast_the_results_are_float32(job):
    templates, pairs = job
    torch.manual_seed(0)
    layer = torch.nn.Linear(1, len(templates))
    with torch.autocast("cpu", torch.bfloat16):
        logits = layer(torch.ones(1))
        logs, scores = templates.log_softmax(logits), logits[pairs.uses.template]
        ours = templates.posterior(pairs, scores=scores)
        total = pairs.log_likelihood(logs).sum()
    assert logits.dtype == torch.bfloat16
    torch.testing.assert_close(logs, templates.log_softmax(logits.float()))
    torch.testing.assert_close(ours.marginals, templates.posterior(pairs, scores=scores.float()).marginals)
    torch.testing.assert_close(*(torch.autograd.grad(one, logits)[0] for one in (total, loss(job, logits.double()))))
    assert pairs.log_likelihood(scores=scores).dtype == torch.bfloat16


@pytest.mark.parametrize("bad", [torch.nan, torch.inf])
def test_nan_and_infinity_are_refused(job, bad):
    templates, pairs = job
    logits, scores = torch.zeros(len(templates)), torch.zeros(len(pairs.uses))
    logits[5] = scores[7] = bad
    for call, message in (
        (lambda: loss(job, logits), r"log_weights\[\d+\] is nan"),
        (lambda: pairs.log_likelihood(logits), rf"log_weights\[5\] is {bad}"),
        (lambda: templates.posterior(pairs, scores=scores), rf"scores\[7\] is {bad}"),
        (lambda: EMTrainer(*job, weights=logits), rf"weights\[5\] is {bad}"),
        (lambda: pairs.log_likelihood(logits.cfloat()), "takes real numbers"),
    ):
        with pytest.raises(TtsError, match=message):
            call()


def test_a_second_derivative_is_refused(job):
    logits = job[0].weights.log().requires_grad_()
    (gradient,) = torch.autograd.grad(loss(job, logits), logits, create_graph=True)
    for call in (
        lambda: torch.autograd.grad(gradient.square().sum(), logits),
        lambda: torch.autograd.functional.hvp(lambda at: loss(job, at), logits, logits),
        lambda: torch.func.grad(lambda at: torch.func.grad(loss, 1)(job, at).square().sum())(logits),
    ):
        with pytest.raises(TtsError, match="no second derivative"):
            call()


@pytest.mark.filterwarnings("ignore:`torch.jit.script`")
def test_forward_mode_and_vmap_are_refused(job):
    logs = job[0].weights.log()
    with pytest.raises(NotImplementedError, match="forward mode"):
        torch.func.jvp(job[1].log_likelihood, (logs,), (logs,))
    with pytest.raises(RuntimeError, match="vmap"):
        torch.vmap(job[1].log_likelihood)(logs[None])


def test_torch_func_gives_autograd_s_derivatives(backend, job):
    templates, pairs = job

    def likelihoods(logits):
        batch, logs = pairs[torch.tensor([3, 1])].to(backend.device), templates.log_softmax(logits)
        return batch.log_likelihood(logs, scores=logits[batch.uses.template].sin(), backend=backend.name)

    logits = templates.weights.log().to(backend.device)
    expected = torch.autograd.functional.jacobian(likelihoods, logits)
    torch.testing.assert_close(torch.func.grad(lambda at: likelihoods(at).sum())(logits), expected.sum(0))
    torch.testing.assert_close(torch.func.jacrev(likelihoods)(logits), expected)


def test_pairs_that_were_evaluated_can_be_trained_on_and_the_result_changed_in_place(job):
    pairs, logs = job[1][:3], job[0].weights.log().requires_grad_()
    with torch.inference_mode():
        uses = pairs.uses
    likelihood = pairs.log_likelihood(scores=logs[uses.template])
    likelihood[1:] = 0
    likelihood.sum().backward()
    torch.testing.assert_close(logs.grad, torch.autograd.grad(pairs[0].log_likelihood(logs), logs)[0])


@pytest.mark.parametrize("form", [torch.tensor, list, lambda rows: torch.tensor(rows).numpy()])
def test_an_index_may_be_many_numbers_or_a_mask(job, form):
    templates, pairs = job
    logs = templates.weights.log()
    for rows in ([7, 0, -1, 7], [4], [row % 5 == 0 for row in range(12)]):
        assert torch.equal(pairs[form(rows)].log_likelihood(logs), pairs.log_likelihood(logs)[rows])
    assert templates[form([2, 0])] == [templates[2], templates[torch.tensor(0)]]
    for rows, error in (([0, 12], IndexError), ([True], IndexError), ([0.5], TtsError), ([[0]], TtsError)):
        with pytest.raises(error):
            pairs[form(rows)]


@pytest.mark.parametrize(("torch_threads", "told", "expected"), [(1, None, 1), (3, None, 3), (1, 2, 2)])
def test_threads_follow_torch_unless_they_are_given(job, monkeypatch, torch_threads, told, expected):
    (templates, pairs), seen = job, []
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(torch, "get_num_threads", lambda: torch_threads)
    for module in ("buckets", "pairs"):
        monkeypatch.setattr(f"tts_torch.em.{module}.ordered_map", lambda *job: seen.append(job[2]) or map(*job[:2]))
    pairs.log_likelihood(templates.weights, threads=told)
    templates.compile(TREES, TARGETS, threads=told)
    list(EMTrainer(*job, iterations=1, device="cpu", threads=told))
    assert seen == [expected] * 3 and thread_count(None) == 8


def test_extraction_takes_a_seed_threads_and_memory(monkeypatch):
    trees, target = (side * 2 for side in (TREES, ["B D E F"] * len(TREES)))
    seen, open_job = [], em_templates.open_job

    def watched(execution, **options):
        seen.append((execution.threads, options["memory"]))
        return open_job(execution, **options)

    monkeypatch.setattr(em_templates, "open_job", watched)
    first, again, other = (
        Templates.extract(trees, target, extras=False, **options)[:]
        for options in ({}, {"threads": 2, "memory": "1G"}, {"seed": 1})
    )
    assert first == again != other and seen[:2] == [(1, None), (2, "1G")]


WIDE = ["(S (N Tom) (V sees) (N Mary) (P .))", "(S (N Mary) (V sees) (N Tom) (P .))"], ["t s m .", "m s t ."]
WIDE_LINKS = ["0-0 1-1 2-2 3-3"] * 2


@pytest.mark.parametrize("side", ["none", "left", "right", "both"])
def test_a_rule_table_is_read_with_the_binarisation_that_it_was_made_with(tmp_path, caplog, side):
    made = Templates.extract(*WIDE, WIDE_LINKS, binarize=side)
    made.write(tmp_path / "rules", made.weights)
    read = Templates.read(tmp_path / "rules", "prob")
    before, after = (one.compile(*WIDE).log_likelihood(one.weights.log()) for one in (made, read))
    torch.testing.assert_close(after, before)
    assert before.isfinite().all() and not [one for one in caplog.records if one.levelno >= logging.WARNING]


def test_a_rule_table_that_is_for_other_trees_gives_a_warning(tmp_path, caplog):
    made = Templates.extract(*WIDE, WIDE_LINKS, binarize="left", case="lower")
    made.write(tmp_path / "rules", made.weights)
    Templates.read(tmp_path / "rules", binarize="right").compile(*WIDE)
    assert 'its patterns are for binarize="left"' in caplog.text and "only in lower case, such as 'Tom'" in caplog.text


def test_templates_and_pairs_are_the_same_after_saving(job, tmp_path):
    made = Templates.extract(*WIDE, WIDE_LINKS, binarize="left", case="lower", em_prior="lexical")
    for number, (templates, pairs) in enumerate([job, (made, made.compile(*WIDE))]):
        templates.save(tmp_path / "templates", force=number > 0)
        pairs.save(tmp_path / "pairs", force=number > 0)
        opened = Templates.load(tmp_path / "templates"), PairBatch.load(tmp_path / "pairs")
        assert opened[0][:] == templates[:] and torch.equal(opened[1].source, pairs.source)
        ours, expected = (list(EMTrainer(*one, iterations=2, device="cpu"))[-1] for one in (opened, (templates, pairs)))
        assert torch.equal(ours.weights, expected.weights)
        logs = ours.weights.log()
        assert torch.equal(opened[0].posterior(opened[1], logs).links, templates.posterior(pairs, logs).links)
    assert torch.equal(opened[0].compile(*WIDE).log_likelihood(logs), pairs.log_likelihood(logs))
    assert {file.suffix for file in tmp_path.glob("*/*")} == {".json", ".safetensors"}


def test_a_folder_that_is_taken_damaged_or_of_another_kind_is_refused(job, tmp_path):
    for saved, other in (job, job[::-1]):
        folder = tmp_path / type(saved).__name__
        saved.save(folder)
        with pytest.raises(TtsError, match="give force=True"):
            saved.save(folder)
        with pytest.raises(TtsError, match="is not a"):
            other.load(folder)
        (arrays,) = folder.glob("*.safetensors")
        arrays.write_bytes(arrays.read_bytes()[:-1])
        with pytest.raises(TtsError, match="truncated or corrupt"):
            saved.load(folder)


def test_extras_cover_held_out_pairs_and_leave_the_first_templates_as_they_were():
    templates, held_out = Templates.extract(*CORPUS, em_prior="lexical"), (["(A (T new) (U b))"], ["B NEW"])
    size, wider = len(templates.ids().target_vocabulary), templates.with_extras(*held_out)
    assert wider[: len(templates)] == templates[:] and len(templates.ids().target_vocabulary) == size
    assert (wider._start.prior[: len(templates)] == templates._start.prior).all()
    covered = [one.compile(*held_out).log_likelihood(one.weights.log()).isfinite().item() for one in (templates, wider)]
    assert covered == [False, True]


@pytest.mark.parametrize("prior", ["flat", "lexical"])
def test_the_trainer_and_the_layer_go_on_from_a_step_s_weights(backend, prior):
    templates, running = Templates.extract(*CORPUS, em_prior=prior), {"device": backend.device, "backend": backend.name}
    pairs = templates.compile(TREES, TARGETS)
    first, second = EMTrainer(templates, pairs, iterations=2, **running)
    (ours,) = EMTrainer(templates, pairs, weights=first.weights.requires_grad_(), iterations=1, **running)
    torch.testing.assert_close(ours.counts, second.counts, rtol=1e-9, atol=0)
    assert ours.log_likelihood == pytest.approx(second.log_likelihood) != first.log_likelihood
    logs = (first.weights.detach().cpu() * templates.prior).log().requires_grad_()
    pairs.log_likelihood(logs).sum().backward()
    torch.testing.assert_close(logs.grad, second.counts.cpu(), rtol=1e-9, atol=0)


def test_a_group_must_be_a_process_group(job):
    with pytest.raises(TtsError, match="process group that this rank is in"):
        EMTrainer(*job, group="world")


def test_two_ranks_sum_their_counts_only_when_given_their_group(job, tmp_path):
    job[0].save(tmp_path / "templates")
    job[1].save(tmp_path / "pairs")
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--standalone", "--local-addr", "127.0.0.1"]
    command = [*torchrun, "--nproc-per-node", "2", Path(__file__).with_name("two_ranks.py"), tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == 0 and done.stdout.count("all agreed") == 2, done.stderr[-3000:]
