import json
import sys

import pytest

from tests.processes import ROOT, run

pytestmark = pytest.mark.slow


def test_failed_tasks_and_lost_executors_change_nothing(cluster, large_input):
    done = run(
        "spark-submit",
        *(
            "--master",
            cluster.environment["KMPP_MASTER_URL"],
            "--conf",
            "spark.driver.host=127.0.0.1",
        ),
        *("--py-files", ROOT / "dist/kmpp_spark.zip", ROOT / "tests/cluster/disturbed_driver.py"),
        *(large_input, cluster.folder, *cluster.worker_ids),
        cwd=cluster.folder,
        env=cluster.environment
        | {"PYSPARK_DRIVER_PYTHON": sys.executable, "SPARK_CONF_DIR": str(ROOT / "conf/spark")},
    )
    assert done.returncode == 0, done.stdout[-3000:]
    found = json.loads((cluster.folder / "outcomes.json").read_text())
    assert found["failing tasks"] == found["lost executors"] == found["undisturbed"]
    assert found["groups"][0] == found["groups"][1]
    assert len(found["killed"]) == 3
    failed = {path.name for path in (cluster.folder / "failed").iterdir()}
    assert failed == {"load", "seed", "search", "refine", "label"}
