"""k-means++ (Arthur and Vassilvitskii, 2007): each next center is drawn in proportion to w·D².

Other objectives draw by their own power of D. For k-center that leaves only the farthest row.
"""

from kmpp_spark.core.passes.protocol import Program
from kmpp_spark.core.rows import Array
from kmpp_spark.core.seeding.farthest import farthest_first
from kmpp_spark.core.seeding.rejection import grow
from kmpp_spark.core.seeding.request import Request


def kmeans_plus_plus(request: Request) -> Program[Array]:
    if request.shape.space.objective == "k-center":
        return farthest_first(request)
    return grow(request, int(request.shape.space.power))
