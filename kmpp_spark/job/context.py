"""What one run of a command has at hand, and the steps that all commands take with it."""

import platform
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any
from uuid import uuid4

import numpy
import pyarrow
import scipy
from pyspark.sql import DataFrame

from kmpp_spark import __version__
from kmpp_spark.core.errors import DataError, counted
from kmpp_spark.job.console import Console
from kmpp_spark.job.engine import Engine
from kmpp_spark.job.inputs import Input
from kmpp_spark.job.options import Job
from kmpp_spark.job.output.assignments import Assignments, write_assignments
from kmpp_spark.job.output.centers_csv import centers_csv
from kmpp_spark.job.output.folder import FORMAT_VERSION, OutputFolder
from kmpp_spark.job.reading.features import Features
from kmpp_spark.job.reading.table import Result, Table
from kmpp_spark.ml.model import KMeansModel

_MOST_LISTED = 30


@dataclass(frozen=True)
class Context:
    job: Job
    engine: Engine
    console: Console
    source: Input
    output: OutputFolder
    options: dict[str, Any]
    fingerprint: str | None

    def on_rows(
        self, table: Table, features: Features, work: Callable[[DataFrame], Result]
    ) -> Result:
        """Calls `work` with the features as numbers. A bad row is traced back to its cell."""
        self.console.note(f"Features ({len(features.names)}): {_listed(features.names)}")
        by_reason: dict[str, list[str]] = {}
        for name, reason in features.left_out.items():
            by_reason.setdefault(reason, []).append(name)
        if by_reason:
            groups = [f"{_listed(names)} ({reason})" for reason, names in by_reason.items()]
            self.console.note(f"Left out: {'; '.join(groups[:_MOST_LISTED])}")
        try:
            return table.feed(features.numbers, work)
        except DataError as error:
            # To the library, a cell that is no number looks like a value that is too large.
            if "infinite" in str(error) and (found := table.find_bad_cells(features.numbers)):
                raise DataError(
                    f"Bad rows: {found}. Use `handleInvalid=skip` to leave such rows out, "
                    "--exclude to leave a column out, or --read-option if the file is misread."
                ) from None
            raise

    def label(
        self, model: KMeansModel, table: Table, frame: DataFrame, features: Features
    ) -> Assignments:
        """Stages the assignments and the centers."""
        self.console.phase("write")
        path = f"{self.output.staging}/assignments"
        # A first, strict reading may have failed halfway.
        self.output.files.delete(path)
        written = write_assignments(model, frame, features, path)
        if not any(written.sizes):
            raise DataError(f"There are no rows to label. {written.skipped:,} were skipped as bad.")
        for usual, name in (
            ("cluster", written.cluster_column),
            ("distance", written.distance_column),
        ):
            if name != usual:
                self.console.warn(f"The input has a column {usual!r}, so ours is named {name!r}.")
        if written.skipped:
            found = table.find_bad_cells(features.numbers)
            cause = f" Among them: {found}." if found else ""
            self.console.warn(f"Skipped {counted(written.skipped, 'bad row')}.{cause}")
        centers = numpy.array(model.clusterCenters())
        names = features.labels(centers.shape[1])
        self.output.stage("centers.csv", centers_csv(names, centers, written.sizes))
        return written

    def summary(
        self, model: KMeansModel, features: Features, written: Assignments
    ) -> dict[str, Any]:
        space = model._clustering.space
        versions = {"kmpp_spark": __version__, "spark": self.engine.spark.version}
        versions |= {library.__name__: library.__version__ for library in (numpy, scipy, pyarrow)}
        return {
            "format_version": FORMAT_VERSION,
            "command": self.job.command,
            "k": len(written.sizes),
            "rows": sum(written.sizes),
            "rows_skipped": written.skipped,
            "features": features.names,
            "width": space.width,
            "left_out": features.left_out,
            "objective": space.objective,
            "distance": space.measure,
            "cost": space.total(written.costs),
            "sizes": written.sizes,
            "cluster_costs": written.costs,
            "iterations": 0,
            "converged": True,
            "passes": 1,
            "seed": model.getSeed(),
            "scales": None if space.scales is None else space.scales.tolist(),
            "columns": {"cluster": written.cluster_column, "distance": written.distance_column},
            "warnings": self.console.warnings,
            "input": self.source.record(),
            "options": self.options,
            "versions": versions | {"python": platform.python_version()},
            "run_id": uuid4().hex,
            "fingerprint": self.fingerprint,
        }

    def timing(self) -> dict[str, Any]:
        return {
            "finished_at": datetime.now(UTC).isoformat(timespec="seconds"),
            "seconds": round(self.console.elapsed, 3),
            "phase_seconds": self.console.phase_seconds,
        }


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")
