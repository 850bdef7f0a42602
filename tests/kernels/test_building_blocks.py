import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tts_kernels.hashing import cuckoo_table, find
from tts_kernels.numba_backend.select import ROW, sort_best, take_best
from tts_kernels.ragged import Ragged, RowSet

scores = st.integers(-3, 3) | st.integers(-(2**36), 2**36) | st.integers(-300, 300)


@settings(max_examples=200)
@given(st.lists(st.lists(scores, min_size=1), min_size=1), st.integers(1, 200), st.sampled_from([0, 2, 400, 2**60]))
def test_take_best_equals_sorting(lists, limit, margin):
    lists = [sorted(values, reverse=True) for values in lists]
    ends = np.cumsum([len(values) for values in lists])
    rows = np.zeros(len(lists), ROW)
    rows["first"], rows["end"] = ends - [len(values) for values in lists], ends
    take_best(rows, np.concatenate(lists), limit, margin, np.empty(256, np.int32))
    ranked = sorted((-value, row) for row, values in enumerate(lists) for value in values)
    expected = [row for loss, row in ranked[:limit] if loss - ranked[0][0] <= margin]
    assert (rows["taken"] - rows["first"]).tolist() == np.bincount(expected, minlength=len(rows)).tolist()


@settings(max_examples=200)
@given(st.lists(scores, min_size=1), st.integers(1, 12), st.randoms())
def test_sort_best_equals_sorting(values, limit, chance):
    members, best = range(len(values)), np.empty(len(values) + 1, np.uint32)
    precedence = np.array(chance.sample(members, len(members)), np.uint32)
    count = sort_best(np.array(values), precedence, limit, np.empty(4096, np.int32), best)
    assert best[:count].tolist() == sorted(members, key=lambda member: (-values[member], precedence[member]))[:limit]


@given(st.sets(st.integers(0, 2**62) | st.integers(0, 50)), st.lists(st.integers(0, 60)))
def test_a_cuckoo_table_is_a_dictionary(keys, probes):
    slot_keys, slot_values = cuckoo_table(np.array(list(keys), np.int64), -np.array(list(keys), np.int64))
    for key in [*keys, *probes]:
        slot = find(slot_keys, key)
        assert (slot_values[slot] if slot >= 0 else None) == (-key if key in keys else None)


def test_a_cuckoo_table_of_a_grid_of_keys_stays_small():
    keys = (np.arange(3000)[:, None] << 32 | np.arange(150)).ravel()
    keys = keys[np.random.default_rng(0).random(len(keys)) < 0.6]
    assert len(cuckoo_table(keys, keys)[0]) < 2.2 * len(keys)


@given(st.lists(st.lists(st.lists(st.integers(-2, 2), max_size=3))))
def test_a_row_set_numbers_rows_by_first_appearance(chunks):
    known, ids = RowSet(), {}
    for rows in chunks:
        assert known.add(Ragged.of(rows)).tolist() == [ids.setdefault(tuple(row), len(ids)) for row in rows]
    assert [tuple(known.ragged.row(index)) for index in range(len(ids))] == list(ids)
