import io
import sys

import numpy as np
import pytest
from pyspark.ml import Pipeline

from kmpp_spark import KMeans, ParamError
from tests.data import BASE, frame_of, gapless
from tests.job.test_console import Terminal

pytestmark = pytest.mark.portable


def test_a_callback_hears_each_phase_and_step_and_changes_nothing(spark):
    frame, events = frame_of(spark, gapless(300, 2)), []
    estimator = KMeans(k=5, localSearch=False, maxIter=3, tol=0)
    quiet = estimator.fit(frame)
    assert estimator.withProgress(events.append) is estimator
    model = Pipeline(stages=[estimator]).copy().fit(frame).stages[0]
    assert [(one.phase, one.rows, one.step) for one in events] == [
        ("load", None, None),
        ("seed", 300, None),
        *(("refine", 300, step) for step in (None, 1, 2, 3)),
    ]
    assert [one.cost for one in events[3:]] == model.summary.costHistory[:3]
    np.testing.assert_array_equal(model.clusterCenters(), quiet.clusterCenters())


def test_a_sweep_tells_whose_step_it_is(spark):
    events = []
    estimator = KMeans(localSearch=False, maxIter=1).withProgress(events.append)
    estimator.sweep(frame_of(spark, gapless(60, 2)), [2, 3])
    assert {one.k for one in events if one.step} == {1, 2, 3}
    assert (events[0].phase, events[-1].phase) == ("load", "score")


def test_a_callback_can_stop_the_fit(spark):
    with pytest.raises(ZeroDivisionError):
        KMeans().withProgress(lambda event: 1 / (event.phase == "load")).fit(frame_of(spark, BASE))


@pytest.mark.parametrize(("stream", "lines"), [(Terminal, 1), (io.StringIO, 7)])
def test_a_terminal_gets_a_bar_and_a_log_gets_lines(spark, monkeypatch, stream, lines):
    frame, estimator = frame_of(spark, BASE), KMeans().withProgress()
    monkeypatch.setattr(sys, "stderr", stream())
    estimator.fit(frame)
    estimator.withProgress(False).fit(frame)
    shown = sys.stderr.getvalue()
    assert "Loading the rows: 4 rows" in shown
    assert (shown.count("\n"), shown.split()[-1]) == (lines, "Done")


def test_it_is_no_param_and_is_not_saved(spark, tmp_path):
    events, estimator = [], KMeans()
    estimator.withProgress(events.append).save(str(tmp_path / "e"))
    KMeans.load(str(tmp_path / "e")).fit(frame_of(spark, BASE))
    assert (events, estimator.extractParamMap().keys()) == (
        [],
        set(estimator.params) - {estimator.weightCol},
    )
    with pytest.raises(ParamError, match="True, False or a function"):
        estimator.withProgress("bar")
