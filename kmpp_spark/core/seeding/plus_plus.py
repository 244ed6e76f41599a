"""k-means++ (Arthur and Vassilvitskii, 2007): each next center is drawn in proportion to w·D²."""

from kmpp_spark.core.passes import Program
from kmpp_spark.core.rows import Array
from kmpp_spark.core.seeding.rejection import grow
from kmpp_spark.core.seeding.request import Request


def kmeans_plus_plus(request: Request) -> Program[Array]:
    return grow(request, power=2)
