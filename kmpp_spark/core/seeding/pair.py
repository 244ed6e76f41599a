"""Ostrovsky et al. (2006, §4.1.1): the first two centers are a pair drawn by ‖x − y‖².

So the first is drawn in proportion to w·(Δ₁ + n‖x − mean‖²), where Δ₁ is the cost of the mean and
n the total weight. Both terms add up to nΔ₁, so a fair coin decides which one to draw from.
"""

from dataclasses import replace

from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.passes.draws import Stocking
from kmpp_spark.core.passes.protocol import Program
from kmpp_spark.core.passes.tally import mean_of_all
from kmpp_spark.core.rows import Array
from kmpp_spark.core.seeding.rejection import grow
from kmpp_spark.core.seeding.request import Request, first_row


def pair_first(request: Request) -> Program[Array]:
    first = yield from request.first_centers()
    stream = request.stream.child("pair")
    if stream.child("coin").generator().random() < 0.5:
        mean = yield from mean_of_all(first)
        if stocks := (yield Stocking(stream, CenterIndex(mean))):
            first = first_row(stocks, stream)
    return (yield from grow(replace(request, start=first), power=2))
