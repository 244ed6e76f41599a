"""The job on HDFS and on S3."""

from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pandas as pd
import psutil
import pytest

from kmpp_spark.job.console import Console
from kmpp_spark.job.input.source import Input
from kmpp_spark.job.options import Job
from kmpp_spark.job.session.engine import Engine
from kmpp_spark.spark.files import HadoopFiles
from tests.commands import assignments_of, summary_of
from tests.job import kills
from tests.job.kills import visible_k
from tests.platforms.stores import FLAGS, assert_same_week, on, week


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


@on("s3")
def test_each_form_of_the_assignments_replaces_another(kmpp, store):
    for form in (["--partition-by-cluster"], [], ["--assignments-format", "csv"]):
        kmpp(*fitting(store, "out"), *form).succeeded()
        out = store.download("out")
        is_csv, sizes = "csv" in form, summary_of(out)["sizes"]
        rows = pd.read_csv(out / "assignments.csv") if is_csv else assignments_of(out)
        assert np.bincount(rows["cluster"].astype(int)).tolist() == sizes
        assert (out / "assignments").exists() != is_csv


@on("hadoop", "s3")
def test_a_kill_at_ten_moments_or_more_loses_nothing(kmpp, spark, store, store_settings):
    names = (f"out{number}" for number in count())

    def kill(start, moment):
        store.upload(start, name := next(names))
        kills.kill_at(fitting(store, name), moment, spark)
        return store.download(name)

    def kill_amid_a_write(start):
        store.upload(start, name := next(names))
        kills.kill_amid_a_write((*fitting(store, name), *as_flags(store_settings)))
        return store.download(name)

    def result(name, k=3):
        return kmpp(*fitting(store, name, k)).succeeded(), store.download(name)

    (_, old), (_, expected) = result("old", k=2), result("expected")
    assert (visible_k(old), visible_k(expected)) == (2, 3)
    undecided = [kill(old, moment) for moment in kills.BEFORE_THE_JOURNAL]
    undecided.append(kill_amid_a_write(old))
    assert any(undecided[-1].glob("_kmpp/new-*/assignments/**/part-*"))
    first = kill(old, kills.AFTER_THE_JOURNAL)
    # The run that finds the journal makes the same moves, with no fit before them.
    moves = (
        r"read_parts|move .*/out\d+/assignments/part-",
        r"move .*/out\d+/model/data/",
        r"move .*/new-\w+/model/metadata/",
        r"move .*/new-\w+/summary.json",
        "delete .*/journal.json",
    )
    decided = [first, *(kill(first, moment) for moment in moves)]
    assert list(map(visible_k, decided)) == [2, None, None, None, None, 3]
    if store.root.startswith("s3a:"):
        # There the executors copy the assignments.
        decided.append(kill_amid_a_write(first))
        assert visible_k(decided[-1]) is None
    kills.assert_nothing_is_lost(
        undecided, decided, old, expected, lambda folder: result(folder.name)
    )


@on("hadoop", "s3")
def test_two_runs_at_once_never_mix(kmpp, spark, store):
    with kills.paused_at(fitting(store, "out"), "phase load", spark) as first:
        rival = kmpp(*fitting(store, "out", k=2))
        assert (rival.code, f"process {first}" in rival.message) == (1, True)
    assert visible_k(store.download("out")) == 3


@on("s3")
@pytest.mark.parametrize("source", ["{folder}", "{folder}/*.csv", "table:rows_{files}"])
def test_the_drivers_requests_do_not_grow_with_the_files(spark, store, s3, source):
    def requests():
        return store.system.getIOStatistics().counters()["store_io_request"]

    def to_plan(files):
        client, folder = s3.client(), store / f"{files}"

        def put(number):
            with client.open_output_stream(f"{folder.removeprefix('s3a://')}/{number}.csv") as file:
                file.write(f"x,y\n{number}.5,1.5\n2.5,3.5\n".encode())

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(put, range(files)))
        if source.startswith("table:"):
            stored = f"USING csv OPTIONS (header true) LOCATION '{folder}'"
            spark.sql(f"CREATE TABLE rows_{files} (x double, y double) {stored}")
        job, before = Job("fit", source.format(folder=folder, files=files)), requests()
        with Engine(job) as engine:
            opened = Input(job, engine)
            rows = opened.feed(Console(quiet=True), lambda table: table.with_numbers(["x"]))
        spent = requests() - before
        assert (len(opened.listing.files), rows.count()) == (files, 2 * files)
        return spent

    assert 0 < to_plan(256) <= to_plan(64) + 4
