"""Runs kmpp, and sends itself a signal at a given moment: SIGNAL MOMENT ARGUMENT...

A moment is each phase, each step and each change to a file. With a fraction, the signal comes so
many seconds later, in the middle of whatever Spark is doing. Each moment is printed.
"""

import os
import signal
import sys
import threading
from itertools import count, product

from kmpp_spark.arrow.files import ArrowFiles
from kmpp_spark.job.cli import main
from kmpp_spark.job.console import Console
from kmpp_spark.job.output import parts
from kmpp_spark.spark.files import HadoopFiles


def watch_moments(tell, put=setattr):
    def watch(owner, name):
        original = getattr(owner, name)

        def watched(self, subject, *others):
            if "claim-" not in subject:
                tell(f"{name} {subject}")
            return original(self, subject, *others)

        put(owner, name, watched)

    watch(Console, "phase")
    # The executors have copied the assignments, and nothing records that yet.
    watch(parts, "read_parts")
    for owner, operation in product((ArrowFiles, HadoopFiles), ("write", "move", "delete")):
        watch(owner, operation)


if __name__ == "__main__":
    number, moments = signal.Signals[sys.argv[1]], count()
    moment, delay = divmod(float(sys.argv[2]), 1)

    def at_moment(what):
        now = next(moments)
        print("moment", now, what, flush=True)
        if now == moment:
            send = threading.Timer(delay, os.kill, (os.getpid(), number))
            send.start() if delay else send.run()

    watch_moments(at_moment)
    main(sys.argv[3:])
