"""Runs kmpp, and sends itself a signal at a given moment: SIGNAL MOMENT ARGUMENT...

A moment is each phase, each step and each change to a file. With a fraction, the signal comes so
many seconds later, in the middle of whatever Spark is doing. Each moment is printed.
"""

import os
import signal
import sys
import threading
from itertools import count

from kmpp_spark.arrow.files import ArrowFiles
from kmpp_spark.job.cli import main
from kmpp_spark.job.console import Console

number, (moment, delay), moments = (
    signal.Signals[sys.argv[1]],
    divmod(float(sys.argv[2]), 1),
    count(),
)


def watch(owner, name):
    original = getattr(owner, name)

    def watched(self, subject, *others):
        if "claim-" not in subject:
            now = next(moments)
            print("moment", now, name, subject, flush=True)
            if now == moment:
                send = threading.Timer(delay, os.kill, (os.getpid(), number))
                send.start() if delay else send.run()
        return original(self, subject, *others)

    setattr(owner, name, watched)


watch(Console, "phase")
for operation in ("write", "move", "delete"):
    watch(ArrowFiles, operation)
main(sys.argv[3:])
