"""Runs kmpp in a process of its own, which kills or pauses itself at a given moment.

A moment is each phase, each step and each change to a file.
"""

import os
import re
from itertools import count, product
from unittest.mock import patch

from pyspark import SparkConf, SparkContext
from pyspark.java_gateway import launch_gateway
from pyspark.sql import SparkSession

from kmpp_spark.arrow.files import ArrowFiles
from kmpp_spark.job.cli import main
from kmpp_spark.job.console import Console
from kmpp_spark.job.output import parts
from kmpp_spark.spark.files import HadoopFiles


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


def borrow_jvm(port, secret):
    with patch.dict(os.environ, PYSPARK_GATEWAY_PORT=port, PYSPARK_GATEWAY_SECRET=secret):
        gateway = launch_gateway()
    running = gateway.jvm.JavaSparkContext(gateway.jvm.org.apache.spark.SparkContext.getOrCreate())
    context = SparkContext(gateway=gateway, jsc=running, conf=SparkConf(_jconf=running.getConf()))
    # A session of its own, as a killed run puts no setting back.
    SparkSession(context, SparkSession(context)._jsparkSession.newSession())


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
    watch_moments(at_moment)
    main(arguments)
