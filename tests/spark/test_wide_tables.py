"""Many scalar columns are gathered by SQL, which must be cheap and mean what Columns do."""

import numpy as np
import pandas as pd
import pytest

from kmpp_spark import KMeans


@pytest.mark.jvm
def test_a_column_of_a_csv_costs_few_calls_to_the_jvm(spark, kmpp, tmp_path, monkeypatch):
    client = type(spark.sparkContext._gateway._gateway_client)
    send, calls = client.send_command, []

    def counting(self, command, *rest, **named):
        # The others release objects, whenever Python's collector runs.
        if not command.startswith("m\n"):
            calls[-1] += 1
        return send(self, command, *rest, **named)

    monkeypatch.setattr(client, "send_command", counting)
    for width in (50, 250):
        rows = pd.DataFrame(np.random.default_rng(0).normal(size=(6, width))).add_prefix("x")
        rows.to_csv(path := tmp_path / f"{width}.csv", index=False)
        calls.append(0)
        kmpp("fit", path, "--k", 2, "--output", tmp_path / str(width)).succeeded()
    # Before Spark 4.1, scoring takes each column by itself.
    most = 6 if spark.version >= "4.1" else 20
    assert (calls[1] - calls[0]) / 200 < most


@pytest.mark.portable
@pytest.mark.parametrize(
    ("name", "as_patterns"), [("a.`b` c", "false"), ("${env:HOME}", "false"), ("a (b)", "true")]
)
def test_any_name_and_type_among_many_columns(spark, setting, name, as_patterns):
    names = [name, *(f"x{n}" for n in range(40))]
    rows = [[value, True, *[0.5] * 39] for value in (0, 2, 10, 12)]
    frame = spark.createDataFrame(rows, names)
    setting("spark.sql.parser.quotedRegexColumnNames", as_patterns)
    model = KMeans(k=2, featuresCols=names).fit(frame)
    centers = sorted(center.tolist() for center in model.clusterCenters())
    assert centers == [[value, 1, *[0.5] * 39] for value in (1, 11)]
