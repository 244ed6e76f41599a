"""A run is the same as an earlier one only if its rows are sure to be."""

import os

import pytest

from kmpp_spark.job.commands import dispatch
from kmpp_spark.job.input.identity import is_repeatable
from kmpp_spark.job.input.source import Input
from kmpp_spark.job.options import Job
from kmpp_spark.job.session.engine import Engine
from tests.commands import summary_of


@pytest.mark.parametrize(
    "condition",
    [
        "at < current_timestamp()",
        "day >= CURRENT_DATE - 7",
        "at < now /* why */ ()",
        "at < timestamp 'now'",
        "day = cast(' Yesterday' AS date)",
        "t > unix_timestamp() - 60",
        "rand() < 0.1",
        "id IN (SELECT id FROM chosen)",
        "id IN (TABLE chosen)",
        "db.own(x) > 0",
        "day = '${env:DAY}'",
    ],
)
def test_conditions_that_may_choose_other_rows(condition):
    assert not is_repeatable(condition, None)


@pytest.mark.parametrize(
    "condition",
    [
        "x > 1 AND city IN ('now or never', 'rand()')",
        "now > 0 AND `current_date` = 1 AND user = 'a' -- not now()",
        "unix_timestamp(at) > 0 AND extract(year FROM at) = 2024",
    ],
)
def test_conditions_that_always_choose_the_same(spark, condition):
    assert is_repeatable(condition, lambda: spark)


@pytest.mark.portable
def test_a_users_own_function_may_do_anything(spark):
    spark.udf.register("Is_Fresh", lambda x: True, "boolean")
    assert not is_repeatable("is_fresh(x)", lambda: spark)


def test_a_condition_on_the_clock_needs_overwrite_and_then_runs(fit, tmp_path):
    (tmp_path / "t.csv").write_text("x,at\n0,2020-01-01\n2,2020-01-01\n")
    flags = ("t.csv", "--where", "at < current_timestamp()")
    fit(*flags).succeeded()
    first, refused = summary_of(tmp_path / "out"), fit(*flags)
    assert (refused.code, "may give other rows each time" in refused.message) == (2, True)
    fit(*flags, "--overwrite").succeeded()
    assert summary_of(tmp_path / "out")["run_id"] != first["run_id"]


def test_a_view_that_is_redefined(spark, fit, tmp_path):
    spark.range(16).toDF("x").write.saveAsTable("numbers")
    for condition, rows in (("x < 4", 4), ("x > 5", 10)):
        spark.sql(f"CREATE OR REPLACE VIEW chosen AS SELECT * FROM numbers WHERE {condition}")
        fit("table:chosen", "--overwrite").succeeded()
        assert summary_of(tmp_path / "out")["rows"] == rows


@pytest.mark.portable
def test_a_table_is_known_by_its_files_and_how_it_reads_them(spark, tmp_path):
    def identity(name):
        job = Job("fit", f"table:{name}")
        with Engine(job) as engine:
            return Input(job, engine).identity

    (tmp_path / "t.csv").write_text("1\n2\n")
    found = []
    for header in ("true", "true", "false"):
        spark.sql("DROP TABLE IF EXISTS outside")
        options = f"header {header}, path '{tmp_path}'"
        spark.sql(f"CREATE TABLE outside (x int) USING csv OPTIONS ({options})")
        found.append(identity("outside"))
    assert found[0] == found[1] != found[2]
    spark.table("outside").createOrReplaceTempView("passing")
    assert identity("passing") is None


def test_a_setting_that_changes_rows_makes_another_run(fit, tmp_path):
    (tmp_path / "t.csv").write_text("x\n0\n2\n")
    fit("t.csv").succeeded()
    assert "nothing to do" in fit("t.csv", "--conf", "spark.executor.cores=1").succeeded().err
    assert fit("t.csv", "--conf", "spark.sql.session.timeZone=Asia/Tokyo").code == 2


def test_the_same_files_under_another_base_or_zone_make_another_run(fit, tmp_path, monkeypatch):
    (tmp_path / "in/day=1").mkdir(parents=True)
    (tmp_path / "in/day=1/t.csv").write_text("x\n0\n2\n")
    fit("in/day=1", "--where", "x >= 0").succeeded()
    assert fit("in", "--where", "x >= 0").code == 2
    monkeypatch.setattr("time.tzname", ("Another", "Zone"))
    assert fit("in/day=1", "--where", "x >= 0").code == 2


def test_the_fingerprint_of_the_first_release_holds(spark, tmp_path, monkeypatch):
    (path := tmp_path / "t.csv").write_text("x\n0\n2\n")
    os.utime(path, (1, 1))
    job = Job("fit", str(path), where="abs(x) > 1")
    with Engine(job) as engine:
        source = Input(job, engine)
        (file,) = source.listing.files
        source.listing.files[0] = type(file)("file:/t.csv", file.size, file.modified_ms)
        options = dispatch._options(job, {"k": 3}, [])
        assert (
            dispatch._fingerprint(source, options, False)
            == "5f7649a28a24e927b244ddc69c9593c14fef134f0ba2e4bc3255d0f8e6d19e11"
        )
