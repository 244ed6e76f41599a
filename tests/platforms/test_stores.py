"""The job on HDFS and on S3."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from kmpp_spark.job.console import Console
from kmpp_spark.job.input.source import Input
from kmpp_spark.job.options import Job
from kmpp_spark.job.session.engine import Engine
from kmpp_spark.spark.files import HadoopFiles
from tests.commands import KMPP, centers_of, contents
from tests.platforms.stores import FLAGS, assert_same_week, on, visible_k, week
from tests.processes import ROOT, comes_to_say, run, running, wait_until


def as_flags(settings):
    settings = settings | {"spark.driver.memory": "1g", "spark.master": "local[2]"}
    return [part for key, value in settings.items() for part in ("--conf", f"{key}={value}")]


def fitting(store, output, k=3):
    return ("fit", store / "monday", "--k", k, *FLAGS, "--overwrite", "--output", store / output)


def test_the_services_listen_on_loopback_alone(s3, hadoop):
    for service in (s3, hadoop):
        sockets = psutil.Process(service.process_id).net_connections("inet")
        assert {one.laddr.ip.removeprefix("::ffff:") for one in sockets} == {"127.0.0.1"}


@on("s3")
def test_a_week_on_s3_is_as_on_a_local_disk(kmpp, store, local_week, monkeypatch):
    moved, move = [], HadoopFiles.move
    monkeypatch.setattr(HadoopFiles, "move", lambda *all: moved.append(all[1]) or move(*all))
    said = [kmpp(*arguments).succeeded().err for arguments in week(store.root)]
    assert ["nothing to do" in one for one in said] == [False, True, False, False, False]
    assert_same_week(store, local_week)
    assert moved
    assert not [path for path in moved if "/assignments/part-" in path]


@on("s3")
def test_the_magic_committer_is_served(kmpp, store, setting):
    setting("fs.s3a.committer.name", "magic")
    for k in (2, 3):
        kmpp(*fitting(store, "out", k)).succeeded()
    out = store.download("out")
    assert visible_k(out) == 3
    assert "magic" in (out / "assignments/_SUCCESS").read_text()


@on("hadoop", "s3")
def test_a_kill_at_ten_moments_loses_nothing(kmpp, store, store_settings):
    left = []

    def kill(start, moment, delay=0):
        store.upload(start, output := f"out{len(left)}")
        driver = (sys.executable, "-m", "tests.job.killed_driver", moment, delay)
        done = run(*driver, *fitting(store, output), *as_flags(store_settings), cwd=ROOT)
        assert done.returncode == -signal.SIGKILL, done.stderr
        left.append(store.download(output))
        return left[-1]

    def result(k):
        kmpp(*fitting(store, f"k{k}", k)).succeeded()
        return store.download(f"k{k}")

    old, expected = result(2), result(3)
    kill(old, "phase load", delay=0.5)
    kill(old, "write .*/checkpoint-")
    kill(old, "phase write", delay=0.3)
    kill(old, "write .*/journal.json")
    decided = kill(old, r"move .*/out\d/summary.json")
    # The run that finds the journal makes the same moves, with no fit before them.
    if store.root.startswith("s3a:"):
        store.upload(decided, "copying")
        with running([*KMPP, *fitting(store, "copying"), *as_flags(store_settings)], cwd=ROOT):
            wait_until(lambda: store.has("copying/assignments/_temporary"), seconds=300)
        assert store.has("copying/assignments/_temporary")
        left.append(store.download("copying"))
    kill(decided, r"read_parts|move .*/out\d/assignments/part-")
    kill(decided, r"move .*/out\d/model/data/")
    kill(decided, r"move .*/new-\w+/model/metadata/")
    kill(decided, r"move .*/new-\w+/summary.json")
    kill(decided, "delete .*/journal.json")

    assert list(map(visible_k, left)) == [2] * 5 + [None] * (len(left) - 6) + [3]
    for number, folder in enumerate(left):
        assert any(contents(one) <= contents(folder) for one in (old, expected / "model/data"))
        retry = kmpp(*fitting(store, folder.name)).succeeded()
        # Once there is a journal, the new result is whole, and is not computed again.
        assert ("nothing to do" in retry.err) == (number >= 4)
        done = store.download(folder.name)
        assert visible_k(done) == 3
        assert centers_of(done).equals(centers_of(expected))
        assert not [*done.glob("_kmpp"), *done.glob("assignments/_temporary")]


@on("hadoop", "s3")
def test_two_runs_at_once_never_mix(kmpp, store, store_settings):
    command = [*KMPP, *fitting(store, "out"), *as_flags(store_settings)]
    with running(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as first:
        assert comes_to_say(first.stderr, "Loading")
        # It cannot end while the rival tries.
        first.send_signal(signal.SIGSTOP)
        rival = kmpp(*fitting(store, "out", k=2))
        first.send_signal(signal.SIGCONT)
        assert (rival.code, f"process {first.pid}" in rival.message) == (1, True)
        assert first.wait(120) == 0
    assert visible_k(store.download("out")) == 3


@on("s3")
@pytest.mark.parametrize("source", ["{folder}", "{folder}/*.csv", "table:rows_{count}"])
def test_the_drivers_requests_do_not_grow_with_the_files(spark, store, s3, source):
    def requests():
        return store.system.getIOStatistics().counters()["store_io_request"]

    def to_plan(count):
        client, folder = s3.client(), store / f"{count}"

        def put(number):
            with client.open_output_stream(f"{folder.removeprefix('s3a://')}/{number}.csv") as file:
                file.write(f"x,y\n{number}.5,1.5\n2.5,3.5\n".encode())

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(put, range(count)))
        if source.startswith("table:"):
            stored = f"USING csv OPTIONS (header true) LOCATION '{folder}'"
            spark.sql(f"CREATE TABLE rows_{count} (x double, y double) {stored}")
        job, before = Job("fit", source.format(folder=folder, count=count)), requests()
        with Engine(job) as engine:
            opened = Input(job, engine)
            rows = opened.feed(Console(quiet=True), lambda table: table.with_numbers(["x"]))
        spent = requests() - before
        assert (len(opened.listing.files), rows.count()) == (count, 2 * count)
        return spent

    assert 0 < to_plan(256) <= to_plan(64) + 4
