"""Past each limit the refusal is quick and small: the job runs with its memory and CPU capped."""

import gzip
import os
import sys
import zipfile

import pytest
from pyspark.ml.linalg import Vectors

from kmpp_spark import DataError, KMeans, ParamError
from tests.commands import KMPP
from tests.processes import peak_worker_bytes, run
from tests.tables.forms import workbook

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")


def capped():
    import resource

    resource.setrlimit(resource.RLIMIT_DATA, (1500 << 20, 1500 << 20))
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))


def long_line(path):
    path.write_bytes(gzip.compress(b"1" * (10 << 20), 1) * 300)


def many_columns(path):
    path.write_text((",".join(["1.5"] * 10_001) + "\n") * 3)


def large_file(path):
    path.write_bytes(b"\x93NUMPY\1\0")
    os.truncate(path, 3 << 30)


def zip_bomb(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sheet.xml", "x")
        archive.filelist[0].file_size = 3 << 30


def far_cell(path):
    workbook(path, data=[{"XFD": 1}] * 1300)


@pytest.mark.parametrize(
    ("name", "write", "k", "code", "words"),
    [
        ("t.csv.gz", long_line, 2, 3, "a line of over 16 MB"),
        ("t.csv", many_columns, 2, 3, "the limit is 10,000"),
        ("t.npy", large_file, 2, 3, "up to 256 MB"),
        ("t.xlsx", zip_bomb, 2, 3, "1 GB unzipped"),
        ("t.xlsx", far_cell, 2, 3, "20,000,000 cells"),
        ("t.csv", many_columns, 1_000_001, 2, "at most 1,000,000"),
    ],
)
def test_an_input_past_a_limit(tmp_path, name, write, k, code, words):
    write(tmp_path / name)
    arguments = ("fit", tmp_path / name, "--k", k, "--output", tmp_path / "out")
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = run(*KMPP, *arguments, preexec_fn=capped, env=environment)
    assert (done.returncode, done.stderr.count("Error")) == (code, 1), done.stderr
    assert words in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("width", "error", "words"),
    [(2**31 - 1, DataError, "limit is 16,777,216"), (10**6, ParamError, "limit is 268,435,456")],
)
def test_a_model_past_a_limit(spark, width, error, words):
    import resource

    frame = spark.createDataFrame(
        [(Vectors.sparse(width, {n: 1}),) for n in range(999)], ["features"]
    )
    limits = resource.getrlimit(resource.RLIMIT_DATA)
    with open("/proc/self/status") as status:
        used = int(status.read().partition("VmData:")[2].split()[0]) << 10
    resource.setrlimit(resource.RLIMIT_DATA, (used + (1 << 30), limits[1]))
    try:
        with pytest.raises(error, match=words):
            KMeans(k=900, standardize=True).fit(frame)
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, limits)
    assert peak_worker_bytes() < 1 << 30
