import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import SparkSession

from kmpp_spark.job.cli import main
from tests.conftest import SPARK_SETTINGS
from tests.platforms.services import S3_JARS, class_path, hadoop_cluster, jvm_options, s3_server
from tests.platforms.stores import Store, week


@contextmanager
def short_folder():
    """The path of a Unix socket may have only about a hundred signs."""
    folder = Path(tempfile.mkdtemp(prefix="rig-"))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture(scope="session")
def s3():
    with short_folder() as folder, s3_server(folder) as server:
        yield server


@pytest.fixture(scope="session")
def hadoop():
    with short_folder() as folder, hadoop_cluster(folder) as cluster:
        yield cluster


@pytest.fixture(scope="session")
def java_options(tmp_path_factory):
    return jvm_options(tmp_path_factory.mktemp("java"))


@pytest.fixture(scope="session")
def store_settings(s3, java_options):
    """For any local Spark that is to reach the two stores."""
    return s3.settings | {
        "spark.driver.extraClassPath": class_path(*S3_JARS),
        "spark.driver.extraJavaOptions": java_options,
        "spark.hadoop.fs.s3a.committer.name": "file",
        "spark.hadoop.dfs.replication": "1",
    }


@pytest.fixture(scope="session")
def spark(store_settings, java_options, tmp_path_factory):
    home = tmp_path_factory.mktemp("spark")
    derby = f"-Dderby.stream.error.file={home}/derby.log"
    own = {
        "spark.driver.extraClassPath": class_path(*S3_JARS, "delta", "unity", "iceberg"),
        "spark.driver.extraJavaOptions": f"{java_options} {derby}",
        "spark.sql.catalogImplementation": "hive",
        "spark.hadoop.javax.jdo.option.ConnectionURL": "jdbc:derby:memory:metastore;create=true",
        "spark.sql.warehouse.dir": str(home / "warehouse"),
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension,"
        "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.databricks.delta.snapshotPartitions": "1",
        # Compiling Delta's own queries takes longer than running them on tables this small.
        "spark.sql.codegen.wholeStage": "false",
        "spark.sql.catalog.ice": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.ice.type": "hadoop",
        "spark.sql.catalog.ice.warehouse": str(home / "ice"),
    }
    session = SparkSession.builder.config(map=SPARK_SETTINGS | store_settings | own).getOrCreate()
    session.sql("CREATE NAMESPACE ice.db")
    yield session
    session.stop()


@pytest.fixture(scope="session")
def days(tmp_path_factory):
    """Two inputs of three files each."""
    folder, random = tmp_path_factory.mktemp("days"), np.random.default_rng(0)
    for day in ("monday", "tuesday"):
        (folder / day).mkdir()
        for part in range(3):
            rows = pd.DataFrame(random.random((1000, 2)), columns=["x", "y"])
            rows.to_parquet(folder / day / f"{part}.parquet")
    return folder


@pytest.fixture
def store(request, spark, days, tmp_path):
    """A new folder with the two inputs, on the service that the test names."""
    root = request.getfixturevalue(request.param).root
    made = Store(spark, f"{root}/{tmp_path.name}", tmp_path)
    for day in days.iterdir():
        made.upload(day, day.name)
    return made


@pytest.fixture(scope="session")
def local_week(spark, days, tmp_path_factory):
    folder = shutil.copytree(days, tmp_path_factory.mktemp("week") / "local")
    for arguments in week(folder):
        main(list(map(str, arguments)))
    return folder
