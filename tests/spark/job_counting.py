"""The Spark jobs that a piece of code starts."""

from contextlib import contextmanager
from uuid import uuid4


@contextmanager
def counted_jobs(spark):
    group, found = uuid4().hex, []
    spark.sparkContext.setLocalProperty("spark.jobGroup.id", group)
    yield found
    spark.sparkContext.setLocalProperty("spark.jobGroup.id", None)
    spark.sparkContext._jsc.sc().listenerBus().waitUntilEmpty()
    found += spark.sparkContext.statusTracker().getJobIdsForGroup(group)
