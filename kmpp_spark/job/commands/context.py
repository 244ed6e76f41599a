"""What one run of a command has at hand, and the steps that all commands take with it."""

import platform
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass
from datetime import datetime, timezone
from typing import Any
from uuid import uuid4

import numpy
import pyarrow
import scipy
from pyspark.sql import DataFrame

from kmpp_spark import __version__
from kmpp_spark.core.errors import BadRowsError, DataError, counted
from kmpp_spark.core.validation import MISSING, TOO_LARGE, Faults
from kmpp_spark.job.console import Console
from kmpp_spark.job.input.bad_rows import causes_of_bad_rows, has_cells_to_trace
from kmpp_spark.job.input.features import Features
from kmpp_spark.job.input.source import Input, Result
from kmpp_spark.job.options import Job
from kmpp_spark.job.output.assignments import Assignments, write_assignments
from kmpp_spark.job.output.centers_csv import centers_csv
from kmpp_spark.job.output.folder import FORMAT_VERSION, OutputFolder
from kmpp_spark.job.session.engine import Engine
from kmpp_spark.ml.model import KMeansModel
from kmpp_spark.report.cautions import about_filling
from kmpp_spark.tables.reading.table import Table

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
        self,
        table: Table,
        features: Features,
        handle_invalid: str,
        work: Callable[[DataFrame], Result],
    ) -> Result:
        """Calls `work` with the features as numbers. A bad row is traced back to its cell."""
        self.console.note(f"Features ({len(features.names)}): {_listed(features.names)}")
        by_reason: dict[str, list[str]] = {}
        for name, reason in features.left_out.items():
            by_reason.setdefault(reason, []).append(name)
        if by_reason:
            groups = [f"{_listed(names)} ({reason})" for reason, names in by_reason.items()]
            self.console.note(f"Left out: {'; '.join(groups[:_MOST_LISTED])}")
        table = features.marked_in(table)
        try:
            return work(table.with_numbers(features.numbers))
        except BadRowsError as error:
            # To the library, a malformed row or a cell that is no number is a value too large.
            counted_there = {cause for _, cause in error.causes}
            if counted_there and TOO_LARGE not in counted_there:
                raise
            causes = self._causes(table, features, handle_invalid)
            if not causes:
                raise
            others = {
                key: n for key, n in error.causes.items() if key[1] not in (MISSING, TOO_LARGE)
            }
            causes += [Faults(causes=Counter(others)).describe()] * bool(others)
            raise DataError(
                f"Bad rows: {'; '.join(causes)}. Use `handleInvalid=skip` to leave such rows out, "
                "--exclude to leave a column out, or --read-option if the file is misread."
            ) from None

    def _causes(self, table: Table, features: Features, handle_invalid: str) -> list[str]:
        if not has_cells_to_trace(table, features.numbers):
            return []
        return causes_of_bad_rows(
            features.marked_in(table), features.numbers, handle_invalid == "mean"
        )

    def label(
        self, model: KMeansModel, table: Table, frame: DataFrame, features: Features
    ) -> Assignments:
        """Stages the assignments and the centers."""
        self.console.phase("write")
        path = f"{self.output.staging}/assignments"
        # A first reading may have failed halfway.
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
            causes = self._causes(table, features, "skip")
            cause = f" Among them: {'; '.join(causes)}." if causes else ""
            self.console.warn(f"Skipped {counted(written.skipped, 'bad row')}.{cause}")
        for caution in about_filling(written.filled):
            self.console.warn(caution)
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
            "filled": asdict(written.filled),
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
            "finished_at": datetime.now(timezone.utc).isoformat(timespec="seconds"),
            "seconds": round(self.console.elapsed, 3),
            "phase_seconds": self.console.phase_seconds,
        }


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")
