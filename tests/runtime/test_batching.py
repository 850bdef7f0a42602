import pytest

from tts_torch.runtime.batching import within_budget


@pytest.mark.parametrize(("count", "workers"), [(400, 2), (1000, 2), (1000, 4), (30_000, 2), (30_000, 16)])
def test_several_workers_get_like_shares_of_a_job(count, workers):
    batches = list(within_budget(range(count), lambda item: 1, count, 1024, workers=workers))
    assert [item for batch in batches for item in batch] == list(range(count))
    loads = [0] * workers
    for batch in batches:
        loads[loads.index(min(loads))] += len(batch)
    assert max(loads) <= 1.25 * count / workers
    assert len(batches) <= 10 * workers + count // 1024


def test_one_worker_gets_batches_that_only_the_budget_and_the_size_end():
    assert list(map(len, within_budget(range(400), lambda item: 1, 1000, 300))) == [300, 100]
    assert list(map(len, within_budget(range(400), lambda item: 2, 300, None))) == [150, 150, 100]
