"""What differs under spark-submit, or with executors of their own."""

import os
import subprocess

from tests.commands import IMPATIENT_KMPP, KMPP, QUICK
from tests.platforms.services import spark_home
from tests.platforms.stores import FLAGS
from tests.processes import QUICK_JVM, ROOT, comes_to_say, run, running, wrapped_java

SUBMIT = ("spark-submit", "--driver-java-options", QUICK_JVM, "--conf", "spark.ui.enabled=false")
JOB = ("--py-files", ROOT / "dist/kmpp_spark.zip", ROOT / "dist/kmpp_job.py")
PIPED = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}


def test_sigterm_reaches_the_job_through_spark_submit(days, tmp_path):
    endless = ("--where", "reflect('java.lang.Thread', 'sleep', 2000L) != ''")
    fit = ("fit", days / "monday", "--k", 2, *FLAGS, *endless, "--output", tmp_path / "out")
    with running([*SUBMIT, "--master", "local[2]", *JOB, *fit], cwd=tmp_path, **PIPED) as submit:
        assert comes_to_say(submit.stdout, "Loading")
        submit.terminate()
        assert "Stopped by SIGTERM" in submit.stdout.read()
        assert submit.wait(60) == 143
    assert not (tmp_path / "out").exists()


def test_a_job_with_no_executors_says_so(days, tmp_path):
    fit = ("fit", days / "monday", "--k", 2, *FLAGS, "--output", tmp_path / "out", *QUICK)
    # The one worker has one core.
    cluster = ("--master", "local-cluster[1,1,1024]", "--conf", "spark.executor.cores=2")
    command = [*IMPATIENT_KMPP, *fit, *cluster]
    with running(command, env=os.environ | spark_home(tmp_path), cwd=tmp_path, **PIPED) as job:
        assert comes_to_say(job.stdout, "2 s for executors, and waits on")


def test_nothing_is_published_from_a_disk_that_the_executors_do_not_share(days, tmp_path):
    (disk := tmp_path / "disk").mkdir()
    own_disk = f"""exec unshare -rm sh -c 'mount -t tmpfs tmpfs {disk} && exec "$0" "$@"'"""
    java = wrapped_java(tmp_path / "java", f'{own_disk} "$java" "$@"')
    cluster = ["--master", "local-cluster[1,2,1024]"]
    cluster += ["--conf", f"spark.executorEnv.JAVA_HOME={java}"]
    fit = ("fit", days / "monday", "--k", 2, *FLAGS, "--output", disk / "out", *QUICK)
    done = run(*KMPP, *fit, *cluster, env=os.environ | spark_home(tmp_path), cwd=tmp_path)
    assert done.returncode == 2, done.stderr
    assert "The tasks wrote 3,000 rows, but the driver sees 0" in done.stderr
    assert [path.name for path in (disk / "out").iterdir()] == ["_kmpp"]
