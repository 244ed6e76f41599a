"""Finds out which kernels the executors use."""

from pyspark.sql import SparkSession

from kmpp_spark.core.distances.space import Space
from kmpp_spark.core.kernel.choice import TWIN, Choice, chosen
from kmpp_spark.spark import platform, tasks
from kmpp_spark.spark.jobs import collect_values, map_batches
from kmpp_spark.spark.shipping import shipped


def executor_kernels(spark: SparkSession, space: Space) -> set[Choice]:
    """For work that cannot tell, such as `transform`. It asks in one task for each slot."""
    own = chosen(space.sparse, space.width)
    # A twin with no trouble was asked for, or is the only one for such rows.
    if platform.is_local(spark) or own == Choice(TWIN):
        return {own}
    slots = platform.task_slots(spark)
    with shipped(spark, None) as shipment:
        asked = spark.range(0, slots, 1, slots)
        return set(
            collect_values(map_batches(asked, tasks.name_kernel, shipment, tasks.RESULT_SCHEMA))
        )
