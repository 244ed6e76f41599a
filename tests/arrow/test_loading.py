import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from kmpp_spark import DataError
from kmpp_spark.arrow import serialization
from kmpp_spark.arrow.decoding import Layout, decode
from kmpp_spark.arrow.loading import Loading, Report
from kmpp_spark.core.fitting.survey import Surveying
from kmpp_spark.core.passes.protocol import Together
from kmpp_spark.core.rows import BLOCK_BYTES, Block
from kmpp_spark.core.validation import Faults, Rules
from tests.data import in_memory

RULES = Rules("skip", spherical=False)
VECTOR = Layout("vector", ("v",))


def vectors(*rows):
    kinds = (pa.int32(), pa.list_(pa.int32()), pa.list_(pa.float64()))
    return [pa.array(part, kind) for part, kind in zip(zip(*rows, strict=True), kinds, strict=True)]


def test_a_sliced_list_column_gives_its_own_rows():
    column = pa.array([[9.0], [1, 2], None, [3, 4], [5]], pa.list_(pa.float32()))[1:]
    faults = Faults()
    ((positions, block),) = decode([column], Layout("array", ("x",)), RULES, faults, width=2)
    assert (positions.tolist(), block.rows.tolist()) == ([0, 2], [[1, 2], [3, 4]])
    assert block.rows.dtype == np.float32
    assert faults.rows == 2


def test_mixed_vectors_keep_their_order_and_stay_sparse():
    columns = vectors((50, [3], [1]), (None, None, [0] * 49 + [2]), (50, [], []))
    ((_, block),) = decode(columns, VECTOR, RULES, Faults())
    assert sparse.issparse(block.rows)
    assert block.rows.toarray()[:, [3, 49]].tolist() == [[1, 0], [0, 2], [0, 0]]


@pytest.mark.parametrize("bad", [(5, [5], [1]), (5, [-1], [1]), (5, [0, 1], [1])])
def test_a_malformed_sparse_vector_is_a_bad_row(bad):
    faults = Faults()
    ((positions, _),) = decode(vectors(bad, (5, [0], [1])), VECTOR, RULES, faults)
    assert positions.tolist() == [1]
    assert "do not fit" in faults.describe()


def test_an_error_names_each_column_and_its_count():
    columns, faults = [pa.array([1, None, None]), pa.array([np.inf, 1, 1])], Faults()
    assert decode(columns, Layout("scalars", ("a", "b")), RULES, faults) == []
    with pytest.raises(
        DataError, match=r"'a' has a missing value .* 2 rows; .*'b' .*infinite.* 1 row"
    ):
        raise faults.error()


@given(seed=st.integers(0, 99), is_sparse=st.booleans(), offset=st.sampled_from([0, 1e9]))
def test_moments_are_numpys(seed, is_sparse, offset):
    random = np.random.default_rng(seed)
    rows, weights = random.random((40, 3)) * (random.random((40, 3)) < 0.7), random.random(40)
    rows[:, 0] += offset
    rows[5, 1] = np.nan
    data = in_memory(sparse.csr_array(rows) if is_sparse else rows, weights, (3, 20))
    moments, known = data.run(Surveying(with_moments=True)).moments, np.ma.masked_invalid(rows)
    means = np.ma.average(known, 0, weights)
    np.testing.assert_allclose(moments.means, means)
    deviations = weights @ ((known - means) ** 2).filled(0)
    np.testing.assert_allclose(moments.squared_deviations, deviations, rtol=1e-5)


@pytest.mark.parametrize("chunk_bytes", [64, 100, 1 << 20], ids=["even", "uneven", "one"])
@pytest.mark.parametrize("batch", [1, 3, 1000])
def test_payloads_come_back_however_their_chunks_are_batched(monkeypatch, chunk_bytes, batch):
    monkeypatch.setattr(serialization, "CHUNK_BYTES", chunk_bytes)
    blocks = [Block(np.arange(n * 2, dtype="f4").reshape(n, 2), np.arange(n)) for n in (3, 40)]
    padding = pa.nulls(2, serialization.ARROW_TYPE.value_type)
    packed = [serialization.as_column(serialization.pack(block)).flatten() for block in blocks]
    chunks = pa.concat_arrays([padding, packed[0], padding, packed[1]])
    back = serialization.unpack_chunks(chunks[n : n + batch] for n in range(0, len(chunks), batch))
    for found, block in zip(back, blocks, strict=True):
        np.testing.assert_array_equal(found.rows, block.rows)
        assert (found.rows.shape, found.rows.dtype) == (block.rows.shape, block.rows.dtype)
        np.testing.assert_array_equal(found.weights, block.weights)


@pytest.mark.parametrize("batch_rows", [9_999, 1_500_000])
def test_blocks_are_full_however_the_batches_were_cut(batch_rows):
    table = pa.table({"x": np.arange(2_500_000.0)})
    loading = Loading(Layout("scalars", ("x",)), RULES, Together([]))
    blocks = list(loading.blocks(table.to_batches(batch_rows), Report(0)))
    assert [block.rows.nbytes for block in blocks[:-1]] == [BLOCK_BYTES] * 2
    np.testing.assert_array_equal(np.concatenate([one.rows[:, 0] for one in blocks]), table["x"])
