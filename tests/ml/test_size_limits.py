import json
import pickle

import numpy as np
import pandas as pd
import pytest

from kmpp_spark import KMeans, KMeansModel, LocalModel, ParamError
from tests.commands import assignments_of, summary_of
from tests.data import BASE, frame_of, labels_of

ROWS = np.random.default_rng(0).lognormal(0, 0.8, (600, 2)) * [1, 50]


def version_of(path):
    return json.loads(next((path / "metadata").glob("part-*")).read_text())["formatVersion"]


@pytest.mark.portable
def test_every_way_to_label_keeps_the_limits(spark, tmp_path):
    frame, path, phases = frame_of(spark, ROWS), tmp_path / "model", []
    estimator = KMeans(k=4, maxImbalance=1, standardize=True, sampleSize=200, maxIter=2)
    model = estimator.withProgress(lambda event: phases.append(event.phase)).fit(frame)
    model.save(str(path))
    labels = labels_of(KMeansModel.load(str(path)), frame)
    assert np.bincount(labels).tolist() == model.summary.clusterSizes == [150] * 4
    assert LocalModel.load(path).predict(ROWS).tolist() == labels
    assert list(map(pickle.loads(pickle.dumps(model)).predict, ROWS)) == labels
    assert model.computeCost(frame) == pytest.approx(model.summary.trainingCost)
    assert (version_of(path), phases[-1], model.summary.sizeLimits["met"]) == (2, "balance", True)


def test_a_model_has_prices_only_where_it_needs_them(spark, tmp_path):
    plain = KMeans(maxClusterSize=2).fit(frame_of(spark, BASE))
    plain.save(str(tmp_path / "plain"))
    assert (version_of(tmp_path / "plain"), len(plain.toMLlib().clusterCenters())) == (1, 2)
    priced = KMeans(maxClusterSize=2).fit(frame_of(spark, [[0], [1], [2], [12]]))
    with pytest.raises(ParamError, match="no prices"):
        priced.toMLlib()
    KMeans(previousModel=priced).save(str(tmp_path / "estimator"))
    assert version_of(tmp_path / "estimator") == 2


def test_limits_that_cannot_add_up_stop_the_fit_before_the_seeding(spark):
    phases = []
    estimator = KMeans(minClusterSize=7, weightCol="w")
    with pytest.raises(ParamError, match="need a weight of 14, but the rows have a weight of 10"):
        estimator.withProgress(lambda event: phases.append(event.phase)).fit(
            frame_of(spark, BASE, [1, 2, 3, 4])
        )
    assert phases == ["load"]


@pytest.mark.parametrize("weighted", [False, True])
def test_the_command_shows_the_limits_and_predict_warns(kmpp, tmp_path, weighted):
    table = pd.DataFrame(ROWS, columns=["a", "b"]).assign(w=np.linspace(0.5, 1.5, 600))
    table.to_parquet(source := tmp_path / "in.parquet")
    flags = [
        "--k",
        4,
        "--min-size",
        140,
        "--max-imbalance",
        1.1,
        "--weight" if weighted else "--exclude",
        "w",
    ]
    done = kmpp("fit", source, *flags, "--output", (out := tmp_path / "out")).succeeded()
    limits, assigned = summary_of(out)["size_limits"], assignments_of(out)
    loads = np.bincount(assigned["cluster"], assigned["w"] if weighted else None)
    assert [limits[key] for key in ("min", "max", "smallest", "largest")] == pytest.approx(
        [140, 165, loads.min(), loads.max()]
    )
    assert 0 < limits["cost_without_limits"] < summary_of(out)["cost"]
    for shown in (done.out, (out / "report.html").read_text("utf-8")):
        assert "at least 140 and at most 165: met" in shown

    def warnings_of(name, *more):
        kmpp("predict", source, "--model", out, "--output", tmp_path / name, *more).succeeded()
        return summary_of(tmp_path / name)["warnings"]

    assert warnings_of("same") == []
    assert "pass the model's limits" in warnings_of("other", "--where", "b > 40")[0]


def test_the_command_tells_a_miss(kmpp, tmp_path):
    (source := tmp_path / "in.csv").write_text("x\n0\n0\n0\n0\n7\n9\n")
    done = kmpp("fit", source, "--k", 2, "--max-size", 3, "--output", tmp_path / "out").succeeded()
    summary = summary_of(tmp_path / "out")
    assert (summary["size_limits"]["met"], summary["size_limits"]["over"]) == (False, 1)
    assert "more than 3 rows, by up to 1 row" in summary["warnings"][0]
    assert "not met" in done.out


def test_an_excess_within_a_clusters_heaviest_row_is_told_by_fit_and_predict(kmpp, tmp_path):
    table = pd.DataFrame({"x": [0, 1, 2, 50, 90], "w": [4, 4, 4, 10, 4]})
    table.to_csv(source := tmp_path / "in.csv", index=False)
    flags = "--k", 3, "--weight", "w", "--max-size", 9, "--output", (out := tmp_path / "out")
    done = kmpp("fit", source, *flags).succeeded()
    assert "met to within each cluster's heaviest row" in done.out
    assert "A row's weight is never divided" in summary_of(out)["warnings"][0]

    def warning_of(name, rows):
        rows.to_csv(later := tmp_path / f"{name}.csv", index=False)
        kmpp("predict", later, "--model", out, "--output", tmp_path / name).succeeded()
        return summary_of(tmp_path / name)["warnings"][0]

    assert "No cluster is off by more than its heaviest row" in warning_of("same", table)
    # Over by 5, with no row there above 2, and one of 10 elsewhere.
    light = pd.DataFrame({"x": [0] * 7 + [50], "w": [2] * 7 + [10]})
    assert "Fit again" in warning_of("light", light)
