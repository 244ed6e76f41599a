import sys

import numpy as np
import pandas as pd
import pytest

from kmpp_spark import LocalKMeans, LocalModel, ParamError
from kmpp_spark.params.values import ParamValues
from kmpp_spark.vectors.codebooks import Product, Residual
from tests.data import blobs, gapless, squared
from tests.vectors.test_codebooks import fitted

ROWS = blobs(600, 8, 6, spread=3)[0].astype(np.float32)


@pytest.fixture
def faiss():
    # Not for the whole file, as its threads and its BLAS would be loaded in every test's process.
    import faiss

    return faiss


def model_of(rows=ROWS, **params):
    return LocalKMeans(**{"k": 6, "searchEffort": 0.1, **params}).fit(rows)


def quantizer_of(rows, k=16, column="residual", kind=Product, **options):
    codebooks = fitted(kind, [k], 2 if kind is Product else 1, rows, **options)
    return LocalModel(codebooks, ParamValues({"featuresCol": column}))


def lists_of(faiss, index, count):
    found = np.full(count, -1)
    for number in range(index.nlist):
        found[
            faiss.rev_swig_ptr(index.invlists.get_ids(number), index.invlists.list_size(number))
        ] = number
    return found


@pytest.mark.parametrize("measure", ["euclidean", "cosine"])
def test_the_lists_are_the_clusters_and_a_full_search_is_exact(faiss, measure):
    model, rows = model_of(distanceMeasure=measure), ROWS.copy()
    index = model.toFaiss()
    assert (type(index), index.is_trained, index.ntotal) == (faiss.IndexIVFFlat, True, 0)
    if measure == "cosine":
        faiss.normalize_L2(rows)
    index = faiss.deserialize_index(faiss.serialize_index(index))
    index.add(rows)
    np.testing.assert_array_equal(lists_of(faiss, index, 600), model.predict(ROWS))
    index.nprobe, table = 6, squared(rows[:20], rows)
    scores, found = index.search(rows[:20], 5)
    np.testing.assert_array_equal(found, table.argsort(axis=1)[:, :5])
    table.sort(axis=1)
    np.testing.assert_allclose(
        scores, (1 - table / 2 if measure == "cosine" else table)[:, :5], atol=1e-4
    )


@pytest.mark.parametrize(
    ("measure", "k"), [("euclidean", 16), ("euclidean", 11), ("euclidean", 300), ("cosine", 16)]
)
def test_faiss_searches_the_points_that_the_quantizer_gives(faiss, measure, k):
    model, rows = model_of(distanceMeasure=measure), ROWS.copy()
    if measure == "cosine":
        faiss.normalize_L2(rows)
    centers = model.centers[model.predict(rows)]
    # Under the name of the model's own column, residuals are told by their length.
    quantizer = quantizer_of(rows - centers, k, "features" if k == 11 else "residual")
    index = model.toFaiss(quantizer)
    assert (type(index), index.is_trained, index.pq.nbits) == (
        faiss.IndexIVFPQ,
        True,
        9 if k == 300 else 4,
    )
    index.add(rows)
    index.nprobe, points = 6, centers + quantizer.decode(quantizer.predict(rows - centers))
    scores, found = index.search(rows[:20], 600)
    table = rows[:20] @ points.T if measure == "cosine" else squared(rows[:20], points)
    np.testing.assert_allclose(scores, np.take_along_axis(table, found, 1), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("rows", "params", "words"),
    [
        (ROWS, {"standardize": True}, "standardize"),
        (ROWS, {"k": 4, "maxImbalance": 1.0}, "limits on sizes"),
        (ROWS, {"objective": "k-center", "distanceMeasure": "manhattan"}, "manhattan"),
        (pd.DataFrame({"a": ROWS[:, 0]}), {"logCols": ["a"]}, "logCols"),
        (pd.DataFrame({"a": list("abcdefg")}), {"categoricalCols": ["a"]}, "categoricalCols"),
        (ROWS.astype(float) + 1e6, {}, "float32"),
        (ROWS.astype(float) * 1e30, {}, "float32"),
        (ROWS.astype(float) * 1e-30, {}, "float32"),
    ],
)
@pytest.mark.filterwarnings("ignore::kmpp_spark.UnusedParamWarning")
def test_a_model_that_faiss_would_get_wrong_is_refused(rows, params, words):
    with pytest.raises(ParamError, match=words):
        model_of(rows, **params).toFaiss()


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        (ROWS, {"column": "features"}, "residualCol"),
        (ROWS, {"column": "renamed"}, "residualCol"),
        (ROWS / 100, {}, "mean squared length"),
        (ROWS[:, :4], {}, "width 4"),
        (ROWS, {"distance_measure": "cosine"}, "cosine"),
        (ROWS, {"k": 4, "max_imbalance": 1.0}, "limits on sizes"),
        (ROWS, {"kind": Residual}, "ProductQuantizer"),
    ],
)
def test_a_quantizer_that_faiss_would_get_wrong_is_refused(rows, options, words):
    with pytest.raises(ParamError, match=words):
        model_of().toFaiss(quantizer_of(rows, **options))


@pytest.mark.parametrize(("shrunk_by", "stretch"), [(1, 1), (2, 1.5)])
def test_a_sample_stretches_the_codebooks_only_where_that_finds_more(faiss, shrunk_by, stretch):
    rows = gapless(5000, 4)
    model = model_of(rows, k=30)
    quantizer = quantizer_of((rows - model.centers[model.predict(rows)]) / shrunk_by, k=64)
    index = model.toFaiss(quantizer, sample=rows)
    books = faiss.vector_to_array(index.pq.centroids)
    np.testing.assert_allclose(books, stretch * np.ravel(quantizer.codebooks), rtol=1e-6)
    for arguments, words in (((quantizer, rows[:99]), "5,000 rows"), ((None, rows), "Give one")):
        with pytest.raises(ParamError, match=words):
            model.toFaiss(*arguments)


def test_without_faiss_the_message_names_the_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "faiss", None)
    with pytest.raises(ImportError, match="pip install faiss-cpu"):
        model_of().toFaiss()
