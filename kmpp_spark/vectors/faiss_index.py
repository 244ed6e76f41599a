"""A model's centers, and perhaps a product quantizer's, as a trained index of faiss."""

from importlib import import_module
from typing import Any

import numpy as np

from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.history.history import History
from kmpp_spark.core.rows import Array, squared_norms
from kmpp_spark.vectors.codebooks import Product

# faiss squares float32 values, and sums those.
_LARGEST_NORM, _SMALLEST_SPREAD = 1e18, 1e-18
# Its distances come from norms, in float32. So they are about 1% off where the centers lie this
# many times as far from zero as from each other.
_MOST_OFFSET = 300
_MOST_BITS = 16
# Fresh rows may have so many times the squared residuals of a fit's own, but not the second figure.
_FRESH_EXCESS, _FAR_OFF = 1.25, 10
# A stretch of the codebooks must raise the recall@10 by more than chance does with so many queries.
_STRETCHES, _LEAST_GAIN = (1.1, 1.25, 1.5), 0.01
_QUERIES, _NEIGHBOURS = 1000, 10


def faiss_index(clustering: Clustering, quantizer: Product | None, sample: Array | None) -> Any:
    """`sample` has valid rows in the input's units."""
    _check_model(clustering)
    books = None if quantizer is None else _books_of(quantizer, clustering.space.width)
    try:
        faiss = import_module("faiss")
    except ModuleNotFoundError as error:
        raise ImportError("toFaiss needs faiss: pip install faiss-cpu.") from error
    k, width = clustering.centers.shape
    metric = faiss.METRIC_INNER_PRODUCT if clustering.space.spherical else faiss.METRIC_L2
    lists = faiss.IndexFlat(width, metric)
    lists.add(clustering.centers.astype(np.float32))
    if books is None:
        index = faiss.IndexIVFFlat(lists, width, k, metric)
    else:
        bits = books.shape[1].bit_length() - 1
        index = faiss.IndexIVFPQ(lists, width, k, len(books), bits, metric)
        index.is_trained = True
        if sample is not None:
            books = books * _best_stretch(faiss, index, books, clustering.space.embed(sample))
        _set_books(faiss, index, books)
        index.precompute_table()
    return index


def _set_books(faiss: Any, index: Any, books: Array) -> None:
    faiss.copy_array_to_vector(books.astype(np.float32).ravel(), index.pq.centroids)


def _best_stretch(faiss: Any, index: Any, books: Array, sample: Array) -> float:
    """Centers are means, and so shorter than their rows.

    A search then gives the residuals too little say beside the lists' centers. That matters where
    codes lose much and neighbours lie far apart, which only a trial can tell.
    """
    if len(sample) < 5 * _QUERIES:
        raise ParamError(f"`sample` needs at least {5 * _QUERIES:,} rows, not {len(sample):,}.")
    rows = np.random.default_rng(0).permutation(sample.astype(np.float32))
    queries, others = rows[:_QUERIES], rows[_QUERIES:]
    truth = faiss.knn(queries, others, _NEIGHBOURS, index.metric_type)[1]

    def recall(stretch: float) -> float:
        _set_books(faiss, index, books * stretch)
        points = index.sa_decode(index.sa_encode(others))
        found = faiss.knn(queries, points, _NEIGHBOURS, index.metric_type)[1]
        return float((found[:, :, None] == truth[:, None, :]).sum() / truth.size)

    recalls = {1.0: recall(1) + _LEAST_GAIN} | {one: recall(one) for one in _STRETCHES}
    return max(recalls, key=recalls.__getitem__)


def _check_model(clustering: Clustering) -> None:
    space = clustering.space
    lacks = {
        "`categoricalCols`": bool(space.categories),
        "`standardize`": space.scales is not None,
        "`logCols` or `featureWeights`": bool(space.preparation),
        f"`distanceMeasure={space.measure}`": space.measure not in ("euclidean", "cosine"),
    }
    for name in (name for name, is_used in lacks.items() if is_used):
        raise ParamError(
            f"faiss takes rows as they are, by Euclidean distance or their inner product. So it "
            f"would put them in other clusters than this model, which has {name}."
        )
    if clustering.prices is not None:
        raise ParamError(
            "faiss knows nothing of this model's limits on sizes, and would put each row in its "
            "nearest list. To keep them, make the index with KMeansModel.fromCenters, and add rows "
            "under this model's labels with faiss.contrib.ivf_tools.add_preassigned."
        )
    centers = clustering.centers
    norm = float(np.sqrt(squared_norms(centers).max()))
    spread = float(np.sqrt(squared_norms(centers - centers[0]).max()))
    is_blurred = len(centers) > 1 and spread < max(norm / _MOST_OFFSET, _SMALLEST_SPREAD)
    if norm > _LARGEST_NORM or is_blurred:
        raise ParamError(
            f"faiss measures in float32, which cannot tell apart centers that lie up to {norm:.3g} "
            f"from zero and {spread:.3g} from each other. Shift and scale the rows, and fit again."
        )


def _books_of(quantizer: Product, width: int) -> Array:
    """(slices, a power of two, width / slices)"""
    if quantizer.space.width != width:
        raise ParamError(
            f"The quantizer takes rows of width {quantizer.space.width}, and the model of {width}."
        )
    (level,) = quantizer.levels
    changes = {
        "`distanceMeasure=cosine`": quantizer.space.spherical,
        "`standardize`": quantizer.space.scales is not None,
        "limits on sizes": level.prices is not None and level.prices.any(),
    }
    for name in (name for name, is_used in changes.items() if is_used):
        raise ParamError(
            f"faiss gives each slice of a residual its nearest center. Fit the quantizer "
            f"without {name}."
        )
    bits = max(1, (int(level.counts.max()) - 1).bit_length())
    if bits > _MOST_BITS:
        raise ParamError(f"faiss takes at most {1 << _MOST_BITS:,} centers in a codebook.")
    # A short book repeats its centers, which changes no distance.
    return np.array([np.resize(own, (1 << bits, own.shape[1])) for own in quantizer.arrays()])


def check_residuals(
    quantizer: Product, clustering: Clustering, history: History | None, reads_features: bool
) -> None:
    """That it was fitted on this model's residuals, as far as the lengths of its rows can tell.

    `reads_features` says that it has the model's own columns, which may hold renamed residuals.
    """
    remedy = "Set the model's `residualCol`, and fit the quantizer with that as `featuresCol`."
    if history is None or clustering.space.objective != "k-means":
        if reads_features:
            raise ParamError(
                "The quantizer reads the same columns as the model, but faiss codes each row less "
                f"its center. {remedy}"
            )
        return
    (level,), totals = quantizer.levels, history.totals
    # Mean squared lengths: of its rows, of the model's residuals, and of the model's rows.
    own = level.sizes @ squared_norms(level.centers) + level.costs.sum()
    own /= level.sizes.sum() / quantizer.slices
    residuals = totals.costs.sum() / clustering.space.cost_factor / totals.weights.sum()
    between = totals.weights @ squared_norms(clustering.centers) / totals.weights.sum()
    rows = 1 if clustering.space.spherical else residuals + between
    is_like_rows = abs(own - rows) < abs(own - residuals)
    is_suspect = reads_features or own > _FRESH_EXCESS * residuals
    if (is_like_rows and is_suspect) or not own / _FAR_OFF <= residuals <= own * _FAR_OFF:
        raise ParamError(
            f"faiss codes each row less its center, which has a mean squared length of "
            f"{residuals:.3g}. The quantizer was fitted on rows with one of {own:.3g}. {remedy}"
        )
