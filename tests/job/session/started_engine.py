"""Starts the job's own Spark, and prints what it is like: INPUT JAVA_OPTIONS"""

import json
import sys

import pyarrow as pa

from kmpp_spark.job.options import Job
from kmpp_spark.job.session import warm_up
from kmpp_spark.job.session.engine import Engine


def was_ready(batches):
    for _ in batches:
        yield pa.record_batch({"ready": ["kmpp_spark.spark.tasks" in sys.modules]})


def rehearse_to_the_end(spark, scratch, rehearse=warm_up.rehearse):
    thread = rehearse(spark, scratch)
    thread.join()
    facts["parquet was written"] = any(scratch.rglob("*.parquet"))
    return thread


facts, warm_up.rehearse = {}, rehearse_to_the_end
job = Job("fit", sys.argv[1], conf={"spark.driver.extraJavaOptions": sys.argv[2]})
with Engine(job) as engine:
    jvm = engine.spark._jvm
    kind = jvm.java.lang.Class.forName("com.sun.management.HotSpotDiagnosticMXBean")
    bean = jvm.java.lang.management.ManagementFactory.newPlatformMXBeanProxy(
        jvm.java.lang.management.ManagementFactory.getPlatformMBeanServer(),
        "com.sun.management:type=HotSpotDiagnostic",
        kind,
    )
    facts |= {name: bean.getVMOption(name).getValue() for name in ("TieredStopAtLevel", "UseG1GC")}
    facts["report is imported"] = "kmpp_spark.report.page" in sys.modules
    first_task = engine.spark.range(0, 1, 1, 1).mapInArrow(was_ready, "ready boolean")
    facts["worker was ready"] = first_task.collect()[0].ready
print(json.dumps(facts))
