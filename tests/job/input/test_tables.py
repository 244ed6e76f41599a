"""Catalog tables as the input: where they lie, and those that refuse to be pinned."""

import pandas as pd
import pytest
from pyspark.errors import AnalysisException

from kmpp_spark.job.console import Console
from kmpp_spark.job.input.catalog import Description
from kmpp_spark.job.input.source import Input
from kmpp_spark.job.options import Job
from kmpp_spark.job.session.engine import Engine
from tests.commands import summary_of

FILES = ("f.parquet", "g.parquet", "a b/f.parquet", "days/d=1/f.parquet", "days/d=2/f.parquet")
OUTPUTS = (".", "result", "a b", "a b/out", "a b/_out", "days/out", "days/d=2", "days/d=2/out")


@pytest.fixture
def folder(spark, tmp_path):
    for name in FILES:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        pd.DataFrame({"x": [0.5, 1.5, 8.5, 9.5]}).to_parquet(tmp_path / name)
    yield tmp_path
    spark.catalog.dropTempView("seen")
    spark.sql("DROP TABLE IF EXISTS seen")


def refused_outputs(folder):
    job = Job("fit", "table:seen")
    with Engine(job) as engine:
        source = Input(job, engine)
        return {name for name in OUTPUTS if source.overlaps(engine.qualified(str(folder / name)))}


def test_the_output_may_lie_beside_the_file_of_a_view(spark, fit, folder):
    spark.read.parquet(str(folder / "f.parquet")).createTempView("seen")
    assert "overlaps the input" in fit("table:seen", output=".").message
    fit("table:seen", output="result").succeeded()
    assert summary_of(folder / "result")["sizes"] == [2, 2]


@pytest.mark.portable
@pytest.mark.parametrize(
    ("path", "refused"),
    [
        ("*.parquet", {"."}),
        ("a b/f.parquet", {".", "a b"}),
        ("a b", {".", "a b", "a b/out"}),
        ("days", {".", "days/out", "days/d=2", "days/d=2/out"}),
        ("days/*", {".", "days/d=2", "days/d=2/out"}),
    ],
)
def test_a_view_overlaps_only_what_it_reads(spark, folder, path, refused):
    spark.read.parquet(str(folder / path)).createTempView("seen")
    assert refused_outputs(folder) == refused


@pytest.mark.parametrize(
    ("path", "refused"), [("f.parquet", {"."}), ("a b", {".", "a b", "a b/out"})]
)
def test_a_table_overlaps_only_its_location(spark, folder, path, refused):
    spark.sql(f"CREATE TABLE seen (x double) USING parquet LOCATION '{folder / path}'")
    assert refused_outputs(folder) == refused


@pytest.fixture
def history_fails(spark, folder, monkeypatch):
    """Makes `seen` pass for a Delta table whose DESCRIBE HISTORY raises the given error."""
    spark.sql(f"CREATE TABLE seen (x double) USING parquet LOCATION '{folder / 'a b'}'")
    monkeypatch.setattr(Description, "provider", "delta")
    sql = type(spark).sql

    def fail_with(error):
        def answer(session, query):
            if query.startswith("DESCRIBE HISTORY"):
                raise error
            is_detail = query.startswith("DESCRIBE DETAIL")
            return sql(session, "SELECT 'a' id, 1 numFiles, 1 sizeInBytes" if is_detail else query)

        monkeypatch.setattr(type(spark), "sql", answer)

    return fail_with


def test_a_table_that_refuses_its_history_is_read_unpinned(fit, history_fails, folder):
    history_fails(AnalysisException("The table has a row filter."))
    assert "no version pinned" in fit("table:seen").succeeded().err
    summary = summary_of(folder / "out")
    assert (summary["sizes"], summary["input"]["version"]) == ([2, 2], None)
    assert "The table has a row filter." in str(summary["warnings"])
    assert "--overwrite" in fit("table:seen").message


@pytest.mark.parametrize("provider", ["delta", "iceberg"])
def test_any_refusal_leaves_a_table_unpinned(history_fails, monkeypatch, provider):
    history_fails(RuntimeError("PERMISSION_DENIED: the user may only select."))
    # Spark itself refuses `seen.refs`, which an Iceberg table would have.
    monkeypatch.setattr(Description, "provider", provider)
    job = Job("fit", "table:seen")
    with Engine(job) as engine:
        source = Input(job, engine)
        assert source.feed(console := Console(), lambda table: table.frame.count()) == 4
        assert (source.identity, "no version pinned" in str(console.warnings)) == (None, True)


def test_a_failure_that_may_pass_is_left_to_a_retry(fit, history_fails):
    history_fails(RuntimeError("Connection reset"))
    failed = fit("table:seen")
    assert (failed.code, "Connection reset" in failed.message) == (1, True)
