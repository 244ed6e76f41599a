"""Seeding methods. Each takes a `Request` and gives up to k distinct centers."""

from collections.abc import Callable

from kmpp_spark.core.passes import Program
from kmpp_spark.core.rows import Array
from kmpp_spark.core.seeding.parallel import kmeans_parallel
from kmpp_spark.core.seeding.plus_plus import kmeans_plus_plus
from kmpp_spark.core.seeding.request import Request
from kmpp_spark.core.seeding.uniform import uniform

SEEDINGS: dict[str, Callable[[Request], Program[Array]]] = {
    "k-means++": kmeans_plus_plus,
    "k-means||": kmeans_parallel,
    "random": uniform,
}
