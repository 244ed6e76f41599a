"""Runs kmpp in a process of its own, which kills or pauses itself at a given moment.

A moment is each phase, each step and each change to a file, and on request AMID_A_WRITE.
"""

import os
import re
from contextlib import suppress
from itertools import count, product
from threading import Thread
from unittest.mock import patch

from pyspark import SparkConf, SparkContext
from pyspark.java_gateway import launch_gateway
from pyspark.sql import SparkSession

from kmpp_spark.arrow.files import ArrowFiles
from kmpp_spark.job.cli import main
from kmpp_spark.job.console import Console
from kmpp_spark.job.output import assignments, parts
from kmpp_spark.spark.files import HadoopFiles, files_of
from tests.processes import wait_until

AMID_A_WRITE = "some parts are written"


def watch_moments(tell):
    def watch(owner, name):
        original = getattr(owner, name)

        def watched(self, subject, *others):
            if "claim-" not in subject:
                tell(f"{name} {subject}")
            return original(self, subject, *others)

        setattr(owner, name, watched)

    watch(Console, "phase")
    # The executors have copied the assignments, and nothing records that yet.
    watch(parts, "read_parts")
    for owner, operation in product((ArrowFiles, HadoopFiles), ("write", "move", "delete")):
        watch(owner, operation)


def stall_writes(tell):
    """Adds a task that does not end, so that the write is still unfinished at the kill."""
    write = parts.write_counted

    def stalled(frame, path):
        spark = frame.sparkSession
        files = files_of(spark, path)

        def parts_there():
            # A file may be renamed while it is listed.
            with suppress(OSError):
                entries = files.entries(path, recursive=True)
                return {one.name for one in entries if one.size and one.name.endswith(".parquet")}
            return set()

        before = parts_there()
        asleep = spark.range(0, 1, 1, 1).where("reflect('java.lang.Thread', 'sleep', 999999L) = ''")
        endless = frame.unionByName(asleep.drop("id"), allowMissingColumns=True)
        Thread(target=write, args=(endless, path), daemon=True).start()
        wait_until(lambda: parts_there() - before)
        tell(AMID_A_WRITE)

    parts.write_counted = assignments.write_counted = stalled


def borrow_jvm(port, secret):
    with patch.dict(os.environ, PYSPARK_GATEWAY_PORT=port, PYSPARK_GATEWAY_SECRET=secret):
        gateway = launch_gateway()
    running = gateway.jvm.JavaSparkContext(gateway.jvm.org.apache.spark.SparkContext.getOrCreate())
    context = SparkContext(gateway=gateway, jsc=running, conf=SparkConf(_jconf=running.getConf()))
    # A session of its own, as a killed run puts no setting back.
    shared = gateway.jvm.org.apache.spark.sql.SparkSession.getDefaultSession().get()
    SparkSession(context, shared.newSession())


def run_until(moment, signal, arguments, jvm, log):
    """Each moment is logged with its number, and `moment` is a pattern for that line."""
    numbers = count()
    # A process group of its own, so that the kill reaches nothing but what it starts.
    os.setpgid(0, 0)

    def at_moment(what):
        log.put(line := f"moment {next(numbers)} {what}")
        if re.search(moment, line):
            os.killpg(os.getpid(), signal)

    if jvm:
        borrow_jvm(*jvm)
    if moment == AMID_A_WRITE:
        stall_writes(at_moment)
    watch_moments(at_moment)
    main(arguments)
