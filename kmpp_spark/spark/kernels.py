"""Finds out which kernels the executors use."""

from pyspark.sql import SparkSession

from kmpp_spark.core.kernel.choice import Choice, chosen
from kmpp_spark.spark import platform, tasks
from kmpp_spark.spark.jobs import collect_values, map_batches
from kmpp_spark.spark.shipping import shipped


def executor_kernels(spark: SparkSession, for_sparse: bool | None) -> set[Choice]:
    """For work that cannot tell, such as `transform`. It asks in one task for each slot."""
    if platform.is_local(spark) or for_sparse:
        return {chosen(for_sparse)}
    slots = platform.task_slots(spark)
    with shipped(spark, None) as shipment:
        asked = spark.range(0, slots, 1, slots)
        return set(
            collect_values(map_batches(asked, tasks.name_kernel, shipment, tasks.RESULT_SCHEMA))
        )
