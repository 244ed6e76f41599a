"""Processes that tests start, all on loopback."""

import os
import shutil
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parents[1]
# Most of a test's time goes into loading and compiling Spark's classes. job/session/jvm_options.py
# has the reasons for the sizes.
QUICK_JVM = (
    "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:ReservedCodeCacheSize=240m "
    "-XX:MetaspaceSize=512m -XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote"
)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)


def wait_for_port(port):
    def is_open():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    wait_until(is_open)


@contextmanager
def running(command, **options):
    """Ends the process, and those that it started, when the block ends."""
    process = subprocess.Popen(list(map(str, command)), **options)
    try:
        yield process
    finally:
        if process.poll() is None:
            for member in psutil.Process(process.pid).children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    member.kill()
            process.kill()
        process.communicate()


def comes_to_say(stream, words, seconds=300):
    """Reads on to a line with these words. False if none comes."""
    pool = ThreadPoolExecutor(1)
    found = pool.submit(lambda: any(words in line for line in stream))
    pool.shutdown(wait=False)
    return found.result(seconds)


def run(*command, **options):
    return subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=600, **options
    )


def wrapped_java(home, script):
    """A Java home whose `java` is this script, in which $java is the real one."""
    real = shutil.which("java", path=f"{os.environ.get('JAVA_HOME')}/bin:{os.environ['PATH']}")
    java = home / "bin/java"
    java.parent.mkdir(parents=True)
    java.write_text(f"#!/bin/sh\njava={real}\n{script}\n")
    java.chmod(0o755)
    return home


def peak_worker_bytes():
    """The most memory that any of the session's Python workers has held. Needs Linux."""
    peaks = []
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error, OSError, IndexError):
            if "preloaded_daemon" in child.cmdline():
                status = Path(f"/proc/{child.pid}/status").read_text()
                peaks.append(int(status.partition("VmHWM:")[2].split()[0]) << 10)
    return max(peaks)
