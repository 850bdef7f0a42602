import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from tts_kernels.packing import numbered, pack, pack_ragged
from tts_kernels.ragged import Ragged

SHAPES = st.tuples(st.integers(0, 60)) | st.tuples(st.integers(0, 60), st.integers(0, 5))


@settings(max_examples=200)
@given(arrays.arrays(st.sampled_from([np.int32, np.int64, np.float32, np.float64]), SHAPES), st.data())
def test_any_row_comes_back_bit_for_bit(array, data):
    packed, rows = pack(array), data.draw(st.lists(st.sampled_from(range(len(array)))) if len(array) else st.just([]))
    for ours, theirs in (packed.unpacked(), array), (packed.take(np.array(rows, int)), array[rows]):
        assert (ours.dtype, ours.shape, ours.tobytes()) == (theirs.dtype, theirs.shape, theirs.tobytes())


def test_a_column_takes_the_bits_that_it_needs():
    random, count = np.random.default_rng(0), 100_000
    columns = np.ones(count), random.normal(size=200)[random.integers(200, size=count)], random.normal(size=count)
    for array, bits in (np.stack(columns, 1).astype(np.float32), 0 + 8 + 32), (random.integers(5000, 6000, count), 10):
        packed = pack(array)
        assert np.array_equal(packed.unpacked(), array)
        assert packed.bits.nbytes == count * bits // 8 + 8


@given(st.lists(st.lists(st.integers(-5, 2**20), max_size=5), min_size=1), st.data())
def test_packed_rows_of_any_length(rows, data):
    packed, wanted = pack_ragged(Ragged.of(rows)), data.draw(st.lists(st.sampled_from(range(len(rows)))))
    taken = packed.take(np.array(wanted, np.int32))
    assert (
        [taken.row(at) for at in range(taken.rows)] == [packed.row(at) for at in wanted] == [rows[at] for at in wanted]
    )


@given(st.integers(0, 20_000), st.integers(1, 2**31))
def test_values_are_numbered_by_first_appearance(count, reach):
    values, ids = np.random.default_rng(count).integers(-reach, reach, count).astype(np.int32), {}
    distinct, places = numbered(values, count)
    assert places.tolist() == [ids.setdefault(value, len(ids)) for value in values.tolist()]
    assert distinct.tolist() == list(ids)
