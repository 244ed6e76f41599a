"""k distinct rows, each drawn in proportion to its weight."""

from kmpp_spark.core.passes.protocol import Program
from kmpp_spark.core.rows import Array
from kmpp_spark.core.seeding.rejection import grow
from kmpp_spark.core.seeding.request import Request


def uniform(request: Request) -> Program[Array]:
    return grow(request, power=0)
