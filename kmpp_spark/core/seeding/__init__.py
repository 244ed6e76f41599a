"""Seeding methods. Each takes a `Request` and gives up to k distinct centers."""

from collections.abc import Callable

from kmpp_spark.core.passes.protocol import Program
from kmpp_spark.core.rows import Array
from kmpp_spark.core.seeding.farthest import farthest_first
from kmpp_spark.core.seeding.greedy import greedy_kmeans_plus_plus
from kmpp_spark.core.seeding.pair import pair_first
from kmpp_spark.core.seeding.parallel import kmeans_parallel
from kmpp_spark.core.seeding.pca import principal_axes
from kmpp_spark.core.seeding.plus_plus import kmeans_plus_plus
from kmpp_spark.core.seeding.request import Request
from kmpp_spark.core.seeding.sample_delete import sample_and_delete
from kmpp_spark.core.seeding.uniform import uniform

SEEDINGS: dict[str, Callable[[Request], Program[Array]]] = {
    "k-means++": kmeans_plus_plus,
    "greedy-k-means++": greedy_kmeans_plus_plus,
    "k-means||": kmeans_parallel,
    "random": uniform,
    "farthest-first": farthest_first,
    "pca": principal_axes,
    "pair": pair_first,
    "sample-delete": sample_and_delete,
}
