from dataclasses import replace

import pytest

from kmpp_spark.job.console import Console
from kmpp_spark.job.input.features import choose_features
from kmpp_spark.job.input.source import Input
from kmpp_spark.job.options import Job
from kmpp_spark.job.session.engine import Engine
from kmpp_spark.spark.failures import explained
from kmpp_spark.tables import plans
from kmpp_spark.tables.text import text_files, text_tables


def collect(table):
    features = choose_features(table, (), (), None)
    table = features.marked_in(table)
    rows = table.with_numbers(features.names).collect()
    if table.is_tiny:
        # A larger file has a parser for each column, which must read the same.
        inlined = replace(table, is_tiny=False).with_numbers(features.names)
        assert repr(inlined.collect()) == repr(rows)
    return features, rows


@pytest.fixture
def read(spark):
    def open_and_collect(path, where=None, **options):
        job = Job("fit", str(path), where=where, read_option=options)
        with Engine(job) as engine, explained():
            features, rows = Input(job, engine).feed(Console(quiet=True), collect)
        return [name.lower() for name in features.names], [
            {name.lower(): cell for name, cell in row.asDict().items()} for row in rows
        ]

    return open_and_collect


@pytest.fixture
def fit(kmpp, tmp_path):
    def run(source, *flags, k=2, output="out"):
        source = source if str(source).startswith("table:") else tmp_path / source
        return kmpp("fit", source, "--k", k, "--output", tmp_path / output, "--no-report", *flags)

    return run


@pytest.fixture
def short_samples(monkeypatch):
    """Once this is called, a few lines count as a large file."""

    def shorten(size=200):
        for module in (plans, text_tables):
            monkeypatch.setattr(module, "SAMPLE_BYTES", size)
        monkeypatch.setattr(text_files, "OPENING_BYTES", size)

    return shorten
