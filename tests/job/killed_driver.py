"""Runs kmpp, and kills itself and its JVM at a given moment: MOMENT DELAY ARGUMENT...

A moment is each phase, each step and each change to a file. Each is printed with its number, and
MOMENT is a pattern for that line. With a delay, the kill comes so many seconds later, in the
middle of whatever Spark is doing.
"""

import os
import re
import signal
import sys
import threading
from itertools import count, product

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


if __name__ == "__main__":
    moment, delay, moments = sys.argv[1], float(sys.argv[2]), count()
    # A process group of its own, so that the kill reaches nothing but what it starts.
    os.setpgid(0, 0)

    def at_moment(what):
        print(line := f"moment {next(moments)} {what}", flush=True)
        if re.search(moment, line):
            send = threading.Timer(delay, os.killpg, (os.getpid(), signal.SIGKILL))
            send.start() if delay else send.run()

    watch_moments(at_moment)
    main(sys.argv[3:])
