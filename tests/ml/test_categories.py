import datetime as dt
import json
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.linalg import Vectors

from kmpp_spark import (
    DataError,
    KMeans,
    KMeansModel,
    LocalModel,
    ModelError,
    ParamError,
    UnseenLevelWarning,
)
from kmpp_spark.spark import platform
from tests.data import frame_of, labels_of, squared

SCHEMA = "spend double, plan string, region int"
COLUMNS = {"featuresCols": ["spend"], "categoricalCols": ["plan", "region"]}
# Four in five of those who spend little are on Basic, and none of the others.
CUSTOMERS = [(1.0, "Basic", 1)] * 8 + [(1.0, None, 1)] * 2 + [(9.0, "Pro", 1), (9.0, "Pro", 2)] * 3


@pytest.fixture(scope="module")
def customers(spark):
    return spark.createDataFrame(CUSTOMERS, SCHEMA)


@pytest.fixture(scope="module")
def model(customers):
    return KMeans(**COLUMNS, distanceCol="distance").fit(customers)


def random_table(random, numbers, sizes, count=300):
    columns = {f"x{n}": random.normal(10, 1 + n, count) for n in range(numbers)}
    for n, size in enumerate(sizes):
        values = np.minimum(random.geometric(3 / (size + 3), count), size)
        columns[f"c{n}"] = [None if value == 2 else f"level {value}" for value in values]
    return pd.DataFrame(columns).astype({name: object for name in columns if name[0] == "c"})


def in_spark(spark, table):
    kinds = [f"{name} {'double' if name[0] == 'x' else 'string'}" for name in table]
    records = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    return spark.createDataFrame(records, ", ".join(kinds))


def by_hand(table, weight, standardize):
    numbers, levels = table.filter(like="x").to_numpy(), table.filter(like="c").fillna("~")
    numbers = numbers / numbers.std(axis=0) if standardize else numbers
    return np.hstack([numbers, pd.get_dummies(levels).to_numpy(float) * np.sqrt(weight / 2)])


@pytest.mark.parametrize("seed", range(8))
def test_it_equals_a_table_that_was_encoded_by_hand(spark, seed):
    """Each mix of few or many levels, with or without numbers, on the driver or distributed."""
    random = np.random.default_rng(seed)
    sizes = random.integers(*((2, 5) if seed & 1 else (30, 90)), size=3)
    table = random_table(random, 0 if seed & 2 else 2, sizes)
    weight, standardize = float(random.choice([0.5, 2, 8])), seed in (0, 5)
    common = {"k": int(random.integers(2, 7)), "seed": seed, "maxIter": 3, "searchEffort": 0.1}
    common |= {"sampleSize": 100} if seed & 4 else {}
    frame, rows = in_spark(spark, table), by_hand(table, weight, standardize)
    ours = KMeans(
        **common,
        featuresCols=list(table.filter(like="x")),
        categoricalCols=list(table.filter(like="c")),
        categoryWeight=weight,
        standardize=standardize,
    ).fit(frame)
    # In the layout that ours takes, as the search differs with that.
    if ours._clustering.space.sparse:
        vectors = [(Vectors.sparse(len(x), np.flatnonzero(x), x[x != 0]),) for x in rows]
        encoded = spark.createDataFrame(vectors, ["features"])
    else:
        encoded = frame_of(spark, rows)
    plain = KMeans(**common).fit(encoded)
    assert (ours.summary.numPasses > 2) == bool(seed & 4)
    assert labels_of(ours, frame) == labels_of(plain, encoded)
    cost = squared(rows, plain.clusterCenters()).min(axis=1).sum()
    assert ours.summary.trainingCost == pytest.approx(cost, rel=1e-9)


def test_a_center_holds_shares(model):
    assert model.levels == {"plan": ["Basic", "Pro", None], "region": ["1", "2"]}
    expected = [[1, 0.8, 0, 0.2, 1, 0], [9, 0, 1, 0, 0.5, 0.5]]
    np.testing.assert_allclose(model.clusterCenters(), expected, atol=1e-12)
    assert model.summary.trainingCost == pytest.approx(10 * 0.8 * 0.2 + 6 * 0.5 * 0.5)
    assert "80% Basic, 20% (missing)" in model._repr_html_()


@pytest.mark.portable
@pytest.mark.filterwarnings("ignore::kmpp_spark.UnseenLevelWarning")
def test_every_way_to_label_agrees_also_on_unseen_levels(spark, model, tmp_path):
    model.save(str(tmp_path / "model"))
    rows = [(9.0, "Gold", 2), (1.0, None, None), (5.0, "Pro", 7)]
    loaded, local = KMeansModel.load(str(tmp_path / "model")), LocalModel.load(tmp_path / "model")
    scored = loaded.transform(spark.createDataFrame(rows, SCHEMA)).collect()
    table = pd.DataFrame(rows, columns=["spend", "plan", "region"]).iloc[:, ::-1]
    assert [row.prediction for row in scored] == local.predict(table).tolist() == [1, 0, 1]
    assert list(map(pickle.loads(pickle.dumps(model)).predict, rows)) == [1, 0, 1]
    expected = np.sqrt([0.5 + 0.25, 0.64 + 0.5, 16 + 0.25])
    np.testing.assert_allclose([row.distance for row in scored], expected)
    np.testing.assert_allclose(local.distances(table), expected)
    assert (local.feature_names, local.levels) == (["spend", "plan", "region"], model.levels)
    with pytest.raises(DataError, match="lack the features 'plan'"):
        local.predict(table.drop(columns="plan"))


@pytest.mark.portable
def test_levels_of_every_type(spark, setting):
    setting("spark.sql.session.timeZone", "America/New_York")
    # The same time on that zone's clocks, as they go back.
    times = [dt.datetime(2024, 11, 3, hour, 30, tzinfo=dt.timezone.utc) for hour in (5, 6)]
    rows = [
        (2**53, True, 0.1, Decimal("1.50"), dt.date(2024, 1, 31), times[0], b"\x00"),
        (2**53 + 1, False, 2.0, Decimal("10"), dt.date(1999, 1, 1), times[1], b"\xff"),
        (None,) * 7,
    ]
    schema = "a long, b boolean, c float, d decimal(5,2), e date, f timestamp, g binary"
    frame = spark.createDataFrame(rows, schema)
    model = KMeans(k=3, categoricalCols=frame.columns, distanceCol="distance").fit(frame)
    assert [levels[0] for levels in model.levels.values()] == [
        *(str(2**53), "false", "0.1", "1.5", "1999-01-01", "2024-11-03T05:30", "00")
    ]
    scored = model.transform(frame).collect()
    assert [row.distance for row in scored] == [0, 0, 0]
    assert list(map(model.predict, rows)) == [row.prediction for row in scored]


def test_beside_a_vector_in_a_pipeline(customers, model, tmp_path):
    stages = [VectorAssembler(inputCols=["spend"], outputCol="features")]
    stages += [KMeans(categoricalCols=["plan", "region"])]
    Pipeline(stages=stages).fit(customers).save(str(tmp_path / "pipeline"))
    loaded = PipelineModel.load(str(tmp_path / "pipeline"))
    np.testing.assert_allclose(loaded.stages[1].clusterCenters(), model.clusterCenters())
    assert labels_of(loaded, customers) == labels_of(model, customers)
    local = LocalModel.load(next((tmp_path / "pipeline/stages").glob("1_*")))
    assert local.predict(pd.DataFrame({"features": [[8]], "plan": ["Pro"], "region": [2]})) == [1]


def test_it_is_described_in_levels_and_shares(spark, model, customers):
    rows = {(row.cluster, row.column): row for row in model.describe(customers).collect()}
    assert set(rows) == {(n, name) for n in (0, 1) for name in ("spend", "plan", "region")}
    assert (rows[0, "spend"].level, rows[0, "spend"].trait) == (None, "low")
    assert rows[0, "plan"].trait == "80% Basic, against 50% overall"
    assert (rows[1, "region"].level, rows[1, "region"].mean) == ("2", pytest.approx(0.5))
    assert rows[0, "region"].trait is None
    # The shares are those of the rows that are described.
    later = spark.createDataFrame([(1.0, "Pro", 1), (9.0, "Gold", 2)], SCHEMA)
    page = model.report(later).html
    assert "<b>plan</b>: 100% Pro, against 50% overall" in page
    assert "Scored 1 row with a level that the fit never saw, such as &#39;Gold&#39;" in page


def test_levels_come_and_go_after_a_previous_model(spark, model):
    rows = [(1.0, "Basic", 1)] * 2 + [(9.0, "Pro", 2), (9.0, "Gold", 2), (9.0, "Pro", 3)] * 3
    frame, names = spark.createDataFrame(rows, SCHEMA), ["region", "plan"]
    estimator = KMeans(featuresCols=["spend"], categoricalCols=names, previousModel=model)
    seeds = estimator.copy().setMaxIter(0).fit(frame)
    assert seeds.levels == {"region": ["1", "2", "3"], "plan": ["Basic", "Gold", "Pro"]}
    expected = [[1, 1, 0, 0, 0.8, 0, 0], [9, 0.5, 0.5, 0, 0, 0, 1]]
    np.testing.assert_allclose(seeds.clusterCenters(), expected, atol=1e-12)
    assert estimator.fit(frame).summary.clusterSizes == [2, 9]
    with pytest.raises(DataError, match=r"categories differ .* lacks 'region'"):
        estimator.setCategoricalCols(["plan"]).fit(frame)


def test_a_sweep_and_limits_on_sizes(spark, customers):
    sweep = KMeans(categoricalCols=["plan", "region"]).sweep(customers, [2, 3, 4])
    assert sweep.models[4].computeCost(customers) == 0
    frame = in_spark(spark, random_table(np.random.default_rng(0), 1, [40, 5]))
    columns = {"featuresCols": ["x0"], "categoricalCols": ["c0", "c1"]}
    even = KMeans(k=3, **columns, maxImbalance=1, searchEffort=0.1).fit(frame)
    assert np.bincount(labels_of(even, frame)).tolist() == [100] * 3


def test_it_is_format_2_and_its_levels_are_checked(model, tmp_path):
    def metadata(path):
        return next((path / "metadata").glob("part-*"))

    for name, stage in {"model": model, "estimator": KMeans(**COLUMNS)}.items():
        stage.save(str(tmp_path / name))
        assert json.loads(metadata(tmp_path / name).read_text())["formatVersion"] == 2
    assert KMeans.load(str(tmp_path / "estimator")).getCategoricalCols() == ["plan", "region"]
    file = metadata(tmp_path / "model")
    file.write_text(file.read_text().replace("Basic", "Basis"))
    with pytest.raises(ModelError, match="checksum"):
        LocalModel.load(tmp_path / "model")
    with pytest.raises(ParamError, match="no levels"):
        model.toMLlib()


@pytest.mark.parametrize(
    ("params", "error", "words"),
    [
        ({"categoricalCols": ["id"]}, DataError, "Column 'id' has more than 10,000 levels"),
        ({"categoricalCols": ["list"]}, DataError, "'list' .* needs single values"),
        ({"categoricalCols": ["txet"]}, ParamError, "`categoricalCols` names. Did you mean 'text'"),
        ({"categoricalCols": ["text", "text"]}, ParamError, "more than once"),
        ({"categoricalCols": ["text"], "distanceMeasure": "cosine"}, ParamError, "Euclidean"),
        ({"categoricalCols": ["text"], "categoryWeight": 0}, ParamError, "at least"),
        ({"featuresCols": ["id"], "categoryWeight": 2}, ParamError, "only for `categoricalCols`"),
        ({"featuresCols": ["text"]}, DataError, "name it in `categoricalCols`"),
    ],
)
def test_what_is_refused(spark, params, error, words):
    frame = spark.range(20_000).selectExpr("id", "array(id) AS list", "'a' AS text")
    with pytest.raises(error, match=words):
        KMeans(**params).fit(frame)


def test_spellings_that_a_collation_takes_for_equal_are_one_level(spark):
    if platform.version(spark) < (4, 0):
        pytest.skip("Collations came with Spark 4.")

    def plans(*texts):
        rows = spark.createDataFrame([(text,) for text in texts], "plan string")
        return rows.selectExpr("collate(plan, 'UTF8_LCASE') AS plan")

    model = KMeans(categoricalCols=["plan"]).fit(plans("gold", "GOLD", "gold", None, "iron"))
    assert model.levels == {"plan": ["GOLD", "iron", None]}
    assert model.summary.clusterSizes == [3, 2]
    later = plans("Gold", "IRON", None, "tin")
    scored = model.copy().setDistanceCol("d").transform(later).collect()
    assert [(row.prediction, row.d) for row in scored[:2]] == [(0, 0), (1, 0.5)]
    assert "such as 'tin' in" in str(model.report(later).warnings[0])


@pytest.mark.parametrize(("hours", "words"), [(24, "Scored 2 rows"), (1, "for other levels")])
def test_local_times_are_never_misread_in_silence(spark, setting, tmp_path, hours, words):
    setting("spark.sql.session.timeZone", "Europe/Berlin")
    frame = spark.range(4).selectExpr(f"timestamp_seconds(id % 2 * 3600 * {hours}) AS shift")
    model = KMeans(categoricalCols=["shift"]).fit(frame)
    model.save(str(tmp_path / "m"))
    local, table = LocalModel.load(tmp_path / "m"), frame.toPandas()
    with pytest.warns(UnseenLevelWarning, match=f"{words}.*tz_localize"):
        local.predict(table[::2].astype("category"))
    table["shift"] = table["shift"].dt.tz_localize("Europe/Berlin")
    assert local.predict(table).tolist() == labels_of(model, frame)
