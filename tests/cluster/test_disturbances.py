import json
import sys

import pytest

from tests.cluster.conftest import checked_files
from tests.processes import ROOT, run

pytestmark = pytest.mark.slow


def submit(cluster, script, *arguments, **settings):
    settings |= {"spark.driver.host": "127.0.0.1"}
    done = run(
        *("spark-submit", "--master", cluster.environment["KMPP_MASTER_URL"]),
        *(part for key, value in settings.items() for part in ("--conf", f"{key}={value}")),
        *("--py-files", ROOT / "dist/kmpp_spark.zip", ROOT / "tests/cluster" / script, *arguments),
        cwd=cluster.folder,
        env=cluster.environment
        | {"PYSPARK_DRIVER_PYTHON": sys.executable, "SPARK_CONF_DIR": str(ROOT / "conf/spark")},
    )
    assert done.returncode == 0, done.stdout[-3000:]


def test_tasks_that_stray_from_their_files_change_nothing(cluster, tmp_path):
    submit(cluster, "files_driver.py", tmp_path, **{"spark.locality.wait": 0})
    assert checked_files(tmp_path)["most folders"] == 2
    assert (tmp_path / "strayed").exists()


def test_no_file_is_written_where_spark_encrypts_its_own(cluster, tmp_path):
    submit(cluster, "files_driver.py", tmp_path, **{"spark.io.encryption.enabled": "true"})
    assert checked_files(tmp_path)["most folders"] == 0


def test_failed_tasks_and_lost_executors_change_nothing(cluster, large_input):
    submit(cluster, "disturbed_driver.py", large_input, cluster.folder, *cluster.worker_ids)
    found = json.loads((cluster.folder / "outcomes.json").read_text())
    assert found["failing tasks"] == found["lost executors"] == found["undisturbed"]
    assert found["groups"][0] == found["groups"][1]
    assert found["by groups"][0] == found["by groups"][1]
    assert (len(found["by groups"][0]), len(found["killed"])) == (160, 5)
    failed = {path.name for path in (cluster.folder / "failed").iterdir()}
    assert failed == {"load", "seed", "search", "refine", "label"}
